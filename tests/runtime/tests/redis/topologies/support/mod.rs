//! An application to test with. Each cache that a test builds stands for one process.

mod db;
mod load;
mod tour;

use std::error::Error as _;
use std::net::SocketAddr;
use std::time::Duration;

use cache_harness::{Cluster, DEADLINE, Redis, Sentinel, eventually_async};
use cache_runtime::{Error, Receipt, RedisConfig};

pub use cache_harness::Logs;
pub use cache_runtime_tests::in_time;
pub use db::Db;
pub use load::Load;
pub use schema::{
    Cache, ItemId, OrgId, events,
    keys::{Plan, Price},
};
pub use tour::tour;

mod schema {
    cache_runtime::schema!("tests/redis/topologies/cache.toml");
}

pub const ITEM: ItemId = ItemId(1);
pub const EPOCH: &str = "shop:{*}";
/// For tests that wait for a timeout. The others use one that a busy machine cannot reach.
pub const SHORT_TIMEOUT: Duration = Duration::from_millis(700);

pub fn org(name: &str) -> OrgId {
    name.into()
}

/// Enough tenants to have some on each shard.
pub fn orgs() -> Vec<OrgId> {
    (0..12).map(|n| org(&format!("org-{n}"))).collect()
}

/// A tenant on another shard than the epoch, with its primary.
pub fn org_apart_from_epoch(cluster: &Cluster) -> (OrgId, &Redis) {
    let epoch = cluster.owner(EPOCH).port();
    let placed = |org: OrgId| (org.clone(), cluster.slot_owner(slot_of(cluster, &org)));
    let apart = orgs()
        .into_iter()
        .map(placed)
        .find(|(_, owner)| owner.port() != epoch);
    apart.expect("tenants are spread over the shards")
}

/// For an id that needs no escaping.
pub fn slot_of(cluster: &Cluster, org: &OrgId) -> u16 {
    cluster.slot(format!("org={}", org.0))
}

/// As in a URL.
pub fn hosts(addrs: &[SocketAddr]) -> String {
    let each: Vec<String> = addrs.iter().map(SocketAddr::to_string).collect();
    each.join(",")
}

pub fn sentinel_url(addrs: &[SocketAddr], service: &str) -> String {
    format!("redis+sentinel://{}/{service}", hosts(addrs))
}

pub fn through(sentinel: &Sentinel) -> RedisConfig {
    sentinel_url(&sentinel.addrs(), sentinel.service_name()).into()
}

pub fn all_of(cluster: &Cluster) -> RedisConfig {
    format!("redis+cluster://{}", hosts(&cluster.addrs())).into()
}

pub fn keys(redis: &Redis, pattern: &str) -> Vec<String> {
    redis.query(&["KEYS", pattern])
}

pub async fn start(db: &Db, config: impl Into<RedisConfig>) -> Cache {
    start_with(db, config, DEADLINE).await
}

pub async fn start_with(db: &Db, config: impl Into<RedisConfig>, timeout: Duration) -> Cache {
    let builder = Cache::builder(db.clone()).redis(config.into().timeout(timeout));
    builder.build().await.unwrap()
}

/// Checks that `config` is a build error that names `cause`, and gives all of the error's text.
pub async fn refused(config: impl Into<RedisConfig>, cause: &str) -> String {
    let builder = Cache::builder(Db::default()).redis(config.into().timeout(DEADLINE));
    let shown = format!("{builder:?}");
    let error = builder.build().await.expect_err(cause);
    assert!(matches!(error, Error::Config { .. }), "{error:?}");
    assert!(
        error.to_string().contains(cause),
        "expected {cause:?}: {error}"
    );
    format!("{shown} {error} {error:?} {:?}", error.source())
}

pub async fn price(cache: &Cache, org: &OrgId) -> u64 {
    *in_time(cache.price(org, &ITEM)).await.unwrap()
}

pub async fn fresh_price(cache: &Cache, org: &OrgId) -> u64 {
    *in_time(cache.price(org, &ITEM).fresh()).await.unwrap()
}

pub fn changed(org: &OrgId, item: ItemId) -> events::ItemChanged {
    let org = org.clone();
    events::ItemChanged { org, item }
}

/// Writes the tenant's next version and emits for [`ITEM`].
pub async fn update(db: &Db, cache: &Cache, org: &OrgId) -> Receipt {
    db.write(org);
    in_time(cache.emit(changed(org, ITEM))).await.unwrap()
}

pub async fn until_open(cache: &Cache) {
    eventually_async("the breaker to open", async || {
        fresh_price(cache, &org("probe")).await;
        cache.stats().breaker_open
    })
    .await;
}

/// Waits until a value that `a` has loaded serves `b` too.
pub async fn until_sharing(db: &Db, a: &Cache, b: &Cache) {
    let (probe, mut item) = (org("probe"), 1000);
    eventually_async("the caches to share values", async || {
        item += 1;
        let before = db.loads_of(&probe);
        for cache in [a, b] {
            cache.price(&probe, &ItemId(item)).fresh().await.unwrap();
            if cache.stats().breaker_open {
                return false;
            }
        }
        db.loads_of(&probe) == before + 1
    })
    .await;
}
