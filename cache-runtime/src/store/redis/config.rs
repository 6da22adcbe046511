//! Where Redis is and how to reach it.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use super::address::{Address, Credentials, Location, Secret, Topology};
use super::login::{Callback, RedisLogin};
use crate::BoxError;

const MAX_TIMEOUT: Duration = Duration::from_secs(3600);

/// Where Redis is, and how to reach it. Its `Debug` shows no password.
///
/// It is made from a URL, which says where Redis is:
///
/// | Deployment | URL |
/// |-|-|
/// | One server | `redis://user:password@host:6379/0` |
/// | Sentinel | `redis+sentinel://user:password@host1:26379,host2/service/0` |
/// | Cluster | `redis+cluster://user:password@host1:6379,host2` |
/// | Unix socket | `redis+unix://user:password@/path/to/socket?db=0` |
///
/// Only the host, and Sentinel's service, are required. `rediss` in place of `redis` turns on TLS,
/// which needs the `tls` feature. A plain URL that leads to a cluster node uses the whole cluster.
/// The sentinels' own credentials go in `?sentinel_username=…&sentinel_password=…`.
/// A malformed URL is an error of [`Builder::build`](crate::Builder::build).
///
/// In a URL, percent-encode `/`, `?`, `#`, `%`, `&` and `:` in credentials. Those that are kept
/// apart from it go to the methods here as they are, and replace the URL's.
///
/// ```
/// use cache_runtime::RedisConfig;
/// use std::time::Duration;
///
/// let config = RedisConfig::from("redis+sentinel://cache@sentinel-1,sentinel-2/main")
///     .password("open/sesame")
///     .timeout(Duration::from_millis(250));
/// assert!(!format!("{config:?}").contains("sesame"));
/// ```
///
/// `valkey` and `valkeys` mean the same as `redis` and `rediss`. Different databases of one server share
/// neither values nor events.
///
/// # Connections
///
/// A process has one connection to each primary, one for notices and, under Sentinel, one to a sentinel.
/// Values over 512 KiB use a second connection to each primary, so that they hold up nothing else. A
/// request whose connection closes is sent again, unless it issues or consumes a one-time token. Under
/// Sentinel, a new connection needs an answer from one of the configured sentinels.
///
/// With tracking, a heartbeat is sent about three times in the schema's shortest `local_ttl`. It costs two
/// commands on each primary, and stops some seconds after the last read. Redis keeps about 95 bytes for
/// each tracked key, and about 50 more for each further process that tracks it.
///
/// # Commands that Redis denies
///
/// | Without | The effect is |
/// |-|-|
/// | The hash commands, `DEL`, `PTTL`, `PEXPIRE` or scripts | `build` fails, values are not cached, or emits stay deferred. |
/// | `PUBLISH`, `SUBSCRIBE` or `PING` | Other processes see an emit after `local_ttl`, and subscribers miss their events. |
/// | `INFO` | A restart can go unnoticed, and so can a failover that keeps the address. |
/// | `TIME` | Values expire by the processes' wall clocks. Invalidation is not affected. |
/// | `CLIENT TRACKING` | Local copies are polled. |
/// | `SET` or `GET` | One-time tokens and `set_mode` fail. Without `GET`, each key keeps its builder's mode. |
/// | `SCAN` or `UNLINK` | `purge` flushes, and then fails. |
/// | `SELECT` | `build` fails for a database other than 0. |
/// | `CLUSTER SLOTS` or `ASKING` | On a cluster, `build` fails, or there is an outage while a slot moves. |
///
/// # Epochs
///
/// The cache recognises a primary by its `run_id` and `master_replid`. Redis changes the second when a
/// primary gains its first replica, and when it drops its backlog an hour after losing the last one. Both
/// start a new epoch, as a failover does. So does the first new connection after the epoch's key was evicted.
#[derive(Debug, Clone)]
#[must_use]
pub struct RedisConfig {
    /// A mistake is kept for `build` to report.
    pub(super) location: Result<Location, Mistake>,
    pub(super) timeout: Duration,
    pub(super) distrust_failover: bool,
    pub(super) tracking: bool,
    pub(crate) listens: bool,
    pub(super) login: Option<Callback>,
    #[cfg(feature = "tls")]
    pub(super) tls: super::TlsConfig,
}

