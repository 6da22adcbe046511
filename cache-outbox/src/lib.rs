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
//!
//! # Other drivers
//!
//! In these recipes, `insert` comes from [`EventRow::insert_sql`], and `write` is an [`ExternalWrite`].
//! Stop at the transaction's first error. After a deadlock MySQL has already rolled it back, and
//! `insert` would commit by itself.
//!
//! A test runs this recipe for diesel-async. With blocking diesel, move `insert` and a copy of
//! `write.query()` to the thread that runs the transaction, and return the rows from it.
//!
//! ```ignore
//! use diesel::{dsl::sql, sql_types::Text};
//! use diesel_async::{AsyncConnection, RunQueryDsl, SimpleAsyncConnection};
//!
//! let write = outbox.external_write().await?;
//! let raised = connection.transaction(async |connection| {
//!     // ... the write ...
//!     connection.batch_execute(&insert).await?;
//!     sql::<Text>(write.query()).load::<String>(connection).await
//! }).await?;
//! write.committed(raised).await?;
//! ```
//!
//! The recipes for sea-orm and sqlx 0.8 follow those crates' documentation, and have not been compiled.
//!
//! ```ignore
//! use sea_orm::{ConnectionTrait, DbBackend, Statement, TransactionTrait};
//!
//! let write = outbox.external_write().await?;
//! let tx = db.begin().await?;
//! // ... the write ...
//! tx.execute_unprepared(&insert).await?;
//! let query = Statement::from_string(DbBackend::Postgres, write.query());
//! let rows = tx.query_all(query).await?; // `query_all_raw` in version 2
//! let raised: Vec<String> = rows.iter().map(|row| row.try_get_by_index(0)).collect::<Result<_, _>>()?;
//! tx.commit().await?;
//! write.committed(raised).await?;
//! ```
//!
//! ```ignore
//! let write = outbox.external_write().await?;
//! let mut tx = pool.begin().await?;
//! // ... the write ...
//! sqlx::query(&insert).persistent(false).execute(&mut *tx).await?;
//! let raised: Vec<String> = sqlx::query_scalar(write.query()).persistent(false).fetch_all(&mut *tx).await?;
//! tx.commit().await?;
//! write.committed(raised).await?;
//! ```
//!
//! On MySQL and SQLite, `committed` may also apply events that others have committed meanwhile. Events
//! that triggers raise do not join the current trace. The outbox's own pool has TLS only if your build
//! turns that on in sqlx 0.9. To do so beside another version, add the crate under another name:
//!
//! ```toml
//! sqlx09 = { package = "sqlx", version = "0.9", default-features = false, features = ["tls-rustls"] }
//! ```
//!
//! # Debezium
//!
//! With these settings, Debezium's outbox event router publishes each event to `outbox.event.<type>`,
//! keyed by tenant. They follow its documentation, and have not been run against it. On MySQL, write
//! the database's name in place of `public`.
//!
//! ```text
//! table.include.list=public.cache_outbox
//! transforms=outbox
//! transforms.outbox.type=io.debezium.transforms.outbox.EventRouter
//! transforms.outbox.route.by.field=type
//! transforms.outbox.table.field.event.key=tenant
//! transforms.outbox.table.expand.json.payload=true
//! transforms.outbox.table.fields.additional.placement=traceparent:header,correlation_id:header
//! value.converter=org.apache.kafka.connect.json.JsonConverter
//! ```
//!
//! Keep a relay running, because it deletes the rows. Filter out the rows of keys with `sql`, since
//! their `type` contains a colon, which a topic's name may not.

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
    pub use crate::invalidation::read_change;
    pub use crate::payload::{read as read_payload, write as write_payload};
}
