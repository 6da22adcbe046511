//! The outbox on real PostgreSQL, MariaDB and SQLite.

#[macro_use]
mod support;

mod layout;
