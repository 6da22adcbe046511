//! The helpers that find a stale entry, and a table that a key reads without saying so.

use std::sync::atomic::Ordering::SeqCst;

use cache_outbox::Dialect;
use cache_outbox::testing::{Finding, QueryLog, StartError};
use cache_runtime::BoxError;
use cache_runtime::testing::{StaleEntry, StaleReport, find_stale};
use tracing_subscriber::layer::SubscriberExt;

use crate::v0_1::app::{self, ORG, org};

mod cache {
    cache_runtime::schema!("v0_2/testing.toml");
}

#[tokio::test]
async fn a_write_without_an_event_is_found() -> Result<(), BoxError> {
    let db = app::Db::default();
    let cache = app::Cache::builder(db.clone()).build().await?;
    cache.members(&org()).await?;
    cache.secret(&org()).await?;
    find_stale(&cache).await?.assert_fresh();

    db.emptied.store(true, SeqCst);
    let report: StaleReport = find_stale(&cache).await?;
    assert_eq!((report.reloaded, report.ttl_only.len()), (1usize, 0));
    assert!(report.uncompared.contains("secret") && report.to_string().contains("members"));
    let StaleEntry { key, ids, events, error, .. } = report.stale[0].clone();
    assert_eq!((key, ids), ("members", vec![("org", ORG.to_owned())]));
    assert!(events.contains(&"member.added") && error.is_none() && StaleReport::default().stale.is_empty());
    Ok(())
}

struct Db(sqlx::SqlitePool);

impl cache::TotalProvider for Db {
    async fn total(&self) -> Result<i64, BoxError> {
        Ok(sqlx::query_scalar("select count(*) from orders, refunds").fetch_one(&self.0).await?)
    }
}

#[tokio::test]
async fn an_undeclared_read_is_found() -> Result<(), BoxError> {
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(QueryLog::layer()))?;
    let pool = sqlx::sqlite::SqlitePoolOptions::new().max_connections(1).connect("sqlite::memory:").await?;
    sqlx::raw_sql("create table orders (id integer); create table refunds (id integer)").execute(&pool).await?;
    let cache = cache::Cache::builder(Db(pool)).build().await?;

    let queries = QueryLog::start::<cache::Cache>(Dialect::Sqlite)?;
    assert_eq!(queries.unexercised_keys(), ["total"]);
    cache.total().await?;
    match &queries.findings()[..] {
        [Finding::UndeclaredRead { key: "total", table, sql, .. }] => assert!(table == "refunds" && sql.contains("orders")),
        [Finding::Unreadable { key, reason, sql, .. }] => panic!("{key}: {reason}: {sql}"),
        other => panic!("{}", String::from_iter(other.iter().map(Finding::to_string))),
    }
    Ok(())
}

#[test]
fn a_query_log_needs_a_runtime() {
    match QueryLog::start::<cache::Cache>(Dialect::Sqlite).unwrap_err() {
        error @ (StartError::Subscriber | StartError::NoDescription) => panic!("{error}"),
        error => assert_eq!(error, StartError::NoRuntime),
    }
}
