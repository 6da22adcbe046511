//! A fresh database for each test, on servers that the whole test process shares.

use std::sync::LazyLock;

use cache_harness::{DEADLINE, MariaDb, Postgres, eventually_async};
use cache_outbox::Dialect;
use sqlx::pool::PoolOptions;
use sqlx::{AssertSqlSafe, Row};
use tempfile::TempDir;

static POSTGRES: LazyLock<Postgres> = LazyLock::new(Postgres::start);
static MARIADB: LazyLock<MariaDb> = LazyLock::new(MariaDb::start);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Backend {
    Postgres,
    MariaDb,
    Sqlite,
}

/// Lets a generic test run plain SQL.
pub trait Db: cache_outbox::Database {
    /// Runs any statements, and gives each row with `|` between its columns, which must be
    /// integers, text or `NULL`.
    fn run(
        connection: &mut Self::Connection,
        sql: &str,
    ) -> impl Future<Output = sqlx::Result<Vec<String>>> + Send;
}

macro_rules! db {
    ($($db:ty),+) => {$(
        impl Db for $db {
            async fn run(connection: &mut Self::Connection, sql: &str) -> sqlx::Result<Vec<String>> {
                let rows = sqlx::raw_sql(AssertSqlSafe(sql.to_owned())).fetch_all(connection).await?;
                let column = |row: &Self::Row, at: usize| -> sqlx::Result<String> {
                    let lossy = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
                    let text = row.try_get::<Option<String>, _>(at)
                        .or_else(|_| row.try_get(at).map(|number: i64| Some(number.to_string())))
                        .or_else(|_| row.try_get(at).map(|number: i32| Some(number.to_string())))
                        .or_else(|_| row.try_get(at).map(|bytes| Some(lossy(bytes))))?;
                    Ok(text.unwrap_or_else(|| "NULL".to_owned()))
                };
                let line = |row: &Self::Row| {
                    let columns: sqlx::Result<Vec<_>> = (0..row.len()).map(|at| column(row, at)).collect();
                    Ok(columns?.join("|"))
                };
                rows.iter().map(line).collect()
            }
        }
    )+};
}

db!(sqlx::Postgres, sqlx::MySql, sqlx::Sqlite, sqlx::Any);

/// An empty database.
pub struct TestDb<DB: Db> {
    pub pool: sqlx::Pool<DB>,
    pub url: String,
    pub backend: Backend,
    _dir: TempDir,
}

pub type Database = TestDb<sqlx::Any>;

/// Chooses for PostgreSQL, MariaDB or SQLite.
pub fn pick<DB: Db, T>(db: &TestDb<DB>, [postgres, mariadb, sqlite]: [T; 3]) -> T {
    match db.backend {
        Backend::Postgres => postgres,
        Backend::MariaDb => mariadb,
        Backend::Sqlite => sqlite,
    }
}

pub fn dialect(db: &Database) -> Dialect {
    pick(db, [Dialect::Postgres, Dialect::MySql, Dialect::Sqlite])
}

/// `VIRTUAL` if the server has such generated columns, which PostgreSQL lacks before version 18.
pub async fn generated_kind(db: &Database) -> &'static str {
    let is_old = "pg_settings WHERE name = 'server_version_num' AND setting::int < 180000";
    match dialect(db) == Dialect::Postgres && db.count(is_old).await > 0 {
        true => "STORED",
        false => "VIRTUAL",
    }
}

/// Runs SQL that must succeed on a connection of `pool`.
pub async fn run(pool: &sqlx::AnyPool, sql: &str) -> Vec<String> {
    let rows = sqlx::Any::run(&mut pool.acquire().await.unwrap(), sql).await;
    rows.unwrap_or_else(|error| panic!("`{sql}` failed: {error}"))
}

/// The names of the application's triggers, sorted.
pub async fn triggers(db: &Database) -> Vec<String> {
    let select = [
        "SELECT tgname::text FROM pg_trigger WHERE NOT tgisinternal ORDER BY 1",
        "SELECT trigger_name FROM information_schema.triggers WHERE trigger_schema = DATABASE() ORDER BY 1",
        "SELECT name FROM sqlite_master WHERE type = 'trigger' ORDER BY 1",
    ];
    db.sql(pick(db, select)).await
}

