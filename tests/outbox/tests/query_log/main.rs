//! The SQL that providers run, against what their keys declare.
//!
//! These tests have a binary of their own, since a query log is the process's tracing subscriber.

#[macro_use]
#[allow(unused, reason = "only the databases are needed here")]
#[path = "../outbox/support/mod.rs"]
mod support;

use std::process::Command;
use std::sync::mpsc;
use std::time::Duration;
use std::{env, thread};

use cache_outbox::Dialect;
use cache_outbox::testing::{Finding, QueryLog, StartError};
use cache_runtime::BoxError;
use sqlx::any::{AnyConnectOptions, AnyPoolOptions};
use sqlx::{AnyPool, AssertSqlSafe, ConnectOptions, PgPool};
use tracing::{Instrument, Level, Span};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use self::cache::{Cache, OrdersProvider, QueryId, RatesProvider, TotalProvider, keys};
use crate::support::{Database, TestDb, dialect, pick};

mod cache {
    cache_runtime::schema!("tests/query_log/reads.toml");
}

everywhere!(
    a_table_that_is_read_but_not_declared_is_reported,
    declared_tables_and_housekeeping_are_not_reported,
    a_statement_counts_for_the_innermost_load_only,
    a_statement_that_is_not_a_read_is_reported,
    a_key_whose_statements_are_not_logged_stays_unexercised,
);

const JOIN: &str = "SELECT o.id FROM orders o WHERE o.id IN (SELECT id FROM users)";

/// Runs an entry's id as SQL.
enum Runner {
    Any(AnyPool),
    Postgres(PgPool),
    /// Answers first and logs the statement a while later, as SQLite's thread may.
    Late,
}

impl Runner {
    async fn run(&self, query: &QueryId) -> Result<u64, BoxError> {
        let sql = query.to_string();
        match self {
            Self::Any(pool) => {
                let mut transaction = pool.begin().await?;
                let rows = sqlx::query(AssertSqlSafe(sql)).fetch_optional(&mut *transaction);
                rows.instrument(tracing::info_span!("repository")).await?;
                transaction.commit().await?;
            }
            Self::Postgres(pool) => drop(sqlx::query(AssertSqlSafe(sql)).fetch_all(pool).await?),
            Self::Late => {
                let (load, (answer, answered)) = (Span::current(), mpsc::channel());
                thread::spawn(move || {
                    let _inside = load.enter();
                    answer.send(()).unwrap();
                    thread::sleep(Duration::from_millis(300));
                    tracing::debug!(target: "sqlx::query", summary = sql);
                });
                answered.recv()?;
            }
        }
        Ok(0)
    }
}

impl OrdersProvider for Runner {
    async fn orders(&self, query: &QueryId) -> Result<u64, BoxError> {
        self.run(query).await
    }
}

impl RatesProvider for Runner {
    async fn rates(&self, query: &QueryId) -> Result<u64, BoxError> {
        self.run(query).await
    }
}

impl TotalProvider for Runner {
    async fn total(&self, _: &QueryId, _: &keys::Orders) -> Result<u64, BoxError> {
        self.run(&"SELECT id FROM orders".into()).await
    }
}

async fn start(dialect: Dialect, runner: Runner) -> (Cache, QueryLog) {
    let cache = Cache::builder(runner).build().await.unwrap();
    (cache, QueryLog::start::<Cache>(dialect).unwrap())
}

/// With a pool that makes its first connection during a load.
async fn start_on(
    db: &Database,
    adjust: fn(AnyConnectOptions) -> AnyConnectOptions,
) -> (Cache, QueryLog) {
    db.sql("CREATE TABLE orders (id INTEGER); CREATE TABLE users (id INTEGER)")
        .await;
    let pool = AnyPoolOptions::new().connect_lazy_with(adjust(db.url.parse().unwrap()));
    start(dialect(db), Runner::Any(pool)).await
}

/// The key, table and statement of each finding, all of which must be undeclared reads.
fn undeclared(findings: &[Finding]) -> Vec<(&str, &str, &str)> {
    Vec::from_iter(findings.iter().map(|finding| match finding {
        Finding::UndeclaredRead {
            key, table, sql, ..
        } => (*key, &**table, &**sql),
        other => panic!("{other}"),
    }))
}

async fn a_table_that_is_read_but_not_declared_is_reported(db: Database) {
    let (cache, queries) = start_on(&db, |options| options).await;
    let short = "SELECT id FROM users";
    for sql in [JOIN, short] {
        // In another task, as a server would.
        let cache = cache.clone();
        let read = tokio::spawn(async move { cache.orders(&sql.into()).await });
        read.await.unwrap().unwrap();
    }
    let findings = queries.findings();
    assert_eq!(
        undeclared(&findings),
        [short, JOIN].map(|sql| ("orders", "users", sql))
    );
    let printed = "key `orders` reads `users` without declaring it, in: SELECT id FROM users";
    assert_eq!(findings[0].to_string(), printed);
}

async fn declared_tables_and_housekeeping_are_not_reported(db: Database) {
    let (cache, queries) = start_on(&db, |options| options).await;
    assert_eq!(queries.unexercised_keys(), ["orders"]);
    let qualified = [
        "SELECT id FROM public.ORDERS",
        "SELECT id FROM `orders`",
        "SELECT id FROM main.Orders",
    ];
    let hidden = "WITH users AS (SELECT id FROM orders) SELECT id FROM users";
    for sql in [pick(&db, qualified), hidden] {
        cache.orders(&sql.into()).await.unwrap();
    }
    cache.rates(&JOIN.into()).await.unwrap();
    db.sql(JOIN).await;
    assert_eq!(queries.findings(), []);
    assert_eq!(queries.unexercised_keys(), [""; 0]);
}

