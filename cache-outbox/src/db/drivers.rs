//! The interface itself, and its one implementation for each of sqlx's databases.

use sqlx::AssertSqlSafe;

use super::{Database, Dialect, Param, Pending, Statement};

pub trait Driver: sqlx::Database {
    #[doc(hidden)]
    fn erase(connection: &mut Self::Connection) -> &mut dyn Connection;
}

pub trait Connection: Send {
    fn dialect(&self) -> Dialect;
    /// Gives the number of rows changed. Without parameters, it may be several statements.
    fn execute(&mut self, statement: Statement) -> Pending<'_, u64>;
    fn fetch(&mut self, statement: Statement) -> Pending<'_, Vec<Box<dyn Row>>>;
}

pub trait Row: Send + Sync {
    fn int(&self, at: usize) -> Result<Option<i64>, sqlx::Error>;
    fn text(&self, at: usize) -> Result<Option<String>, sqlx::Error>;

    fn number(&self, at: usize) -> Result<i64, sqlx::Error> {
        Ok(self.int(at)?.unwrap_or_default())
    }

    fn string(&self, at: usize) -> Result<String, sqlx::Error> {
        Ok(self.text(at)?.unwrap_or_default())
    }
}

/// Runs a statement with `$run`. One without parameters is not prepared, as most are used once.
macro_rules! run {
    ($connection:ident, $statement:ident, $run:ident) => {{
        let $statement = $statement.spelled_for($connection.dialect());
        if $statement.params.is_empty() {
            sqlx::raw_sql(AssertSqlSafe($statement.sql))
                .$run($connection)
                .await
        } else {
            let query = sqlx::query(AssertSqlSafe($statement.sql));
            let query = $statement
                .params
                .into_iter()
                .fold(query, |query, param| match param {
                    Param::Int(value) => query.bind(value),
                    Param::Text(value) => query.bind(value),
                });
            query.persistent($statement.recurs).$run($connection).await
        }
    }};
}

macro_rules! driver {
    ($feature:literal, $db:ty, $connection:ty, $row:ty, $dialect:expr) => {
        #[cfg(feature = $feature)]
        const _: () = {
            impl Database for $db {}

            impl Driver for $db {
                fn erase(connection: &mut $connection) -> &mut dyn Connection {
                    connection
                }
            }

            impl Connection for $connection {
                fn dialect(&self) -> Dialect {
                    let dialect: fn(&Self) -> Dialect = $dialect;
                    dialect(self)
                }

                fn execute(&mut self, statement: Statement) -> Pending<'_, u64> {
                    Box::pin(async move { Ok(run!(self, statement, execute)?.rows_affected()) })
                }

                fn fetch(&mut self, statement: Statement) -> Pending<'_, Vec<Box<dyn Row>>> {
                    Box::pin(async move {
                        let rows = run!(self, statement, fetch_all)?;
                        Ok(rows.into_iter().map(|row| Box::new(row) as _).collect())
                    })
                }
            }

            impl Row for $row {
                fn int(&self, at: usize) -> Result<Option<i64>, sqlx::Error> {
                    sqlx::Row::try_get(self, at)
                }

                // MySQL gives text with a binary collation as bytes, and SQLite's may not be UTF-8.
                fn text(&self, at: usize) -> Result<Option<String>, sqlx::Error> {
                    sqlx::Row::try_get(self, at).or_else(|_| {
                        let bytes: Option<Vec<u8>> = sqlx::Row::try_get(self, at)?;
                        Ok(bytes.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
                    })
                }
            }
        };
    };
}

driver!(
    "postgres",
    sqlx::Postgres,
    sqlx::PgConnection,
    sqlx::postgres::PgRow,
    |_| Dialect::Postgres
);
driver!(
    "mysql",
    sqlx::MySql,
    sqlx::MySqlConnection,
    sqlx::mysql::MySqlRow,
    |_| Dialect::MySql
);
driver!(
    "sqlite",
    sqlx::Sqlite,
    sqlx::SqliteConnection,
    sqlx::sqlite::SqliteRow,
    |_| Dialect::Sqlite
);
driver!(
    "any",
    sqlx::Any,
    sqlx::AnyConnection,
    sqlx::any::AnyRow,
    |connection| {
        match connection.backend_name() {
            "PostgreSQL" => Dialect::Postgres,
            "MySQL" => Dialect::MySql,
            _ => Dialect::Sqlite,
        }
    }
);
