//! A transactional outbox for cachegraph: an event that commits with its write is never lost, and
//! one that rolls back never acts.
//!
//! Events get into the outbox through [`record`], or through triggers that [`Outbox::install`]
//! generates from the schema's `[tables]`. A [`Relay`] delivers them to the cache and to other
//! [`Sink`]s, at least once. Start at [`Outbox`]. With another driver than this crate's sqlx, also see
//! [`EventRow`] and [`ExternalWrite`]. With a [`DatabaseLog`], several processes need no Redis.
//!
//! All examples in this documentation use SQLite and one schema, `example/cache.toml`:
//!
//! ```toml
#![doc = include_str!("../example/cache.toml")]
//! ```
//!
//! # Features
//!
//! | Feature | Adds |
//! |-|-|
//! | `sqlite` (default) | SQLite, bundled. |
//! | `postgres` | PostgreSQL. |
//! | `mysql` | MySQL and MariaDB. |
//! | `any` | `sqlx::Any`, over whichever of the three are on. |
//! | `http` | `HttpSink`, on hyper and rustls. |
//! | `testing` | The `testing` module, which checks providers' SQL against the schema, on sqlparser. |

// With no database, nothing can call most of the crate.
#![cfg_attr(
    not(any(
        feature = "sqlite",
        feature = "postgres",
        feature = "mysql",
        feature = "any"
    )),
    allow(dead_code, unused)
)]

mod catalog;
#[cfg(any(feature = "sqlite", feature = "postgres", feature = "mysql"))]
mod connect;
mod database_log;
mod db;
mod derived;
mod dialect;
mod drift;
mod error;
mod event_row;
mod external;
mod gate;
#[cfg(feature = "http")]
mod http;
mod install;
mod invalidation;
mod layout;
mod message;
mod meter;
mod monitor;
mod ops;
mod outbox;
mod own_ids;
mod pace;
mod payload;
mod provider;
mod raised;
mod record;
mod registry;
mod relay;
mod sink;
mod sink_name;
mod spell;
#[cfg(feature = "testing")]
pub mod testing;
mod transaction;
mod triggers;
mod unshared;

#[cfg(feature = "mysql")]
pub use connect::MySqlOutbox;
#[cfg(feature = "postgres")]
pub use connect::PostgresOutbox;
#[cfg(feature = "sqlite")]
pub use connect::SqliteOutbox;
pub use database_log::DatabaseLog;
pub use db::Database;
pub use dialect::Dialect;
pub use drift::{Drift, TableProblem, TriggerProblem};
pub use error::Error;
pub use event_row::EventRow;
pub use external::ExternalWrite;
#[cfg(feature = "http")]
pub use http::{HttpMethod, HttpRequest, HttpSink, HttpSinkBuilder, HttpSinkError};
pub use install::sql;
pub use message::{Aggregate, Message};
pub use monitor::Monitor;
pub use ops::{Backlog, DeadLetter, DeadLetters, SinkStatus, Status};
pub use outbox::Outbox;
pub use provider::{Entry, PoolProvider};
pub use record::{Recording, record};
pub use relay::{HealthCheck, Relay, RelayBuilder, Summary, Unhealthy};
pub use sink::{Sink, SinkError, SinkOptions};
pub use sink_name::SinkName;
pub use transaction::OutboxTransaction;

/// What generated code and cachegraph's other crates need. Not public API: it changes in any release.
#[doc(hidden)]
pub mod plumbing {
    /// What generated providers call.
    pub mod provider {
        pub use crate::provider::*;
    }

    pub use crate::catalog::read_catalog;
    pub use crate::database_log::has_log;
    pub use crate::payload::{read as read_payload, write as write_payload};
}
