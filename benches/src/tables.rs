//! The contenders for a local hit, each at its best: foldhash, `Arc` values and borrowed keys.

use std::hash::Hash;
use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use foldhash::fast::RandomState;
use multi_tier_cache::{CacheBackend, CacheManager, L1Cache, L2Cache, MokaCacheConfig};
use quick_cache::UnitWeighter;
use redis::aio::MultiplexedConnection;
use redis::caching::CacheConfig;

use crate::Result;
use crate::cache::{Cache, OrgId, ShopId, SiteId, keys};
use crate::data::{Member, Numbered, Seat};

pub const FLOOR: &str = "`HashMap` + `Arc` clone";
pub const QUICK_CACHE: &str = "quick_cache";
pub const MOKA: &str = "moka";
pub const CACHE_AIO: &str = "redis `cache-aio`";
pub const MULTI_TIER: &str = "multi-tier-cache";

pub const TTL: Duration = Duration::from_secs(3600);

pub type Floor<I> = Arc<foldhash::HashMap<I, Arc<Member>>>;
pub type Quick<I> = Arc<quick_cache::sync::Cache<I, Arc<Member>, UnitWeighter, RandomState>>;
pub type Moka<I> = moka::future::Cache<I, Arc<Member>, RandomState>;

/// A form of id, and the key that has it.
pub trait Id: Numbered + Hash + Eq + Clone + Send + Sync + 'static {
    type Key: cache_runtime::Key<Schema = Cache, Ids = Self> + std::ops::Deref<Target = Member>;

    fn read<'a>(&'a self, cache: &'a Cache) -> cache_runtime::Read<'a, Self::Key>;
}

macro_rules! id {
    ($id:ty, $key:ty, $method:ident) => {
        impl Id for $id {
            type Key = $key;

            #[inline]
            fn read<'a>(&'a self, cache: &'a Cache) -> cache_runtime::Read<'a, $key> {
                cache.$method(self)
            }
        }
    };
}

id!(ShopId, keys::ByInt, by_int);
id!(OrgId, keys::ByUuid, by_uuid);
id!(SiteId, keys::ByText, by_text);

impl Id for Seat {
    type Key = keys::Seat;

    #[inline]
    fn read<'a>(&'a self, cache: &'a Cache) -> cache_runtime::Read<'a, keys::Seat> {
        cache.seat(&self.0, &self.1)
    }
}

/// An entry to ask for, with its key made ahead of time.
pub struct Probe<I> {
    pub id: I,
    /// For the peers whose keys are strings.
    text: Box<str>,
    aio_key: Box<str>,
    pub number: u64,
}

impl<I: Id> Probe<I> {
    pub fn new(number: u64) -> Self {
        Self {
            id: I::of(number),
            text: format!("member:{number}").into(),
            aio_key: format!("aio:{number}").into(),
            number,
        }
    }
}

pub trait Table<I>: Clone + Send + Sync + 'static {
    /// The number of the member that it holds for `probe`.
    fn number(&self, probe: &Probe<I>) -> impl Future<Output = Option<u64>> + Send;
}

/// Keeps the optimiser from skipping the handle's clone or its drop.
#[inline(always)]
fn seen(member: impl std::ops::Deref<Target = Member>) -> u64 {
    black_box(&member).number
}

impl<I: Id> Table<I> for Cache {
    #[inline(always)]
    async fn number(&self, probe: &Probe<I>) -> Option<u64> {
        probe.id.read(self).await.ok().map(seen)
    }
}

impl<I: Id> Table<I> for Floor<I> {
    #[inline(always)]
    async fn number(&self, probe: &Probe<I>) -> Option<u64> {
        self.get(&probe.id).cloned().map(seen)
    }
}

impl<I: Id> Table<I> for Quick<I> {
    #[inline(always)]
    async fn number(&self, probe: &Probe<I>) -> Option<u64> {
        self.get(&probe.id).map(seen)
    }
}

impl<I: Id> Table<I> for Moka<I> {
    #[inline(always)]
    async fn number(&self, probe: &Probe<I>) -> Option<u64> {
        self.get(&probe.id).await.map(seen)
    }
}

