//! An outbox or a log with a pool of its own, for an application on another driver.

use cache_runtime::{Handle, Schema};
use sqlx::pool::PoolOptions;

use crate::{Database, DatabaseLog, Error, Outbox};

/// Each is opened only when the others are busy.
const MAX_CONNECTIONS: u32 = 8;

macro_rules! connect {
    ($feature:literal, $name:ident, $db:ident, $title:literal) => {
        #[doc = concat!("The outbox in ", $title, ". With its `connect`, your code need not depend on sqlx.")]
        #[cfg(feature = $feature)]
        pub type $name = Outbox<sqlx::$db>;

        #[cfg(feature = $feature)]
        impl $name {
            /// Opens a pool of up to 8 connections to `url`, and gives that database's outbox for `cache`.
            ///
            /// # Errors
            ///
            /// If the URL is not one for this kind of database, or the first connection fails.
            pub async fn connect<S: Schema>(url: &str, cache: &Handle<S>) -> Result<Self, Error> {
                Ok(Self::new(pool(url).await?, cache))
            }
        }
    };
}

connect!("postgres", PostgresOutbox, Postgres, "PostgreSQL");
connect!("mysql", MySqlOutbox, MySql, "MySQL or MariaDB");
connect!("sqlite", SqliteOutbox, Sqlite, "SQLite");

impl DatabaseLog {
    /// Opens the log in the database at `url`, with a pool of its own, so your code need not depend
    /// on sqlx. The URL's scheme chooses the kind of database.
    ///
    /// # Errors
    ///
    /// If no feature of this crate is on for that scheme, or the first connection fails.
    pub async fn connect(url: &str) -> Result<Self, Error> {
        #[cfg(feature = "postgres")]
        if is_for::<sqlx::Postgres>(url) {
            return Ok(Self::new(pool::<sqlx::Postgres>(url).await?));
        }
        #[cfg(feature = "mysql")]
        if is_for::<sqlx::MySql>(url) {
            return Ok(Self::new(pool::<sqlx::MySql>(url).await?));
        }
        #[cfg(feature = "sqlite")]
        if is_for::<sqlx::Sqlite>(url) {
            return Ok(Self::new(pool::<sqlx::Sqlite>(url).await?));
        }
        let problem = "a URL starts with `postgres:`, `mysql:` or `sqlite:`, and needs \
                       cache-outbox's feature of that name";
        Err(sqlx::Error::Configuration(problem.into()).into())
    }
}

fn is_for<DB: Database>(url: &str) -> bool {
    (url.split_once(':')).is_some_and(|(scheme, _)| DB::URL_SCHEMES.contains(&scheme))
}

async fn pool<DB: Database>(url: &str) -> Result<sqlx::Pool<DB>, sqlx::Error> {
    // sqlx would take any scheme, and speak the wrong protocol.
    if !is_for::<DB>(url) {
        let (name, schemes) = (DB::NAME, DB::URL_SCHEMES.join(":` or `"));
        let problem = format!("a URL for {name} starts with `{schemes}:`");
        return Err(sqlx::Error::Configuration(problem.into()));
    }
    let options = PoolOptions::new().max_connections(MAX_CONNECTIONS);
    options.connect(url).await
}
