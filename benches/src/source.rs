//! The providers, which make values up and count their calls.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use cache_runtime::Key;

use crate::Result;
use crate::cache::*;
use crate::data::{Document, Member, Numbered, blob};

/// Entries in one `get_many`.
const BATCH: usize = 250;

#[derive(Clone, Default)]
pub struct Source {
    /// The size of a document or a blob in bytes, and of a directory in members.
    size: usize,
    loads: Arc<AtomicU64>,
}

impl Source {
    pub fn sized(size: usize) -> Self {
        Self {
            size,
            loads: Arc::default(),
        }
    }

    pub fn loads(&self) -> u64 {
        self.loads.load(Relaxed)
    }

    fn load<T>(&self, value: T) -> Result<T> {
        self.loads.fetch_add(1, Relaxed);
        Ok(value)
    }
}

/// Reads entries in batches, which loads them or renews the trust in their local copies.
pub async fn read_all<K: Key<Schema = Cache>>(
    cache: &Cache,
    ids: impl IntoIterator<Item = K::Ids>,
) -> Result {
    let mut ids = ids.into_iter().peekable();
    while ids.peek().is_some() {
        let batch: Vec<K::Ids> = ids.by_ref().take(BATCH).collect();
        cache.get_many::<K>(batch).await?;
    }
    Ok(())
}

impl ByIntProvider for Source {
    async fn by_int(&self, shop: &ShopId) -> Result<Member> {
        self.load(Member::new(shop.number()))
    }
}

impl ByUuidProvider for Source {
    async fn by_uuid(&self, org: &OrgId) -> Result<Member> {
        self.load(Member::new(org.number()))
    }
}

impl ByTextProvider for Source {
    async fn by_text(&self, site: &SiteId) -> Result<Member> {
        self.load(Member::new(site.number()))
    }
}

impl SeatProvider for Source {
    async fn seat(&self, _: &ShopId, item: &ItemId) -> Result<Member> {
        self.load(Member::new(item.number()))
    }
}

impl Link1Provider for Source {
    async fn link1(&self, _: &ShopId, item: &ItemId) -> Result<u64> {
        self.load(item.number())
    }
}

macro_rules! links {
    ($($provider:ident $link:ident $source:ident;)*) => {$(
        impl $provider for Source {
            async fn $link(&self, _: &ShopId, _: &ItemId, source: &keys::$source) -> Result<u64> {
                self.load(**source)
            }
        }
    )*};
}
links! {
    Link2Provider link2 Link1;
    Link3Provider link3 Link2;
    Link4Provider link4 Link3;
    Link5Provider link5 Link4;
}

impl DocumentProvider for Source {
    async fn document(&self, _: &OrgId, item: &ItemId) -> Result<Document> {
        self.load(Document::new(item.number(), self.size))
    }
}

impl BlobProvider for Source {
    async fn blob(&self, _: &OrgId, item: &ItemId) -> Result<String> {
        self.load(blob(item.number(), self.size))
    }
}

impl DirectoryProvider for Source {
    async fn directory(&self, _: &ShopId) -> Result<Vec<Member>> {
        self.load(Member::list(self.size))
    }
}

impl WatchedProvider for Source {
    async fn watched(&self, org: &OrgId) -> Result<Member> {
        self.load(Member::new(org.number()))
    }
}