impl<I: Id> Table<I> for Arc<CacheManager> {
    #[inline(always)]
    async fn number(&self, probe: &Probe<I>) -> Option<u64> {
        let member: Member = self.get_typed(&probe.text).await.ok()??;
        Some(seen(&member))
    }
}

/// The redis crate's client-side cache. It holds bytes, and is spared the decoding of them.
#[derive(Clone)]
pub struct CacheAio(MultiplexedConnection);

impl CacheAio {
    async fn holding(entries: u64, room: u64, url: &str) -> Result<Self> {
        let room = usize::try_from(room)?.try_into()?;
        let cache = CacheConfig::new()
            .set_size(room)
            .set_default_client_ttl(TTL);
        let config = redis::AsyncConnectionConfig::new()
            .set_cache_config(cache)
            .set_connection_timeout(None)
            .set_response_timeout(None);
        let client = redis::Client::open(format!("{url}/?protocol=resp3"))?;
        let connection = client.get_multiplexed_async_connection_with_config(&config);
        let mut connection = connection.await?;
        for numbers in Vec::from_iter(0..entries).chunks(1000) {
            let (mut sets, mut gets) = (redis::pipe(), redis::pipe());
            for number in numbers {
                let json = serde_json::to_vec(&Member::new(*number))?;
                let key = format!("aio:{number}");
                sets.set(&key, [&number.to_le_bytes(), &json[..]].concat());
                gets.get(key);
            }
            sets.exec_async(&mut connection).await?;
            gets.exec_async(&mut connection).await?;
        }
        Ok(Self(connection))
    }
}

impl<I: Id> Table<I> for CacheAio {
    async fn number(&self, probe: &Probe<I>) -> Option<u64> {
        let get = redis::Cmd::get(&*probe.aio_key);
        let bytes: Vec<u8> = get.query_async(&mut self.0.clone()).await.ok()?;
        Some(u64::from_le_bytes(*bytes.first_chunk()?))
    }
}

/// The peers, all holding the same entries with room to spare.
pub struct Peers<I> {
    pub floor: Floor<I>,
    pub quick: Quick<I>,
    pub moka: Moka<I>,
    pub multi_tier: Arc<CacheManager>,
    pub cache_aio: CacheAio,
}

impl<I: Id> Peers<I> {
    pub async fn holding(entries: u64, url: &str) -> Result<Self> {
        let room = (entries * 2).max(4096);
        let mut floor = foldhash::HashMap::default();
        let (quick, moka) = (quick(room), moka(room));
        let first_tier = Arc::new(L1Cache::new(MokaCacheConfig {
            max_capacity: room,
            ..MokaCacheConfig::default()
        })?);
        for Probe {
            id, text, number, ..
        } in (0..entries).map(Probe::<I>::new)
        {
            let member = || Arc::new(Member::new(number));
            floor.insert(id.clone(), member());
            quick.insert(id.clone(), member());
            moka.insert(id, member()).await;
            // Not in Redis, so a read that finds it was a local hit.
            let json = serde_json::to_vec(&*member())?;
            first_tier.set_with_ttl(&text, json.into(), TTL).await?;
        }
        moka.run_pending_tasks().await;
        let second_tier = Arc::new(L2Cache::with_url(url).await?);
        Ok(Self {
            floor: Arc::new(floor),
            quick,
            moka,
            cache_aio: CacheAio::holding(entries, room, url).await?,
            multi_tier: Arc::new(CacheManager::new(first_tier, second_tier).await?),
        })
    }
}

pub fn quick<I: Id>(entries: u64) -> Quick<I> {
    Arc::new(quick_cache::sync::Cache::with(
        entries as usize,
        entries,
        UnitWeighter,
        RandomState::default(),
        Default::default(),
    ))
}

pub fn moka<I: Id>(entries: u64) -> Moka<I> {
    moka::future::Cache::builder()
        .max_capacity(entries)
        .time_to_live(TTL)
        .build_with_hasher(RandomState::default())
}
