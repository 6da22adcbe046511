//! An application whose database a test can hang, and which counts the calls under way.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use cache_runtime::{BoxError, Builder, Error, Key, Loaded, RedisConfig};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::task::JoinHandle;

pub use cache_harness::{Links, Logs, Proxy, Redis, eventually_async};
pub use cache_runtime_tests::{Flow, PATIENCE, begin, in_time};
pub use schema::*;

mod schema {
    cache_runtime::schema!("tests/redis/overload/cache.toml");
}

pub const ORG: OrgId = OrgId(1);

#[derive(Clone)]
pub struct Db(Arc<State>);

pub struct State {
    pub version: AtomicU64,
    pub blob_bytes: AtomicUsize,
    pub delay: Mutex<Duration>,
    pub ttl: Mutex<Option<Duration>>,
    /// Each value of `session` is a clone of it.
    pub session: Arc<()>,
    /// The cache that the provider of `chain` reads.
    pub cache: OnceLock<Cache>,
    flow: watch::Sender<Flow>,
    calls: Mutex<Vec<&'static str>>,
    running: AtomicUsize,
    peak: AtomicUsize,
}

impl std::ops::Deref for Db {
    type Target = State;

    fn deref(&self) -> &State {
        &self.0
    }
}

struct Running<'a>(&'a AtomicUsize);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, SeqCst);
    }
}

impl Db {
    pub fn new(flow: Flow) -> Self {
        Self(Arc::new(State {
            version: AtomicU64::new(1),
            blob_bytes: AtomicUsize::new(0),
            delay: Mutex::default(),
            ttl: Mutex::default(),
            session: Arc::default(),
            cache: OnceLock::new(),
            flow: watch::Sender::new(flow),
            calls: Mutex::default(),
            running: AtomicUsize::new(0),
            peak: AtomicUsize::new(0),
        }))
    }

    pub fn set(&self, flow: Flow) {
        self.flow.send_replace(flow);
    }

    /// The key of each call so far, in order.
    pub fn calls(&self) -> Vec<&'static str> {
        self.calls.lock().clone()
    }

    /// The most calls that have been under way at once.
    pub fn peak(&self) -> usize {
        self.peak.load(SeqCst)
    }

    pub async fn called(&self, times: usize) {
        eventually_async("the provider", async || self.calls.lock().len() >= times).await;
    }

    pub fn builder(&self) -> Builder<Cache> {
        Cache::builder(self.clone())
    }

    pub async fn on(&self, url: String) -> Cache {
        let redis = RedisConfig::from(url).timeout(PATIENCE);
        self.builder().redis(redis).build().await.unwrap()
    }

    async fn query(&self, key: &'static str) -> Result<u64, BoxError> {
        let (version, _running) = (self.version.load(SeqCst), Running(&self.running));
        self.peak
            .fetch_max(self.running.fetch_add(1, SeqCst) + 1, SeqCst);
        self.calls.lock().push(key);
        let delay = *self.delay.lock();
        tokio::time::sleep(delay + Duration::from_millis(1)).await;
        match *self
            .flow
            .subscribe()
            .wait_for(|it| *it != Flow::Pause)
            .await?
        {
            Flow::Fail => Err("the database is away".into()),
            _ => Ok(version),
        }
    }

    fn with_ttl<T>(&self, value: T) -> Loaded<T> {
        Loaded::new(value).ttl(self.ttl.lock().unwrap_or(Duration::MAX))
    }
}

/// Begins a read of each item.
pub fn begin_reads<K: Key<Schema = Cache, Ids = (OrgId, ItemId)>>(
    cache: &Cache,
    items: impl IntoIterator<Item = i64>,
) -> Vec<JoinHandle<Result<K, Error>>> {
    let read = |item| {
        let cache = cache.clone();
        begin(async move { cache.get::<K>(&(ORG, ItemId(item))).await })
    };
    items.into_iter().map(read).collect()
}

pub async fn succeed<K>(reads: Vec<JoinHandle<Result<K, Error>>>) {
    for read in reads {
        in_time(read).await.unwrap().unwrap();
    }
}

pub fn changed(item: i64) -> events::ItemChanged {
    let (org, item) = (ORG, ItemId(item));
    events::ItemChanged { org, item }
}

impl RowProvider for Db {
    async fn row(&self, _: &OrgId, _: &ItemId) -> Result<Loaded<u64>, BoxError> {
        Ok(self.with_ttl(self.query("row").await?))
    }
}

impl OtherProvider for Db {
    async fn other(&self, _: &OrgId, _: &ItemId) -> Result<u64, BoxError> {
        self.query("other").await
    }
}

impl TotalProvider for Db {
    async fn total(&self, _: &OrgId, _: &ItemId, _: &keys::Row) -> Result<u64, BoxError> {
        self.query("total").await
    }
}

impl ChainProvider for Db {
    async fn chain(&self, org: &OrgId, item: &ItemId) -> Result<u64, BoxError> {
        let before = match item.0 {
            0 => 0,
            item => {
                *self
                    .cache
                    .get()
                    .unwrap()
                    .chain(org, &ItemId(item - 1))
                    .await?
            }
        };
        Ok(before + self.query("chain").await?)
    }
}

impl HastyProvider for Db {
    async fn hasty(&self, _: &OrgId, _: &ItemId) -> Result<Loaded<u64>, BoxError> {
        Ok(self.with_ttl(self.query("hasty").await?))
    }
}

impl BlobProvider for Db {
    async fn blob(&self, _: &OrgId, _: &ItemId) -> Result<String, BoxError> {
        self.query("blob").await?;
        Ok("x".repeat(self.blob_bytes.load(SeqCst)))
    }
}

impl SearchProvider for Db {
    async fn search(&self, _: &OrgId, _: &SlugId) -> Result<Loaded<u64>, BoxError> {
        Ok(self.with_ttl(self.query("search").await?).tag(&ItemId(0)))
    }
}

impl NicknameProvider for Db {
    async fn nickname(&self, _: &OrgId) -> Result<Option<Option<u64>>, BoxError> {
        self.query("nickname").await.and(Ok(Some(None)))
    }
}

impl SessionProvider for Db {
    async fn session(&self, _: &OrgId) -> Result<Loaded<Arc<()>>, BoxError> {
        Ok(self.with_ttl(Arc::clone(&self.session)))
    }
}

impl ItemsOfFanOut for Db {
    async fn items_of(&self, _: &OrgId) -> Result<Vec<ItemId>, BoxError> {
        self.query("items_of").await.and(Ok(vec![ItemId(0)]))
    }
}
