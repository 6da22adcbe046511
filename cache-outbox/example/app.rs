// The application that the documentation's examples run in. Each includes it as a module.
use cache_outbox::Outbox;
use cache_runtime::BoxError;
use sqlx::sqlite::{Sqlite, SqlitePool, SqlitePoolOptions};

cache_runtime::schema!("example/cache.toml");

pub struct Db(pub SqlitePool);

impl StockProvider for Db {
    async fn stock(&self, org: &OrgId, item: &ItemId) -> Result<i64, BoxError> {
        let select = "SELECT amount FROM stock WHERE org_id = ? AND item_id = ?";
        let select = sqlx::query_scalar(select).bind(org.to_string());
        Ok(select.bind(item.to_string()).fetch_one(&self.0).await?)
    }
}

/// There are 5 of `acme`'s item 7, and the outbox is installed and empty.
#[tokio::main(flavor = "current_thread")]
pub async fn run(
    example: impl AsyncFnOnce(Cache, Outbox<Sqlite>, SqlitePool) -> Result<(), BoxError>,
) {
    let pool = SqlitePoolOptions::new().max_connections(1);
    let pool = pool.connect("sqlite::memory:").await.unwrap();
    let table = "CREATE TABLE stock (org_id TEXT, item_id INTEGER, amount INTEGER);
                 INSERT INTO stock VALUES ('acme', 7, 5)";
    sqlx::raw_sql(table).execute(&pool).await.unwrap();
    let cache = Cache::builder(Db(pool.clone())).build().await.unwrap();
    let outbox = Outbox::new(pool.clone(), &cache);
    outbox.install().await.unwrap();
    example(cache, outbox, pool).await.unwrap();
}
