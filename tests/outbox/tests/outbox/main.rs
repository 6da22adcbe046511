//! The outbox on real PostgreSQL, MariaDB and SQLite.

#[macro_use]
mod support;

mod chaos;
mod commit;
mod cost;
mod counters;
mod database_log;
mod databases;
mod differential;
mod drivers;
mod fixtures;
mod http;
mod metrics;
mod newer;
mod operations;
mod pooler;
mod providers;
mod queries;
mod recording;
mod relay;
mod replicas;
mod sinks;
mod triggers;
mod unreadable;