impl<DB: Db> TestDb<DB> {
    async fn create(backend: Backend) -> Self {
        let dir = TempDir::new().unwrap();
        let url = match backend {
            Backend::Postgres => POSTGRES.create_database(),
            Backend::MariaDb => MARIADB.create_database(),
            Backend::Sqlite => format!("sqlite://{}/db?mode=rwc", dir.path().display()),
        };
        Self::open(backend, url, dir).await
    }

    /// On a server of the test's own.
    pub async fn on_mariadb(server: &MariaDb) -> Self {
        let dir = TempDir::new().unwrap();
        Self::open(Backend::MariaDb, server.create_database(), dir).await
    }

    async fn open(backend: Backend, url: String, dir: TempDir) -> Self {
        sqlx::any::install_default_drivers();
        let mut pool = PoolOptions::new().max_connections(8);
        if backend == Backend::Sqlite {
            // Its lock has no queue, so on a busy machine a writer can wait past sqlx's 5 s.
            pool = pool.after_connect(|connection, _| {
                let patient = format!("PRAGMA busy_timeout = {}", DEADLINE.as_millis());
                Box::pin(async move { DB::run(connection, &patient).await.map(drop) })
            });
        }
        let db = Self {
            pool: pool.connect(&url).await.unwrap(),
            url,
            backend,
            _dir: dir,
        };
        if backend == Backend::Sqlite {
            db.sql("PRAGMA journal_mode = WAL").await;
        }
        db
    }

    /// Another empty one of its kind.
    pub async fn another(&self) -> Self {
        Self::create(self.backend).await
    }

    /// [`Db::run`] on a connection of the pool.
    pub async fn try_sql(&self, sql: &str) -> sqlx::Result<Vec<String>> {
        DB::run(&mut *self.pool.acquire().await?, sql).await
    }

    /// The same, for SQL that must succeed.
    pub async fn sql(&self, sql: &str) -> Vec<String> {
        let rows = self.try_sql(sql).await;
        rows.unwrap_or_else(|error| panic!("`{sql}` failed: {error}"))
    }

    /// A pool of one connection, which has run `settings`.
    pub async fn session(&self, settings: &str) -> sqlx::Pool<DB> {
        let pool = PoolOptions::<DB>::new().max_connections(1);
        let pool = pool.connect(&self.url).await.unwrap();
        let mut connection = pool.acquire().await.unwrap();
        DB::run(&mut connection, settings).await.unwrap();
        pool
    }

    /// A pool whose connections have all run `settings`.
    pub async fn pool_with(&self, settings: &str) -> sqlx::Pool<DB> {
        let settings = settings.to_owned();
        let pool = PoolOptions::<DB>::new().after_connect(move |connection, _| {
            let settings = settings.clone();
            Box::pin(async move { DB::run(connection, &settings).await.map(drop) })
        });
        pool.connect(&self.url).await.unwrap()
    }

    /// Waits until a statement in this database waits for a lock; on MariaDB, for a table's.
    pub async fn blocked(&self) {
        let waiting = match self.backend {
            Backend::Postgres => {
                "pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
            }
            _ => {
                "information_schema.processlist WHERE db = DATABASE() AND state LIKE '%table%lock'"
            }
        };
        eventually_async("a wait for a lock", async || self.count(waiting).await > 0).await;
    }

    /// The number of rows in `from`: a table, with a `WHERE` or not.
    pub async fn count(&self, from: &str) -> u64 {
        let rows = self.sql(&format!("SELECT COUNT(*) FROM {from}")).await;
        rows[0].parse().unwrap()
    }
}

macro_rules! constructors {
    ($($name:ident: $db:ident on $backend:ident),+) => {$(
        impl TestDb<sqlx::$db> {
            pub async fn $name() -> Self {
                Self::create(Backend::$backend).await
            }
        }
    )+};
}

constructors!(
    postgres: Postgres on Postgres,
    mariadb: MySql on MariaDb,
    sqlite: Sqlite on Sqlite,
    any_postgres: Any on Postgres,
    any_mariadb: Any on MariaDb,
    any_sqlite: Any on Sqlite
);
