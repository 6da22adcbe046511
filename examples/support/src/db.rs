//! One set of queries for PostgreSQL and SQLite, on sqlx's `Any` driver.
//!
//! That driver carries only numbers and text. So a query binds a UUID or a date as text and writes
//! `$1::uuid`, which PostgreSQL takes for a cast and SQLite for the name of parameter 1, and selects
//! one with `CAST(id AS TEXT)`. An application on one database needs neither.

use std::sync::Arc;

use sqlx::any::AnyPoolOptions;
use sqlx::{AnyPool, AssertSqlSafe, Executor};
use tempfile::TempDir;

/// A transaction on either database.
pub type Transaction = sqlx::Transaction<'static, sqlx::Any>;

/// Which database is in use.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    /// PostgreSQL.
    Postgres,
    /// SQLite.
    Sqlite,
}

/// The SQL that an empty database is given.
#[derive(Debug)]
pub struct Setup {
    /// The name under which the database remembers that this has been applied.
    pub name: &'static str,
    /// Tables, in PostgreSQL's words. SQLite gets `TEXT` for `UUID` and `DATE`.
    pub tables: &'static str,
    /// What only PostgreSQL gets.
    pub postgres: &'static str,
    /// What only SQLite gets.
    pub sqlite: &'static str,
    /// Sample rows.
    pub seed: &'static str,
}

/// Why a database could not be opened.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    /// The URL is for neither database.
    #[error("the database URL must start with postgres:// or sqlite://")]
    Scheme,
    /// Each connection of the pool would have a database of its own.
    #[error("SQLite needs a file; leave the database URL out for a temporary one")]
    InMemory,
    /// There is nowhere to put the default database.
    #[error("cannot create a temporary directory")]
    Directory(#[from] std::io::Error),
    /// Connecting or setting up failed.
    #[error("cannot open the database")]
    Database(#[from] sqlx::Error),
}

/// A pool of connections. Clones share it.
#[derive(Debug, Clone)]
pub struct Db {
    pool: AnyPool,
    dialect: Dialect,
    is_new: bool,
    _directory: Option<Arc<TempDir>>,
}

impl Db {
    /// Connects to `url`, or to a temporary SQLite file, and applies `setup` if nobody has yet.
    pub async fn open(url: Option<&str>, setup: &Setup) -> Result<Self, OpenError> {
        sqlx::any::install_default_drivers();
        let (url, directory) = match url {
            Some(url) => (url.to_owned(), None),
            None => {
                let directory = tempfile::tempdir()?;
                let file = directory.path().join("example.db");
                let url = format!("sqlite://{}", file.display());
                (url, Some(Arc::new(directory)))
            }
        };
        let (dialect, pool) = match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => {
                (Dialect::Postgres, AnyPool::connect(&url).await?)
            }
            Some(("sqlite", _)) => (Dialect::Sqlite, connect_sqlite(url).await?),
            _ => return Err(OpenError::Scheme),
        };
        let mut db = Self {
            pool,
            dialect,
            is_new: false,
            _directory: directory,
        };
        db.is_new = db.apply_once(setup).await?;
        Ok(db)
    }

    /// The pool, to run queries on.
    pub fn pool(&self) -> &AnyPool {
        &self.pool
    }

    /// Which database this is.
    pub fn dialect(&self) -> Dialect {
        self.dialect
    }

    /// Whether opening it created its tables.
    pub fn is_new(&self) -> bool {
        self.is_new
    }

    /// Starts a transaction that will write.
    async fn begin(&self) -> sqlx::Result<Transaction> {
        match self.dialect {
            Dialect::Postgres => self.pool.begin().await,
            // A plain `BEGIN` that reads and then writes fails on a busy file instead of waiting.
            Dialect::Sqlite => self.pool.begin_with("BEGIN IMMEDIATE").await,
        }
    }

    /// One transaction under a lock, so that of several processes starting at once, one does it all.
    async fn apply_once(&self, setup: &Setup) -> sqlx::Result<bool> {
        let mut tx = self.begin().await?;
        if self.dialect == Dialect::Postgres {
            tx.execute("SELECT 1 FROM pg_advisory_xact_lock(hashtext('applied_setups'))")
                .await?;
        }
        tx.execute("CREATE TABLE IF NOT EXISTS applied_setups (name TEXT PRIMARY KEY)")
            .await?;
        let claim = sqlx::query("INSERT INTO applied_setups VALUES ($1) ON CONFLICT DO NOTHING");
        let claimed = claim.bind(setup.name).execute(&mut *tx).await?;
        let is_first = claimed.rows_affected() == 1;
        if is_first {
            let script = AssertSqlSafe(setup.script(self.dialect));
            tx.execute(sqlx::raw_sql(script)).await?;
        }
        tx.commit().await?;
        Ok(is_first)
    }
}

impl Setup {
    fn script(&self, dialect: Dialect) -> String {
        match dialect {
            Dialect::Postgres => [self.tables, self.postgres, self.seed].join("\n"),
            Dialect::Sqlite => {
                let tables = self
                    .tables
                    .replace(" UUID", " TEXT")
                    .replace(" DATE", " TEXT")
                    .replace("BIGSERIAL PRIMARY KEY", "INTEGER PRIMARY KEY AUTOINCREMENT");
                [&tables, self.sqlite, self.seed].join("\n")
            }
        }
    }
}

async fn connect_sqlite(mut url: String) -> Result<AnyPool, OpenError> {
    if url.contains(":memory:") || url.contains("mode=memory") {
        return Err(OpenError::InMemory);
    }
    if !url.contains('?') {
        url.push_str("?mode=rwc");
    }
    let options = AnyPoolOptions::new().after_connect(|connection, _| {
        Box::pin(async move {
            connection.execute("PRAGMA busy_timeout = 30000").await?;
            Ok(())
        })
    });
    Ok(options.connect(&url).await?)
}
