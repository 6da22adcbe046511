//! One cache loses its way to Redis, whose data stay as they were.

use std::ops::Range;
use std::time::Duration;

use cache_harness::{Links, Proxy, Redis, eventually_async};
use cache_runtime::Error;

use super::support::*;

struct Blocked {
    redis: Redis,
    proxy: Proxy,
    db: Db,
    cut_off: Cache,
    other: Cache,
}

/// Both caches hold version 0 of the tenants `a` and `b`.
async fn blocked() -> Blocked {
    let (redis, db) = (Redis::start(), Db::default());
    let proxy = Proxy::start(&redis);
    let (cut_off, other) = (start(&db, proxy.url()).await, start(&db, redis.url()).await);
    for org in &[org("a"), org("b")] {
        assert_eq!(
            (price(&other, org).await, price(&cut_off, org).await),
            (0, 0)
        );
    }
    proxy.block(Links::All);
    Blocked {
        redis,
        proxy,
        db,
        cut_off,
        other,
    }
}

fn many_items(org: &OrgId, items: Range<i64>) -> impl Iterator<Item = events::ItemChanged> {
    items.map(move |item| changed(org, ItemId(item)))
}

#[tokio::test]
async fn a_deferred_emit_applies_locally_at_once_and_everywhere_once_settled() {
    let (it, a, b) = (blocked().await, org("a"), org("b"));
    let receipt = update(&it.db, &it.cut_off, &a).await;
    assert!(receipt.is_deferred());
    assert_eq!(price(&it.cut_off, &a).await, 1);
    assert_eq!(fresh_price(&it.other, &a).await, 0);
    assert!(
        tokio::time::timeout(Duration::from_millis(200), receipt.settled())
            .await
            .is_err()
    );

    it.proxy.restore(Links::All);
    eventually_async("the emit to arrive", async || !receipt.is_deferred()).await;
    assert_eq!(fresh_price(&it.other, &a).await, 1);
    // The outage voided nothing else.
    fresh_price(&it.cut_off, &b).await;
    assert_eq!(it.db.loads_of(&b), 1);
}

#[tokio::test]
async fn once_settled_a_process_that_was_cut_off_too_has_the_new_value() {
    let (redis, db, org) = (Redis::start(), Db::default(), org("a"));
    let proxy = Proxy::start(&redis);
    let a = start_with(&db, proxy.url(), SHORT_TIMEOUT).await;
    let b = start_with(&db, proxy.url(), SHORT_TIMEOUT).await;
    price(&b, &org).await;
    proxy.swallow(Links::All);
    let (receipt, ()) = tokio::join!(update(&db, &a, &org), until_open(&b));
    assert!(receipt.is_deferred());
    assert_eq!(price(&b, &org).await, 0);

    proxy.restore(Links::All);
    in_time(receipt.settled()).await;
    assert_eq!((price(&a, &org).await, price(&b, &org).await), (1, 1));
}

#[tokio::test]
async fn repeated_emits_are_queued_once() {
    let (it, org) = (blocked().await, org("a"));
    update(&it.db, &it.cut_off, &org).await;
    let queued = it.cut_off.stats().deferred_guards;
    for _ in 0..500 {
        update(&it.db, &it.cut_off, &org).await;
    }
    assert_eq!((queued, it.cut_off.stats().deferred_guards), (3, 3));

    it.proxy.restore(Links::All);
    eventually_async("the queue to drain", async || {
        it.cut_off.stats().deferred_guards == 0
    })
    .await;
    assert_eq!(it.redis.command_count("del"), 3);
    assert_eq!(fresh_price(&it.other, &org).await, 501);
}

#[tokio::test]
async fn the_store_is_not_trusted_before_the_queue_has_drained() {
    let (it, org) = (blocked().await, org("a"));
    let receipt = update(&it.db, &it.cut_off, &org).await;
    let gate = it.proxy.hold_request(|command| command.is("DEL"));
    it.proxy.restore(Links::All);
    gate.wait_until_held_async().await;

    // Redis answers again, and still vouches for version 0.
    assert_eq!(fresh_price(&it.other, &org).await, 0);
    assert!(receipt.is_deferred() && it.cut_off.stats().breaker_open);
    assert_eq!(
        (
            price(&it.cut_off, &org).await,
            fresh_price(&it.cut_off, &org).await
        ),
        (1, 1)
    );

    gate.release();
    until_sharing(&it.db, &it.cut_off, &it.other).await;
    assert_eq!(fresh_price(&it.cut_off, &org).await, 1);
}

