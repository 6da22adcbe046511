//! A schema in several files, whose edge has `every = "*"`.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use cache_runtime::BoxError;

mod cache {
    cache_runtime::schema!("v0_2/include.toml");
}
use cache::{Cache, OrgId, PageId, events, keys};

#[derive(Default)]
struct Loads(AtomicU64);

impl cache::PagesProvider for Loads {
    async fn pages(&self, _: &OrgId, _: &PageId) -> Result<u64, BoxError> {
        Ok(self.0.fetch_add(1, SeqCst))
    }
}

#[tokio::test]
async fn it_clears_every_page_of_one_tenant() -> Result<(), BoxError> {
    let cache = Cache::builder(Loads::default()).build().await?;
    let entries = [(1, 1), (1, 2), (2, 1)].map(|(org, page): (i64, i64)| (OrgId::from(org), PageId::from(page)));
    let before = cache.get_many::<keys::Pages>(entries).await?;
    cache.emit(events::Published { org: OrgId::from(1) }).await?;
    let after = cache.get_many::<keys::Pages>(entries).await?;
    let reloaded = Vec::from_iter(before.iter().zip(&after).map(|(old, new)| **old != **new));
    assert_eq!(reloaded, [true, true, false]);
    Ok(())
}
