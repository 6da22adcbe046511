//! Keys that give their SQL.

use cache_outbox::{Entry, PoolProvider};
use cache_runtime::BoxError;
use sqlx::SqlitePool;
use sqlx::sqlite::SqlitePoolOptions;

mod cache {
    cache_runtime::schema!("v0_2/sql.toml");
}
use cache::{ActiveId, Cache, OrgId, RoleId, SummaryProvider, keys};

struct Db(SqlitePool);

impl PoolProvider<Cache> for Db {
    type Database = sqlx::Sqlite;

    async fn pool(&self, entry: &Entry<'_, Cache>) -> Result<SqlitePool, BoxError> {
        assert_eq!((entry.key(), entry.id::<OrgId>()), ("members", Some(OrgId(7))));
        Ok(self.0.clone())
    }
}

impl SummaryProvider for Db {
    async fn summary(&self, org: &OrgId) -> Result<(i64, i64), BoxError> {
        assert_eq!(keys::Summary::MEMBERS_SQL_PARAMETERS, ["org"]);
        let members = sqlx::query_scalar(keys::Summary::MEMBERS_SQL).bind(org.0);
        let notices = sqlx::query_scalar(keys::Summary::NOTICES_SQL);
        Ok((members.fetch_one(&self.0).await?, notices.fetch_one(&self.0).await?))
    }
}

#[tokio::test]
async fn generated_and_written_providers_run_the_queries() -> Result<(), BoxError> {
    let pool = SqlitePoolOptions::new().max_connections(1).connect("sqlite::memory:").await?;
    let tables = "create table members (org integer, name text, role text, active boolean);
        create table notices (ends integer);
        insert into members values (7, 'a', 'owner', 1), (7, 'b', 'guest', 1), (7, 'c', 'guest', 0)";
    sqlx::raw_sql(tables).execute(&pool).await?;
    let cache = Cache::builder(Db(pool)).build().await?;

    let (org, guest, active) = (OrgId(7), RoleId::from("guest"), ActiveId(true));
    assert_eq!(cache.members(&org, None, &active).await?.all(), ["a", "b"]);
    assert_eq!(cache.members(&org, Some(&guest), &active).await?.all(), ["b"]);
    assert_eq!(cache.get::<keys::Members>(&(org, None, ActiveId(false))).await?.all(), ["c"]);
    assert_eq!(*cache.summary(&org).await?, (3, 0));
    assert!(keys::Members::SQL.contains("org = ?1 and active = ?3"));
    assert_eq!(keys::Members::SQL_PARAMETERS, ["org", "role", "active"]);
    Ok(())
}
