//! Redis goes back in time, by a restart from a snapshot or the promotion of a replica that lags.

use cache_harness::{Cluster, Links, Redis, Sentinel, eventually_async};
use cache_runtime::{Error, OneTimeToken, RedisConfig};
use futures_util::future::join_all;

use super::support::*;

/// A value and a token that Redis will be told to forget, and will then have again.
struct Doomed {
    db: Db,
    org: OrgId,
    token: OneTimeToken,
    config: RedisConfig,
    caches: Vec<Cache>,
}

impl Doomed {
    async fn store(config: impl Into<RedisConfig>, org: OrgId) -> Self {
        let (db, config) = (Db::default(), config.into());
        let caches = vec![
            start(&db, config.clone()).await,
            start(&db, config.clone()).await,
        ];
        assert_eq!(price(&caches[0], &org).await, 0);
        let token = caches[0].invite().issue(&org, &7).await.unwrap();
        Self {
            db,
            org,
            token,
            config,
            caches,
        }
    }

    /// Nothing is read afterwards, so no newer value hides the old one.
    async fn forget(&self) {
        assert_eq!(price(&self.caches[1], &self.org).await, 0);
        assert!(
            !update(&self.db, &self.caches[0], &self.org)
                .await
                .is_deferred()
        );
        assert_eq!(self.consume(&self.caches[1]).await, Some(7));
    }

    async fn stop_application(&mut self) {
        for cache in self.caches.drain(..) {
            cache.shutdown().await.unwrap();
        }
    }

    async fn consume(&self, cache: &Cache) -> Option<u64> {
        cache
            .invite()
            .consume(&self.org, &self.token)
            .await
            .unwrap()
    }

    /// The caches that kept running are asked first, so that no new one does their work.
    async fn assert_stays_forgotten(&self, primary: &Redis) {
        assert_eq!(
            keys(primary, "*!invite*").len(),
            1,
            "Redis should have the token again"
        );
        for cache in &self.caches {
            assert_eq!(fresh_price(cache, &self.org).await, 1);
        }
        if let [a, b] = &self.caches[..] {
            until_sharing(&self.db, a, b).await;
            assert_eq!(
                (fresh_price(a, &self.org).await, price(b, &self.org).await),
                (1, 1)
            );
            assert_eq!(self.consume(b).await, None);
        }
        let new = start(&self.db, self.config.clone()).await;
        assert_eq!(price(&new, &self.org).await, 1);
        assert_eq!(self.consume(&new).await, None);
    }
}

async fn restart_from_snapshot(restart_application: bool) {
    let redis = Redis::start();
    let mut doomed = Doomed::store(redis.url(), org("a")).await;
    redis.snapshot();
    doomed.forget().await;
    if restart_application {
        doomed.stop_application().await;
    }
    redis.restart();
    doomed.assert_stays_forgotten(&redis).await;
}

#[tokio::test]
async fn a_snapshot_brings_nothing_back_to_a_running_application() {
    restart_from_snapshot(false).await;
}

#[tokio::test]
async fn a_snapshot_brings_nothing_back_to_a_restarted_application() {
    restart_from_snapshot(true).await;
}

#[tokio::test]
async fn a_snapshot_is_believed_if_failovers_are_trusted() {
    let redis = Redis::start();
    let config = RedisConfig::from(redis.url()).distrust_failover(false);
    let mut doomed = Doomed::store(config.clone(), org("a")).await;
    redis.snapshot();
    doomed.forget().await;
    doomed.stop_application().await;
    redis.restart();
    let cache = start(&doomed.db, config).await;
    assert_eq!(
        (
            price(&cache, &doomed.org).await,
            doomed.consume(&cache).await
        ),
        (0, Some(7))
    );
}

#[tokio::test]
async fn a_restart_under_maxmemory_still_starts_an_epoch() {
    let redis = Redis::start();
    let mut doomed = Doomed::store(redis.url(), org("a")).await;
    redis.snapshot();
    doomed.forget().await;
    doomed.stop_application().await;
    redis.restart();
    redis.run(&["CONFIG", "SET", "maxmemory", "1"]);
    doomed.assert_stays_forgotten(&redis).await;
}

