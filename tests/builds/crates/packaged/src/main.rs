//! Uses each released library. `packages.rs` checks what it prints.

mod cache {
    cache_runtime::schema!("cache.toml");
}

mod by_script {
    cache_runtime::include_schema!("cache.toml");
}

use axum::body::{Body, to_bytes};
use axum::http::Request;
use cache::{Cache, MembersProvider, OrgId, events};
use cache_admin::{Admin, BearerToken};
use cache_outbox::{Outbox, record};
use cache_runtime::BoxError;
use sqlx::SqlitePool;
use tower_service::Service;

struct Db(SqlitePool);

impl MembersProvider for Db {
    async fn members(&self, _: &OrgId) -> Result<i64, BoxError> {
        let count = sqlx::query_scalar("SELECT count(*) FROM members");
        Ok(count.fetch_one(&self.0).await?)
    }
}

impl by_script::MembersProvider for Db {
    async fn members(&self, _: &by_script::OrgId) -> Result<i64, BoxError> {
        Err("only its graph is asked for".into())
    }
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    println!("by script: {}", by_script::OrgId::from(7));

    let pool = SqlitePool::connect("sqlite:app.db?mode=rwc").await?;
    let create = sqlx::query("CREATE TABLE members (id INTEGER PRIMARY KEY)");
    create.execute(&pool).await?;
    let add = || sqlx::query("INSERT INTO members DEFAULT VALUES");
    let cache = Cache::builder(Db(pool.clone())).build().await?;
    let outbox = Outbox::new(pool.clone(), &cache);
    outbox.install().await?;
    let org = OrgId::from(7);
    println!("loaded: {}", *cache.members(&org).await?);

    let mut transaction = outbox.begin().await?;
    add().execute(&mut **transaction).await?;
    record(&mut transaction, events::MemberAdded { org }).await?;
    transaction.commit().await?;
    println!("after a commit: {}", *cache.members(&org).await?);

    add().execute(&pool).await?;
    println!("with no event: {}", *cache.members(&org).await?);

    let admin = Admin::new(&cache, BearerToken::new("test", "secret")?);
    let other = by_script::Cache::builder(Db(pool.clone())).build().await?;
    let other = Admin::new(&other, BearerToken::new("test", "secret")?).router();
    let mut admin = admin.outbox(outbox).router().nest("/script", other);
    for (method, path) in [
        ("DELETE", "/7"),
        ("GET", "/outbox"),
        ("GET", "/graph"),
        ("GET", "/graph?part=graph"),
        ("GET", "/script/graph?part=graph"),
    ] {
        let request = Request::builder().method(method).uri(path);
        let request = request.header("authorization", "Bearer secret");
        let response = admin.call(request.body(Body::empty())?).await?;
        let status = response.status();
        let body = to_bytes(response.into_body(), usize::MAX).await?;
        let kind = if body.starts_with(b"<") {
            "HTML"
        } else {
            "JSON"
        };
        println!("{method} {path}: {status}, {kind}");
    }
    println!("after a purge: {}", *cache.members(&org).await?);
    Ok(())
}
