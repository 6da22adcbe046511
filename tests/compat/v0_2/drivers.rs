//! The outbox for an application on another driver, its health, and what it finds wrong.

use cache_outbox::{Aggregate, Dialect, Drift, Error, EventRow, ExternalWrite, HealthCheck, MySqlOutbox, PostgresOutbox};
use cache_outbox::{SqliteOutbox, TableProblem, TriggerProblem, Unhealthy};
use cache_runtime::{BoxError, EventId, Receipt, TraceContext};
use sqlx::{AssertSqlSafe, SqlitePool};

mod cache {
    cache_runtime::schema!("v0_2/drivers.toml");
}
use cache::{Cache, OrgId, events};

async fn start(folder: &tempfile::TempDir) -> Result<(SqlitePool, Cache, SqliteOutbox), BoxError> {
    let url = format!("sqlite:{}?mode=rwc", folder.path().join("app.db").display());
    let pool = SqlitePool::connect(&url).await?;
    let tables = "pragma journal_mode = wal;
        create table members (org integer, user_id integer); create table users (id integer primary key, name text);
        insert into members values (7, 1); insert into users values (1, 'a')";
    sqlx::raw_sql(tables).execute(&pool).await?;
    let cache = Cache::builder(pool.clone()).build().await?;
    assert!(PostgresOutbox::connect(&url, &cache).await.is_err() && MySqlOutbox::connect(&url, &cache).await.is_err());
    let outbox = SqliteOutbox::connect(&url, &cache).await?;
    outbox.install().await?;
    Ok((pool, cache, outbox))
}

#[tokio::test(flavor = "multi_thread")]
async fn another_driver_records_and_reads_its_own_write() -> Result<(), BoxError> {
    let folder = tempfile::tempdir()?;
    let (pool, cache, outbox) = start(&folder).await?;
    assert_eq!(cache.names(&OrgId(7)).await?.all(), ["a"]);
    cache.names(&OrgId(7)).await?;
    assert_eq!(cache.stats().key("names").unwrap().loads, 1);

    let trace = TraceContext::new("00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01", None)?;
    let row = EventRow::new(events::Changed { org: OrgId(8) }).correlation_id("request-1").trace_context(trace);
    let id: EventId = row.id();
    let insert: String = row.aggregate(Aggregate::new("org", "8")).insert_sql(Dialect::Sqlite)?;

    let write: ExternalWrite = outbox.external_write().await?;
    let mut transaction = pool.begin().await?;
    sqlx::query("update users set name = 'b'").execute(&mut *transaction).await?;
    sqlx::query(AssertSqlSafe(insert)).execute(&mut *transaction).await?;
    let raised: Vec<String> = sqlx::query_scalar(AssertSqlSafe(write.query())).fetch_all(&mut *transaction).await?;
    transaction.commit().await?;
    let receipt: Receipt = write.committed(raised).await?;
    assert!(!receipt.is_deferred());
    assert_eq!(cache.names(&OrgId(7)).await?.all(), ["b"]);
    let recorded = sqlx::query_scalar::<_, String>("select id from cache_outbox where correlation_id = 'request-1'");
    assert_eq!(recorded.fetch_one(&pool).await?, id.to_string());

    let foreign = outbox.external_write().await?.committed(["other".to_owned()]).await;
    assert!(matches!(foreign, Err(Error::ForeignRow(_))));
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_relay_tells_its_health() -> Result<(), BoxError> {
    let folder = tempfile::tempdir()?;
    let (_pool, _cache, outbox) = start(&folder).await?;
    let relay = outbox.relay().start().await?;
    let health: HealthCheck = relay.health().clone();
    match health.run().await {
        Err(Unhealthy::Database { silent_for, .. }) => Err(format!("{} s", silent_for.as_secs()).into()),
        Err(Unhealthy::Cache(error)) => Err(error.into()),
        other => Ok(other?),
    }
}

fn subject(drift: &Drift) -> String {
    match drift {
        Drift::Unindexed { table, columns, .. } => format!("index {table} {}", columns.join(" ")),
        Drift::NoPlan { table, .. } => format!("plan {table}"),
        Drift::Dialect { expected, .. } => expected.to_string(),
        Drift::Assumption { key, assumption, .. } => format!("{key} {assumption}"),
        Drift::Loose { table, column, id, .. } => format!("{table} {column} {id}"),
        Drift::Trigger { problem: TriggerProblem::Unauthorized | TriggerProblem::Outdated, trigger, .. } => trigger.clone(),
        Drift::Table { problem: TableProblem::WrongType { column, found, id, .. }, .. } => format!("{column} {found} {id}"),
        Drift::Table { problem: TableProblem::RowSecurity, table, .. } => table.clone(),
        Drift::Table { problem: TableProblem::VirtualColumn(column), .. } => column.clone(),
        other => other.to_string(),
    }
}

fn cause(result: Result<(), Error>) -> String {
    match result {
        Err(Error::Drift(drift)) => subject(&drift),
        Err(Error::Taken { owner, .. }) => format!("owner {owner}"),
        Err(Error::Denied { drift, source, .. }) => format!("{} {source}", drift.len()),
        Err(Error::OtherSchema) => "another schema".to_owned(),
        other => format!("{other:?}"),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_outbox_says_what_is_wrong() -> Result<(), BoxError> {
    let folder = tempfile::tempdir()?;
    let (pool, _cache, outbox) = start(&folder).await?;
    outbox.retire().await?;
    outbox.verify().await?;
    assert!(outbox.check().await?.iter().any(|drift| subject(drift) == "index members user_id"));

    sqlx::raw_sql("delete from cache_outbox_plans").execute(&pool).await?;
    assert!(cause(outbox.verify().await).starts_with("plan "));
    sqlx::raw_sql("update cache_outbox_owner set namespace = 'billing'").execute(&pool).await?;
    assert_eq!(cause(outbox.install().await), "owner billing");
    Ok(())
}
