//! Redis is stopped or frozen, before start-up or under load.

use std::time::Duration;

use cache_harness::{Cluster, Links, Proxy, Redis, eventually_async};
use cache_runtime::Error;
use futures_util::future::join_all;

use super::support::*;

type Fault = fn(&Redis);

async fn starts_without(fault: Fault, repair: Fault) {
    let (redis, db, org) = (Redis::start(), Db::default(), org("a"));
    fault(&redis);
    let build = || in_time(start_with(&db, redis.url(), SHORT_TIMEOUT));
    let (a, b) = tokio::join!(build(), build());
    assert!(a.stats().breaker_open);
    assert_eq!(price(&a, &org).await, 0);
    let receipt = update(&db, &a, &org).await;
    assert!(receipt.is_deferred());
    assert_eq!(price(&a, &org).await, 1);

    repair(&redis);
    in_time(receipt.settled()).await;
    until_sharing(&db, &a, &b).await;
    assert_eq!(price(&b, &org).await, 1);
}

#[tokio::test]
async fn a_cache_starts_while_redis_is_stopped() {
    starts_without(Redis::stop, Redis::restart).await;
}

#[tokio::test]
async fn a_cache_starts_while_redis_is_frozen() {
    starts_without(Redis::freeze, Redis::thaw).await;
}

