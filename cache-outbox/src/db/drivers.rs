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

pub trait Pool: Send + Sync {
    /// A connection outside any transaction, whose `commit` does nothing.
    fn acquire(&self) -> Pending<'_, Box<dyn Transaction>>;
    /// A transaction that may write, and that takes no gap locks to block the application's inserts.
    fn begin(&self) -> Pending<'_, Box<dyn Transaction>> {
        self.begin_as("BEGIN ISOLATION LEVEL READ COMMITTED")
    }

    /// The same for a relay's own bookkeeping.
    ///
    /// A queue's statistics are always out of date, and by them PostgreSQL would read the whole
    /// backlog for each batch; this leaves it only lookups by index. Nor does the commit wait for
    /// the disk: if a crash loses it, the relay does that step again.
    fn begin_step(&self) -> Pending<'_, Box<dyn Transaction>> {
        self.begin_as(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL synchronous_commit = off;
             SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; SET LOCAL enable_sort = off;
             SET LOCAL enable_hashjoin = off; SET LOCAL enable_mergejoin = off; SET LOCAL jit = off",
        )
    }

    fn begin_as(&self, on_postgres: &'static str) -> Pending<'_, Box<dyn Transaction>>;
}

pub trait Transaction: Send {
    fn on(&mut self) -> &mut dyn Connection;
    fn commit(self: Box<Self>) -> Pending<'static, ()>;
}

impl<DB: Database> Pool for sqlx::Pool<DB> {
    fn acquire(&self) -> Pending<'_, Box<dyn Transaction>> {
        Box::pin(async { Ok(Box::new(sqlx::Pool::acquire(self).await?) as _) })
    }

    fn begin_as(&self, on_postgres: &'static str) -> Pending<'_, Box<dyn Transaction>> {
        Box::pin(async move {
            let mut connection = sqlx::Pool::acquire(self).await?;
            let statement = match DB::erase(&mut connection).dialect() {
                Dialect::Postgres => on_postgres,
                Dialect::MySql => "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; BEGIN",
                Dialect::Sqlite => "BEGIN IMMEDIATE",
            };
            Ok(Box::new(begin(connection, Some(statement)).await?) as _)
        })
    }
}

/// In a task of its own: dropped half-way, MySQL's connection would go back to the pool inside a
/// transaction, and its next user's writes would never commit.
pub async fn begin<DB: sqlx::Database>(
    connection: sqlx::pool::PoolConnection<DB>,
    statement: Option<&'static str>,
) -> Result<sqlx::Transaction<'static, DB>, sqlx::Error> {
    let statement = statement.map(sqlx::SqlStr::from_static);
    tokio::spawn(sqlx::Transaction::begin(connection, statement))
        .await
        .unwrap_or(Err(sqlx::Error::WorkerCrashed))
}

impl<DB: Database> Transaction for sqlx::pool::PoolConnection<DB> {
    fn on(&mut self) -> &mut dyn Connection {
        DB::erase(self)
    }

    fn commit(self: Box<Self>) -> Pending<'static, ()> {
        Box::pin(async { Ok(()) })
    }
}

impl<DB: Database> Transaction for sqlx::Transaction<'static, DB> {
    fn on(&mut self) -> &mut dyn Connection {
        DB::erase(self)
    }

    fn commit(self: Box<Self>) -> Pending<'static, ()> {
        Box::pin(sqlx::Transaction::commit(*self))
    }
}

/// Runs a statement with `$run`. One without parameters is not prepared, as most are used once.
macro_rules! run {
    ($connection:ident, $statement:ident, $run:ident) => {
        if $statement.params.is_empty() {
            sqlx::raw_sql(AssertSqlSafe($statement.sql))
                .$run($connection)
                .await
        } else {
            let query = sqlx::query(AssertSqlSafe(
                $connection.dialect().number_placeholders($statement.sql),
            ));
            let query = $statement
                .params
                .into_iter()
                .fold(query, |query, param| match param {
                    Param::Int(value) => query.bind(value),
                    Param::Text(value) => query.bind(value),
                });
            query.persistent($statement.recurs).$run($connection).await
        }
    };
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