#[tokio::test]
async fn a_drain_that_is_cut_short_loses_nothing() {
    let (it, a, b) = (blocked().await, org("a"), org("b"));
    let first = update(&it.db, &it.cut_off, &a).await;
    let gate = it.proxy.hold_request(|command| command.is("DEL"));
    it.proxy.restore(Links::All);
    gate.wait_until_held_async().await;
    it.proxy.block(Links::All);
    gate.release();
    let second = update(&it.db, &it.cut_off, &b).await;
    assert!(first.is_deferred() && second.is_deferred());

    it.proxy.restore(Links::All);
    eventually_async("both to arrive", async || {
        !first.is_deferred() && !second.is_deferred()
    })
    .await;
    assert_eq!(
        (
            fresh_price(&it.other, &a).await,
            fresh_price(&it.other, &b).await
        ),
        (1, 1)
    );
}

#[tokio::test]
async fn the_breaker_closes_under_steady_emits() {
    let it = blocked().await;
    let load = Load::start(&it.db, &it.cut_off, &it.other, &orgs());
    load.advance().await;
    it.proxy.restore(Links::All);
    // Every round trip now spans several emits.
    it.proxy.delay(Links::All, Duration::from_millis(20));
    eventually_async("the breaker to close", async || {
        !it.cut_off.stats().breaker_open
    })
    .await;
    assert!(load.finish().await > 0);
}

#[tokio::test]
async fn a_full_queue_widens_within_the_tenant() {
    let (it, a, b) = (blocked().await, org("a"), org("b"));
    let first = update(&it.db, &it.cut_off, &a).await;
    it.cut_off
        .emit_all(many_items(&a, 2..12_000))
        .await
        .unwrap();
    assert!(it.cut_off.stats().deferred_guards < 10);

    it.proxy.restore(Links::All);
    eventually_async("the queue to drain", async || !first.is_deferred()).await;
    assert_eq!(
        (
            fresh_price(&it.other, &a).await,
            fresh_price(&it.other, &b).await
        ),
        (1, 0)
    );
    assert_eq!(it.db.loads_of(&b), 1);
}

#[tokio::test]
async fn a_queue_of_too_many_tenants_widens_to_everything() {
    let (it, a) = (blocked().await, org("a"));
    let first = update(&it.db, &it.cut_off, &a).await;
    let plans = (0..33_000).map(|n| events::PlanChanged {
        org: org(&n.to_string()),
    });
    it.cut_off.emit_all(plans).await.unwrap();
    assert!(it.cut_off.stats().deferred_guards < 10);

    it.proxy.restore(Links::All);
    eventually_async("the queue to drain", async || !first.is_deferred()).await;
    assert_eq!(fresh_price(&it.other, &a).await, 1);
}

#[tokio::test]
async fn shutdown_reports_what_it_could_not_deliver() {
    let it = blocked().await;
    update(&it.db, &it.cut_off, &org("a")).await;
    let result = in_time(it.cut_off.shutdown()).await;
    assert!(
        matches!(result, Err(Error::Undelivered { guards: 3, .. })),
        "{result:?}"
    );
}

#[tokio::test]
async fn shutdown_delivers_if_redis_is_back() {
    let (it, org) = (blocked().await, org("a"));
    update(&it.db, &it.cut_off, &org).await;
    it.proxy.restore(Links::All);
    in_time(it.cut_off.shutdown()).await.unwrap();
    assert_eq!(fresh_price(&it.other, &org).await, 1);
    eventually_async("its connections to close", async || {
        it.proxy.connections(Links::All) == 0
    })
    .await;
}

#[tokio::test]
async fn dropping_the_last_handle_still_delivers_and_then_disconnects() {
    let (it, org) = (blocked().await, org("a"));
    update(&it.db, &it.cut_off, &org).await;
    drop(it.cut_off);
    tokio::time::sleep(Duration::from_millis(300)).await;
    assert_eq!(fresh_price(&it.other, &org).await, 0);

    it.proxy.restore(Links::All);
    eventually_async("the emit to arrive", async || {
        fresh_price(&it.other, &org).await == 1
    })
    .await;
    eventually_async("its connections to close", async || {
        it.proxy.connections(Links::All) == 0
    })
    .await;
}