async fn rides_out(url: String, fault: impl Fn(), repair: impl Fn()) {
    let db = Db::default();
    let a = start_with(&db, &url, SHORT_TIMEOUT).await;
    let b = start_with(&db, &url, SHORT_TIMEOUT).await;
    let load = Load::start(&db, &a, &b, &orgs());
    load.advance().await;
    fault();
    let both_open = async || a.stats().breaker_open && b.stats().breaker_open;
    eventually_async("both breakers to open", both_open).await;
    load.advance().await;
    repair();
    until_sharing(&db, &a, &b).await;
    assert!(load.finish().await > 0);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_read_fails_when_redis_is_killed_under_load() {
    let redis = Redis::start();
    rides_out(redis.url(), || redis.kill(), || redis.restart()).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_read_hangs_when_redis_freezes_under_load() {
    let redis = Redis::start();
    rides_out(redis.url(), || redis.freeze(), || redis.thaw()).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_read_hangs_when_one_shard_freezes_under_load() {
    let cluster = Cluster::start();
    let (_, shard) = org_apart_from_epoch(&cluster);
    rides_out(shard.url(), || shard.freeze(), || shard.thaw()).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn no_read_fails_while_redis_refuses_all_writes() {
    let redis = Redis::start();
    let require_replicas = |count| redis.run(&["CONFIG", "SET", "min-replicas-to-write", count]);
    rides_out(
        redis.url(),
        || require_replicas("1"),
        || require_replicas("0"),
    )
    .await;
}

#[tokio::test]
async fn one_unreachable_shard_opens_the_breaker_for_all_and_keeps_their_entries() {
    let (cluster, db) = (Cluster::start(), Db::default());
    let (proxy, (_, shard)) = (cluster.proxy(), org_apart_from_epoch(&cluster));
    let cache = start(&db, proxy.url()).await;
    let other = start(&db, all_of(&cluster)).await;
    for org in &orgs() {
        price(&other, org).await;
    }
    proxy.only(shard).block(Links::All);
    until_open(&cache).await;
    for org in &orgs() {
        price(&cache, org).await;
        assert_eq!(db.loads_of(org), 2);
    }

    proxy.restore(Links::All);
    until_sharing(&db, &cache, &other).await;
    for org in &orgs() {
        fresh_price(&cache, org).await;
        assert_eq!(db.loads_of(org), 2);
    }
}

#[tokio::test]
async fn an_open_breaker_keeps_reads_from_waiting_for_redis() {
    let (redis, db) = (Redis::start(), Db::default());
    let proxy = Proxy::start(&redis);
    let cache = start_with(&db, proxy.url(), SHORT_TIMEOUT).await;
    proxy.swallow(Links::All);
    until_open(&cache).await;
    proxy.reset_traffic();
    // Were each to wait for the timeout, they would take ten times the deadline.
    in_time(async {
        for n in 0..500 {
            assert_eq!(price(&cache, &org(&n.to_string())).await, 0);
        }
    })
    .await;
    assert_eq!(proxy.traffic(Links::All).count("HGET"), 0);
}

#[tokio::test]
async fn outage_ttl_bounds_local_values_and_fresh_reads_go_to_the_provider() {
    let (logs, redis, db, org) = (Logs::capture(), Redis::start(), Db::default(), org("a"));
    let cache = start(&db, redis.url()).await;
    price(&cache, &org).await;
    cache.stock(&org, &ITEM).await.unwrap();
    redis.stop();
    until_open(&cache).await;
    db.write(&org);

    // Past `local_ttl` of both, and `outage_ttl` of the stock.
    tokio::time::sleep(Duration::from_millis(250)).await;
    assert_eq!(price(&cache, &org).await, 0);
    assert_eq!(*cache.stock(&org, &ITEM).await.unwrap(), 1);
    assert_eq!(fresh_price(&cache, &org).await, 1);
    db.write(&org);
    assert_eq!(price(&cache, &org).await, 1);
    assert_eq!(fresh_price(&cache, &org).await, 2);
    assert_eq!(logs.count("the store is unavailable"), 1);
}

#[tokio::test]
async fn loads_still_coalesce_without_redis() {
    let (redis, db, org) = (Redis::start(), Db::default(), org("a"));
    let cache = start(&db, redis.url()).await;
    redis.stop();
    let paused = db.pause().await;
    let resume = async {
        eventually_async("the load to start", async || db.loads_of(&org) > 0).await;
        drop(paused);
    };
    let (prices, ()) = tokio::join!(join_all((0..50).map(|_| price(&cache, &org))), resume);
    assert_eq!((prices, db.loads_of(&org)), (vec![0; 50], 1));
}

#[tokio::test]
async fn tokens_and_purge_give_an_error_without_redis() {
    let (redis, db, org) = (Redis::start(), Db::default(), org("a"));
    let proxy = Proxy::start(&redis);
    let cache = start(&db, proxy.url()).await;
    let token = cache.invite().issue(&org, &7).await.unwrap();
    proxy.block(Links::All);
    // The first opens the breaker, and the others meet it.
    for _ in 0..2 {
        assert!(matches!(
            cache.invite().consume(&org, &token).await,
            Err(Error::Store { .. })
        ));
        assert!(matches!(
            cache.invite().issue(&org, &8).await,
            Err(Error::Store { .. })
        ));
    }
    assert!(matches!(
        cache.purge(&OrgId::from("b")).await,
        Err(Error::Store { .. })
    ));

    proxy.restore(Links::All);
    eventually_async("the breaker to close", async || !cache.stats().breaker_open).await;
    assert_eq!(cache.invite().consume(&org, &token).await.unwrap(), Some(7));
}

#[tokio::test]
async fn a_consume_whose_reply_is_lost_is_an_error_and_is_not_sent_again() {
    let (redis, db, org) = (Redis::start(), Db::default(), org("a"));
    let proxy = Proxy::start(&redis);
    let cache = start(&db, proxy.url()).await;
    let token = cache.invite().issue(&org, &7).await.unwrap();
    // So that Redis knows the script, and the held reply is not a request for its source.
    let other = cache.invite().issue(&org, &8).await.unwrap();
    cache.invite().consume(&org, &other).await.unwrap();
    redis.reset_command_counts();
    let gate = proxy.hold_reply(|command| command.mentions("!invite"));
    let cut = async {
        gate.wait_until_held_async().await;
        proxy.cut(Links::All);
    };
    let (consumed, ()) = tokio::join!(cache.invite().consume(&org, &token), cut);
    assert!(matches!(consumed, Err(Error::Store { .. })), "{consumed:?}");
    assert_eq!(redis.command_count("get"), 1);
}

#[tokio::test]
async fn a_closed_connection_is_replaced_without_an_outage() {
    let (logs, redis, db, org) = (Logs::capture(), Redis::start(), Db::default(), org("a"));
    let cache = start(&db, redis.url()).await;
    price(&cache, &org).await;
    redis.run(&["CLIENT", "KILL", "TYPE", "normal"]);
    assert!(!update(&db, &cache, &org).await.is_deferred());
    assert_eq!(price(&cache, &org).await, 1);
    assert_eq!(logs.count("the store is unavailable"), 0);
}

#[tokio::test]
async fn a_connection_that_goes_silent_is_replaced() {
    let (redis, db, org) = (Redis::start(), Db::default(), org("a"));
    let proxy = Proxy::start(&redis);
    let (a, b) = (
        start_with(&db, proxy.url(), SHORT_TIMEOUT).await,
        start(&db, redis.url()).await,
    );
    price(&b, &org).await;
    proxy.swallow_existing(Links::All);
    in_time(update(&db, &a, &org).await.settled()).await;
    assert_eq!(price(&b, &org).await, 1);
    until_sharing(&db, &a, &b).await;
}