async fn promote_under_sentinel(restart_application: bool) {
    let sentinel = Sentinel::start();
    let (primary, replica) = (&sentinel.nodes()[0], &sentinel.nodes()[1]);
    let mut doomed = Doomed::store(through(&sentinel), org("a")).await;
    replica.wait_for_sync(primary);
    replica.cut_off();
    doomed.forget().await;
    if restart_application {
        doomed.stop_application().await;
    }
    doomed.assert_stays_forgotten(sentinel.kill_primary()).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_lagging_sentinel_replica_brings_nothing_back_to_a_running_application() {
    promote_under_sentinel(false).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_lagging_sentinel_replica_brings_nothing_back_to_a_restarted_application() {
    promote_under_sentinel(true).await;
}

/// The shard that fails is not the one that holds the epoch.
async fn promote_in_cluster(
    restart_application: bool,
    promote: for<'a> fn(&'a Cluster, &Redis) -> &'a Redis,
) {
    let cluster = Cluster::builder().with_replicas().start();
    let (org, primary) = org_apart_from_epoch(&cluster);
    // A running cache must get by without the only node that it was told of.
    let config = if restart_application {
        all_of(&cluster)
    } else {
        primary.url().into()
    };
    let mut doomed = Doomed::store(config, org).await;
    doomed.config = all_of(&cluster);
    let replica = cluster.replica_of(primary);
    replica.wait_for_sync(primary);
    replica.cut_off();
    doomed.forget().await;
    if restart_application {
        doomed.stop_application().await;
    }
    doomed
        .assert_stays_forgotten(promote(&cluster, primary))
        .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_lagging_cluster_replica_brings_nothing_back_to_a_running_application() {
    promote_in_cluster(false, Cluster::kill_primary).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_lagging_cluster_replica_brings_nothing_back_to_a_restarted_application() {
    promote_in_cluster(true, Cluster::takeover).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_emit_that_only_the_deposed_primary_took_counts_once_its_cache_has_followed() {
    let (sentinel, db, org) = (Sentinel::start(), Db::default(), org("a"));
    let (old, proxy) = (sentinel.primary(), sentinel.proxy());
    let behind = sentinel_url(&proxy.addrs(), sentinel.service_name());
    let (behind, ahead) = (
        start(&db, behind).await,
        start(&db, through(&sentinel)).await,
    );
    sentinel
        .sentinels()
        .iter()
        .for_each(|each| proxy.only(each).block(Links::All));
    // The sentinels cannot demote it either.
    old.run(&["ACL", "SETUSER", "harness", "-slaveof", "-replicaof"]);

    let new = sentinel.failover();
    let listeners = || new.query::<Vec<String>>(&["PUBSUB", "CHANNELS", "shop:*"]);
    eventually_async("one cache to follow", async || !listeners().is_empty()).await;
    assert_eq!(fresh_price(&ahead, &org).await, 0);
    assert!(!update(&db, &behind, &org).await.is_deferred());
    assert_eq!(fresh_price(&ahead, &org).await, 0);

    proxy.restore(Links::All);
    eventually_async("the other to follow", async || {
        fresh_price(&ahead, &org).await == 1
    })
    .await;
    assert!(old.is_primary());
    until_sharing(&db, &behind, &ahead).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn caches_follow_a_cluster_failover_with_connections_open() {
    let (cluster, db) = (Cluster::builder().with_replicas().start(), Db::default());
    let (a, b) = (
        start(&db, all_of(&cluster)).await,
        start(&db, all_of(&cluster)).await,
    );
    let load = Load::start(&db, &a, &b, &orgs());
    for old in [org_apart_from_epoch(&cluster).1, cluster.owner(EPOCH)] {
        load.advance().await;
        let new = cluster.failover(old);
        until_sharing(&db, &a, &b).await;
        eventually_async("reads of the new primary", async || {
            new.command_count("hget") > 0
        })
        .await;
    }
    load.finish().await;
}

#[tokio::test]
async fn a_demoted_primary_is_not_read_and_its_refusal_is_not_a_delete() {
    let (redis, successor, db, org) = (Redis::start(), Redis::start(), Db::default(), org("a"));
    let (a, b) = (start(&db, redis.url()).await, start(&db, redis.url()).await);
    price(&b, &org).await;
    // It never gets the successor's data, and so keeps its own.
    successor.stop();
    redis.demote(&successor);

    let receipt = update(&db, &a, &org).await;
    assert!(receipt.is_deferred());
    assert_eq!(fresh_price(&b, &org).await, 1);
    assert!(receipt.is_deferred());

    redis.promote();
    until_sharing(&db, &a, &b).await;
    assert!(!receipt.is_deferred());
    assert_eq!(fresh_price(&b, &org).await, 1);
}

#[tokio::test]
async fn a_demoted_primary_that_lacks_a_token_does_not_call_it_spent() {
    let (redis, successor, org) = (Redis::start(), Redis::start(), org("a"));
    let proxy = cache_harness::Proxy::start(&redis);
    let cache = start(&Db::default(), proxy.url()).await;
    let token = cache.invite().issue(&org, &7).await.unwrap();
    redis.run(&["DEL", &keys(&redis, "*!invite*")[0]]);
    successor.stop();
    let gate = proxy.hold_request(|command| command.mentions("!invite"));
    let demote = async {
        gate.wait_until_held_async().await;
        redis.demote(&successor);
        gate.release();
    };
    let (consumed, ()) = tokio::join!(cache.invite().consume(&org, &token), demote);
    assert!(matches!(consumed, Err(Error::Store { .. })), "{consumed:?}");
}

#[tokio::test]
async fn tokens_are_not_taken_from_a_primary_demoted_in_the_middle_of_a_read() {
    let (redis, successor, db, org) = (Redis::start(), Redis::start(), Db::default(), org("a"));
    let proxy = cache_harness::Proxy::start(&redis);
    let (a, b) = (start(&db, proxy.url()).await, start(&db, redis.url()).await);
    let gate = proxy.hold_request(|command| command.is("EVALSHA"));
    let meanwhile = async {
        gate.wait_until_held_async().await;
        // With a longer life than `a` asks for, no guard needs a write.
        price(&b, &org).await;
        keys(&redis, "*")
            .iter()
            .for_each(|key| redis.run(&["EXPIRE", key, "86400"]));
        successor.stop();
        redis.demote(&successor);
        db.write(&org);
        gate.release();
    };
    assert_eq!(tokio::join!(fresh_price(&a, &org), meanwhile).0, 1);
}

#[tokio::test]
async fn many_caches_that_start_at_once_begin_one_epoch() {
    let (logs, redis, db, org) = (Logs::capture(), Redis::start(), Db::default(), org("a"));
    let crowd = || {
        join_all((0..10).map(|_| async {
            let cache = start(&db, redis.url()).await;
            price(&cache, &org).await;
            let token = cache.invite().issue(&org, &7).await.unwrap();
            (cache, token)
        }))
    };
    for restarts in 0..2 {
        // The second crowd connects when there is an epoch to end.
        for (cache, token) in crowd().await.into_iter().chain(crowd().await) {
            assert_eq!(cache.invite().consume(&org, &token).await.unwrap(), Some(7));
            cache.shutdown().await.unwrap();
        }
        assert_eq!(
            (db.loads_of(&org), logs.count("are void")),
            (restarts + 1, restarts)
        );
        redis.snapshot();
        redis.restart();
    }
}

#[tokio::test]
async fn an_idle_cache_notices_a_restart() {
    let (redis, db, org) = (Redis::start(), Db::default(), org("a"));
    let cache = start(&db, redis.url()).await;
    cache.plan(&org).await.unwrap();
    redis.snapshot();
    db.write(&org);
    redis.restart();
    // Its `local_ttl` is an hour, and no notice comes.
    let updated = async || *cache.plan(&org).await.unwrap() == 1;
    eventually_async("the local copy to go", updated).await;
}