async fn a_statement_counts_for_the_innermost_load_only(db: Database) {
    let (cache, queries) = start_on(&db, |options| options).await;
    cache.total(&JOIN.into()).await.unwrap();
    let expected = [
        ("orders", "users", JOIN),
        ("total", "orders", "SELECT id FROM orders"),
    ];
    assert_eq!(undeclared(&queries.findings()), expected);
}

async fn a_statement_that_is_not_a_read_is_reported(db: Database) {
    let (cache, queries) = start_on(&db, |options| options).await;
    let write = "INSERT INTO orders SELECT id FROM users";
    cache.orders(&write.into()).await.unwrap();
    let findings = queries.findings();
    assert!(
        matches!(&findings[..], [Finding::Unreadable { key: "orders", sql, .. }] if sql == write),
        "{findings:?}"
    );
}

async fn a_key_whose_statements_are_not_logged_stays_unexercised(db: Database) {
    let (cache, queries) = start_on(&db, ConnectOptions::disable_statement_logging).await;
    cache.orders(&JOIN.into()).await.unwrap();
    assert_eq!(queries.unexercised_keys(), ["orders"]);
}

mod with_sql {
    cache_runtime::schema!(pub(crate) "tests/query_log/sql.toml");
}

impl with_sql::BuyersProvider for Runner {
    async fn buyers(&self) -> Result<u64, BoxError> {
        self.run(&with_sql::keys::Buyers::SQL.into()).await?;
        self.run(&"SELECT id FROM refunds".into()).await
    }
}

#[tokio::test]
async fn a_key_with_sql_declares_the_tables_of_its_query() {
    let db = TestDb::any_sqlite().await;
    for table in ["orders", "users", "refunds"] {
        db.sql(&format!("CREATE TABLE {table} (id INTEGER)")).await;
    }
    let cache = with_sql::Cache::builder(Runner::Any(db.pool.clone()));
    let cache = cache.build().await.unwrap();
    let queries = QueryLog::start::<with_sql::Cache>(Dialect::Sqlite).unwrap();
    assert_eq!(queries.unexercised_keys(), ["buyers"]);
    cache.buyers().await.unwrap();
    let expected = ("buyers", "refunds", "SELECT id FROM refunds");
    assert_eq!(undeclared(&queries.findings()), [expected]);
}

#[tokio::test]
async fn the_drivers_own_questions_about_a_type_are_not_reported() {
    let db = TestDb::postgres().await;
    db.sql("CREATE TYPE state AS ENUM ('paid'); CREATE TABLE orders (state state)")
        .await;
    let pool = PgPool::connect_lazy(&db.url).unwrap();
    let (cache, queries) = start(Dialect::Postgres, Runner::Postgres(pool)).await;
    cache
        .orders(&"SELECT state FROM orders".into())
        .await
        .unwrap();
    assert_eq!(queries.findings(), []);
    assert_eq!(queries.unexercised_keys(), [""; 0]);
}

#[tokio::test]
async fn a_report_waits_for_a_statement_that_is_logged_after_its_answer() {
    let (cache, queries) = start(Dialect::Sqlite, Runner::Late).await;
    cache.orders(&JOIN.into()).await.unwrap();
    assert_eq!(undeclared(&queries.findings()), [("orders", "users", JOIN)]);
}

#[test]
fn a_log_has_only_the_loads_of_its_own_runtime() {
    let [one, other] = [(); 2].map(|()| tokio::runtime::Runtime::new().unwrap());
    let (cache, own) = one.block_on(start(Dialect::Sqlite, Runner::Late));
    let (_, foreign) = other.block_on(start(Dialect::Sqlite, Runner::Late));
    one.block_on(async { cache.orders(&JOIN.into()).await })
        .unwrap();
    assert_eq!(own.findings().len(), 1);
    assert_eq!(foreign.findings(), []);
    let outside = QueryLog::start::<Cache>(Dialect::Sqlite);
    assert_eq!(outside.err(), Some(StartError::NoRuntime));
}

#[tokio::test]
async fn a_subscriber_of_one_thread_is_refused_even_with_the_layer() {
    let _own = tracing_subscriber::registry()
        .with(QueryLog::layer())
        .set_default();
    let started = QueryLog::start::<Cache>(Dialect::Sqlite);
    assert_eq!(started.err(), Some(StartError::Subscriber));
}

/// A process has one global subscriber, so each case runs in a copy of this binary.
#[tokio::test]
async fn a_global_subscriber_must_have_the_layer_and_let_statements_through() {
    const CASE: &str = "QUERY_LOG_CASE";
    const NAME: &str = "a_global_subscriber_must_have_the_layer_and_let_statements_through";
    let Ok(case) = env::var(CASE) else {
        for case in ["without", "filtered", "with"] {
            let mut copy = Command::new(env::current_exe().unwrap());
            let output = copy
                .args(["--exact", NAME])
                .env(CASE, case)
                .output()
                .unwrap();
            let printed = String::from_utf8_lossy(&output.stdout);
            assert!(printed.contains("ok. 1 passed"), "{case}: {printed}");
        }
        return;
    };
    let level = match case.as_str() {
        "filtered" => LevelFilter::INFO,
        _ => LevelFilter::DEBUG,
    };
    let filter = Targets::new()
        .with_target("cache_runtime", Level::INFO)
        .with_target("sqlx::query", level);
    let layer = (case != "without").then(QueryLog::layer);
    tracing_subscriber::registry()
        .with(layer)
        .with(filter)
        .init();
    if case == "with" {
        return a_table_that_is_read_but_not_declared_is_reported(TestDb::any_sqlite().await).await;
    }
    let started = QueryLog::start::<Cache>(Dialect::Sqlite);
    assert_eq!(started.err(), Some(StartError::Subscriber));
}
