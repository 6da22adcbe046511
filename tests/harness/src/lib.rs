//! Real servers and fault proxies for tests.
//!
//! Everything listens on a free port of 127.0.0.1, keeps its files in a temporary directory, and
//! is stopped when dropped or when the test process dies, even by `SIGKILL`.
//!
//! The API is synchronous and panics with a message when it cannot do what was asked. It runs on
//! plain threads and the real clock, so it also works inside a tokio test whose clock is paused.
//!
//! ```
//! use cache_harness::{Links, Proxy, Redis};
//!
//! let redis = Redis::start();
//! let proxy = Proxy::start(&redis);
//! let mut client = redis::Client::open(proxy.url())?.get_connection()?;
//! redis::cmd("SET").arg("k").arg("v").exec(&mut client)?;
//!
//! proxy.cut(Links::All);
//! assert!(redis::cmd("PING").exec(&mut client).is_err());
//! assert_eq!(redis.query::<String>(&["GET", "k"]), "v");
//! # Ok::<(), redis::RedisError>(())
//! ```
//!
//! Set `CACHEGRAPH_REDIS_SERVER` to test against another binary, such as `valkey-server`. If it
//! was built without TLS, pass `--skip tls` to the tests.

mod browser;
mod child;
mod cluster;
mod logs;
mod mariadb;
mod pgbouncer;
mod port;
mod postgres;
mod process;
mod proxy;
mod sentinel;
mod server;
mod tls;
mod wait;
mod watchdog;

pub use browser::{Browser, Key};
pub use cache_locate as locate;
pub use child::Child;
pub use cluster::{Cluster, ClusterBuilder, Migration};
pub use logs::Logs;
pub use mariadb::MariaDb;
pub use pgbouncer::PgBouncer;
pub use postgres::Postgres;
pub use proxy::{Command, Gate, Links, Proxy, Traffic};
pub use sentinel::{Sentinel, SentinelBuilder};
pub use server::{Redis, RedisBuilder};
pub use tls::Tls;
pub use wait::{DEADLINE, eventually, eventually_async};

/// Locks despite poison, so that clean-up still works while a failed test unwinds.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}
