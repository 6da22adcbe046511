//! Reads what a live database says about the names that queries use.
//!
//! `cachegraph prepare` writes the answer to a file, and the outbox holds a later answer against
//! what the build assumed. So nothing in it may depend on the session or on the database's name.

mod indexes;
mod mysql;
mod postgres;
mod sqlite;
mod tokens;

use std::collections::{BTreeMap, BTreeSet};

use cache_sql::Catalog;

pub(crate) use indexes::leading_columns;

use crate::db::{Connection, Pool};
use crate::{Database, Dialect, Error};

/// The catalog of these tables and functions. It leaves out those that the database lacks.
pub async fn read_catalog<DB: Database>(
    pool: &sqlx::Pool<DB>,
    tables: &BTreeSet<&str>,
    functions: &BTreeSet<&str>,
) -> Result<Catalog, Error> {
    let mut held = Pool::new(pool.clone()).begin_reading("").await?;
    let catalog = read(held.on(), tables, functions).await?;
    held.commit().await?;
    Ok(catalog)
}

pub(crate) async fn read(
    connection: &mut dyn Connection,
    tables: &BTreeSet<&str>,
    functions: &BTreeSet<&str>,
) -> Result<Catalog, sqlx::Error> {
    let (database, tables, functions) = match connection.dialect() {
        Dialect::Postgres => (
            cache_sql::Dialect::Postgres,
            postgres::tables(connection, tables).await?,
            postgres::functions(connection, functions).await?,
        ),
        Dialect::MySql => (
            cache_sql::Dialect::MySql,
            mysql::tables(connection, tables).await?,
            mysql::functions(connection, functions).await?,
        ),
        // Its functions belong to a connection, and it calls `date('now')` deterministic.
        Dialect::Sqlite => (
            cache_sql::Dialect::Sqlite,
            sqlite::tables(connection, tables).await?,
            BTreeMap::new(),
        ),
    };
    Ok(Catalog {
        database,
        tables,
        functions,
    })
}
