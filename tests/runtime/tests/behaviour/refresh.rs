//! `refresh_ahead`. A feed is due 100 ms after its load, and lives for an hour.

use crate::support::*;

on!([memory, redis, cluster]:
    a_due_value_is_served_while_one_refresh_runs,
    caches_share_one_refresh,
    an_emit_discards_a_paused_refresh,
    a_tag_emitted_elsewhere_discards_a_paused_refresh,
    a_failed_refresh_keeps_the_value_and_is_tried_again,
    a_declined_refresh_ends_the_old_value,
);
on!([memory]:
    a_batch_that_is_due_is_refreshed_in_one_call,
    only_a_read_inside_the_window_refreshes,
    a_failing_refresh_backs_off,
    a_value_shorter_lived_than_the_window_is_not_refreshed_without_pause,
    a_reader_after_expiry_shares_the_refresh_that_is_running,
);

/// Version 1 is cached and due, and the database is at version 2, which will not be due for long.
async fn due(world: &World) -> Cache {
    let cache = world.cache().await;
    let load = async {
        cache.feed(&org(1)).await?;
        // On a busy machine that read may have come back due, and started a refresh.
        cache.shutdown().await
    };
    aged(ms(100), load).await;
    world.db.write();
    world
        .db
        .set_caching(|loaded| loaded.ttl(30 * MINUTE).tag(&ItemId(1)));
    world.cache().await
}

async fn feed(cache: &Cache) -> u64 {
    version(cache.feed(&org(1))).await
}

async fn a_due_value_is_served_while_one_refresh_runs(world: &World) {
    let cache = due(world).await;
    let (before, mut refresh) = (
        world.db.calls::<keys::Feed>(),
        world.db.pause::<keys::Feed>(),
    );
    assert_eq!(feed(&cache).await, 1);
    refresh.reached().await;
    for _ in 0..10 {
        let value = cache.feed(&org(1)).fresh().await.unwrap();
        assert_eq!((*value, value.is_stand_in()), (1, false));
    }
    refresh.resume();
    until("the refreshed value", async || feed(&cache).await == 2).await;
    assert_eq!(feed(&world.cache().await).await, 2);
    assert_eq!(world.db.calls::<keys::Feed>(), before + 1);
}

async fn caches_share_one_refresh(world: &World) {
    let caches = [due(world).await, world.cache().await, world.cache().await];
    let (before, mut refresh) = (
        world.db.calls::<keys::Feed>(),
        world.db.pause::<keys::Feed>(),
    );
    for cache in &caches {
        assert_eq!(feed(cache).await, 1);
    }
    refresh.reached().await;
    refresh.resume();
    for cache in &caches {
        until("the refreshed value", async || feed(cache).await == 2).await;
    }
    assert_eq!(world.db.calls::<keys::Feed>(), before + 1);
}

async fn an_emit_discards_a_paused_refresh(world: &World) {
    let cache = due(world).await;
    let mut refresh = world.db.pause::<keys::Feed>();
    assert_eq!(feed(&cache).await, 1);
    refresh.reached().await;
    world.db.write();
    cache.emit(org_changed(1)).await.unwrap();
    assert_eq!(
        feed(&cache).await,
        3,
        "a read does not wait for the refresh"
    );
    refresh.resume();
    sleep(BRIEF).await;
    assert_eq!(feed(&cache).await, 3);
    cache.shutdown().await.unwrap();
    world.db.write();
    assert_eq!(
        feed(&world.cache().await).await,
        3,
        "the newer value stays in the store"
    );
}

async fn a_tag_emitted_elsewhere_discards_a_paused_refresh(world: &World) {
    let (cache, writer) = (due(world).await, world.cache().await);
    let mut refresh = world.db.pause::<keys::Feed>();
    assert_eq!(feed(&cache).await, 1);
    refresh.reached().await;
    world.db.write();
    // Version 1 does not have this tag, so it stays valid. Version 2 has.
    writer.emit(item_changed(1)).await.unwrap();
    refresh.resume();
    cache.shutdown().await.unwrap();
    until("the newest value", async || {
        let value = feed(&writer).await;
        assert_ne!(value, 2);
        value == 3
    })
    .await;
}

async fn a_failed_refresh_keeps_the_value_and_is_tried_again(world: &World) {
    let cache = due(world).await;
    world.db.script::<keys::Feed>(async { Err(DbDown.into()) });
    until("the refreshed value", async || feed(&cache).await == 2).await;
    assert!(warned(&["`feed`", "the database is down"]));
}

async fn only_a_read_inside_the_window_refreshes(world: &World) {
    let cache = world.cache().await;
    feed(&cache).await;
    sleep(ms(99)).await;
    feed(&cache).await;
    sleep(MINUTE).await;
    assert!(cache.feed(&org(1)).peek().is_some());
    sleep(MINUTE).await;
    assert_eq!(world.db.calls::<keys::Feed>(), 1);
    feed(&cache).await;
    sleep(MINUTE).await;
    assert_eq!(world.db.calls::<keys::Feed>(), 2);
}

/// Reads every 10 ms for ten seconds, and gives the number of loads that this caused.
async fn loads_in_steady_use(world: &World, cache: &Cache) -> usize {
    let before = world.db.calls::<keys::Feed>();
    for _ in 0..1000 {
        feed(cache).await;
        sleep(ms(10)).await;
    }
    world.db.calls::<keys::Feed>() - before
}

async fn a_failing_refresh_backs_off(world: &World) {
    let cache = due(world).await;
    world.db.set_down(true);
    // At once, and then after 0.1, 0.2, 0.4, 0.8, 1.6 and 3.2 seconds.
    assert_eq!(loads_in_steady_use(world, &cache).await, 7);
}

async fn a_value_shorter_lived_than_the_window_is_not_refreshed_without_pause(world: &World) {
    world.db.set_caching(|loaded| loaded.ttl(ms(4000)));
    assert_eq!(loads_in_steady_use(world, &world.cache().await).await, 5);
}

async fn a_reader_after_expiry_shares_the_refresh_that_is_running(world: &World) {
    let cache = world.cache().await;
    feed(&cache).await;
    world.db.write();
    sleep(HOUR - ms(1000)).await;
    let mut refresh = world.db.pause::<keys::Feed>();
    assert_eq!(feed(&cache).await, 1);
    refresh.reached().await;
    sleep(ms(2000)).await;
    let late = begin_read::<keys::Feed>(&cache, org(1)).await;
    sleep(BRIEF).await;
    refresh.resume();
    assert_eq!(late.version().await, 2);
    assert_eq!(world.db.calls::<keys::Feed>(), 2);
}

async fn a_declined_refresh_ends_the_old_value(world: &World) {
    let cache = due(world).await;
    world.db.set_caching(|loaded| loaded.uncached());
    until("the provider's answer", async || feed(&cache).await == 2).await;
    assert_eq!(feed(&world.cache().await).await, 2);
}

async fn a_batch_that_is_due_is_refreshed_in_one_call(world: &World) {
    let cache = world.cache().await;
    for wait in [56 * MINUTE, MINUTE] {
        cache.get_many::<keys::Slot>(seats(0..365)).await.unwrap();
        sleep(wait).await;
    }
    assert_eq!(world.db.call_sizes::<keys::Slot>(), [365, 365]);
}