/// What is wrong with a configuration. It never quotes a URL, any part of which may be a password.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("invalid Redis address: {0}")]
pub(super) struct Mistake(pub &'static str);

impl RedisConfig {
    pub(super) fn checked(&self) -> Result<Location, BoxError> {
        let location = self.location.clone()?;
        let has_sentinels = matches!(location.topology, Topology::Sentinel { .. });
        let problem = if self.timeout.is_zero() || self.timeout > MAX_TIMEOUT {
            "the Redis timeout must be above zero and at most an hour"
        } else if location.topology == Topology::Cluster && location.database != 0 {
            "a Redis cluster has only database 0"
        } else if location.tls && !cfg!(feature = "tls") {
            "rediss:// needs the `tls` feature of cache-runtime"
        } else if location.tls && matches!(location.seeds[0], Address::Unix(_)) {
            "TLS cannot be used on a Unix socket"
        } else if !has_sentinels && location.sentinel_credentials != Credentials::default() {
            "credentials for sentinels are given, but no sentinels; use redis+sentinel://"
        } else {
            return Ok(location);
        };
        Err(problem.into())
    }

    fn change(mut self, change: impl FnOnce(&mut Location)) -> Self {
        if let Ok(location) = &mut self.location {
            change(location);
        }
        self
    }

    /// The ACL user on the data nodes.
    pub fn username(self, username: impl Into<String>) -> Self {
        self.change(|location| location.credentials.username = Secret::new(username))
    }

    /// The password of the data nodes, or of their ACL user. An empty one means none.
    pub fn password(self, password: impl Into<String>) -> Self {
        self.change(|location| location.credentials.password = Secret::new(password))
    }

    /// Asks `callback` for the credentials of the data nodes before each new connection, and before
    /// they expire. It is for passwords that change, such as the tokens of IAM and Entra.
    ///
    /// ```
    /// use cache_runtime::{RedisConfig, RedisLogin};
    /// use std::time::Duration;
    ///
    /// # async fn sign_token() -> std::io::Result<String> { Ok("token".into()) }
    /// let config = RedisConfig::from("redis://cache@redis.internal").login(|| async {
    ///     Ok(RedisLogin::new(sign_token().await?).expires_in(Duration::from_secs(900)))
    /// });
    /// ```
    ///
    /// If it fails, or takes over 10 s, Redis counts as unreachable. Its error is logged.
    pub fn login<F>(mut self, callback: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<RedisLogin, BoxError>> + Send + 'static,
    {
        let ask = Box::new(move || Box::pin(callback()) as _);
        self.login = Some(Callback(Arc::new(AssertUnwindSafe(ask))));
        self
    }

    /// The ACL user on the sentinels.
    pub fn sentinel_username(self, username: impl Into<String>) -> Self {
        self.change(|location| location.sentinel_credentials.username = Secret::new(username))
    }

    /// The password of the sentinels, or of their ACL user. An empty one means none.
    pub fn sentinel_password(self, password: impl Into<String>) -> Self {
        self.change(|location| location.sentinel_credentials.password = Secret::new(password))
    }

    /// The certificates to use. With these it uses TLS even if the URL does not say `rediss`.
    #[cfg(feature = "tls")]
    pub fn tls(mut self, tls: super::TlsConfig) -> Self {
        self.tls = tls;
        self.change(|location| location.tls = true)
    }

    /// How long a connection may take to open, or make no progress, before Redis counts as
    /// unreachable; one second by default, and an hour at most.
    ///
    /// While tokio has a backlog of tasks, this time passes up to 60 times more slowly, since the
    /// reply may be waiting for its turn in this process.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Whether a failover or a restart voids all entries and one-time tokens; on by default.
    ///
    /// Turn it off only if your Redis never loses an acknowledged write. Otherwise a deleted guard
    /// can come back, and with it a stale value for the rest of its `ttl` or a consumed token.
    pub fn distrust_failover(mut self, distrust_failover: bool) -> Self {
        self.distrust_failover = distrust_failover;
        self
    }

    /// Whether Redis is asked to report changes, with `CLIENT TRACKING`; on by default.
    ///
    /// A local copy is then served without a round trip however seldom it is read. If this is off, or
    /// Redis refuses it, each copy is checked once it is `local_ttl` old. The guarantees are the same.
    pub fn tracking(self, tracking: bool) -> Self {
        Self { tracking, ..self }
    }

    /// Whether this process receives the pub/sub notice of every emit; on by default.
    ///
    /// Turn it off in a large fleet. [Tracking](Self::tracking) then tells only the processes that hold
    /// an entry, so Redis's work for an emit does not grow with their number. The guarantees are the
    /// same. Leave it on while any process of version 0.1 emits.
    ///
    /// The first [`subscribe`](crate::Handle::subscribe) turns the notices on again, and that
    /// subscription starts with [`Missed`](crate::Notification::Missed).
    pub fn listen(self, listens: bool) -> Self {
        Self { listens, ..self }
    }
}

impl From<&str> for RedisConfig {
    fn from(url: &str) -> Self {
        Self {
            location: Location::parse(url),
            timeout: Duration::from_secs(1),
            distrust_failover: true,
            tracking: true,
            listens: true,
            login: None,
            #[cfg(feature = "tls")]
            tls: super::TlsConfig::default(),
        }
    }
}

impl From<&String> for RedisConfig {
    fn from(url: &String) -> Self {
        url.as_str().into()
    }
}

impl From<String> for RedisConfig {
    fn from(url: String) -> Self {
        url.as_str().into()
    }
}
