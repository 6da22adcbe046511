use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

mod cache {
    cache_runtime::schema!("cache.toml");
}

struct Counter(AtomicU32);

impl cache::LoadsProvider for Counter {
    async fn loads(&self) -> Result<u32, cache_runtime::BoxError> {
        Ok(self.0.fetch_add(1, Ordering::SeqCst))
    }
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() -> Result<(), cache_runtime::Error> {
    let store = cache_runtime::testing::TestStore::new();
    let builder = cache::Cache::builder(Counter(AtomicU32::new(0)));
    let cache = builder.test_store(&store).build().await?;
    cache.loads().await?;
    for minutes in 0..60 {
        tokio::time::sleep(Duration::from_secs(60)).await;
        if *cache.loads().await? > 0 {
            println!("{minutes}");
            break;
        }
    }
    Ok(())
}
