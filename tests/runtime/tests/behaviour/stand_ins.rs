//! `stale_on_error` and `soft_timeout`: an expired value for a provider that fails or is slow.

use crate::support::*;

on!([memory, redis, cluster]:
    an_expired_value_stands_in_until_the_provider_recovers,
    an_expired_value_is_not_served_while_the_provider_works,
    another_cache_finds_the_stand_in_in_the_store,
    an_invalidated_value_never_stands_in,
    an_invalidation_during_the_failing_load_ends_the_stand_in,
    an_invalidation_during_the_backoff_ends_the_stand_in,
    a_value_made_from_a_stand_in_says_so_and_is_not_cached,
    a_batch_mixes_stand_ins_with_current_values,
    a_slow_provider_is_left_for_the_stand_in_and_finishes_behind_it,
    without_a_valid_stand_in_a_reader_outwaits_the_soft_timeout,
    a_declined_answer_ends_the_stand_in,
    the_latest_expired_value_is_the_stand_in,
    a_stored_value_stands_in_when_the_local_tier_has_no_room,
);
on!([memory]:
    a_stand_in_lasts_for_stale_on_error,
    a_failing_provider_is_retried_with_backoff,
    a_panic_and_a_timeout_count_as_failures,
    a_reader_waits_for_the_soft_timeout_and_no_longer,
);

const STAND_IN: (u64, bool) = (1, true);
const RELOADED: (u64, bool) = (2, false);

/// Version 1 of `K`, tagged if it may be, has expired, and the database is at version 2.
async fn expired<K: Versioned<Ids = OrgId>>(world: &World) -> Cache {
    let cache = world.cache().await;
    let tags = (K::NAME == keys::Catalog::NAME).then_some(ItemId(1));
    world
        .db
        .set_caching(move |loaded| loaded.ttl(BRIEF).tags(tags));
    aged(BRIEF, cache.get::<K>(&org(1))).await;
    world.db.set_tags(tags.map(i64::from));
    world.db.write();
    cache
}

async fn catalog(cache: &Cache) -> Result<(u64, bool), Error> {
    cache
        .catalog(&org(1))
        .await
        .map(|value| (*value, value.is_stand_in()))
}

async fn banner(cache: &Cache) -> (u64, bool) {
    let value = cache.banner(&org(1)).await.unwrap();
    (*value, value.is_stand_in())
}

#[track_caller]
fn assert_failed<T: std::fmt::Debug>(read: Result<T, Error>) {
    assert!(matches!(read, Err(Error::Provider { .. })), "{read:?}");
}

async fn an_expired_value_stands_in_until_the_provider_recovers(world: &World) {
    let cache = expired::<keys::Catalog>(world).await;
    world.db.set_down(true);
    assert_eq!(catalog(&cache).await.unwrap(), STAND_IN);
    assert!(warned(&["`catalog`", "the database is down"]));
    assert!(cache.catalog(&org(1)).fresh().await.unwrap().is_stand_in());
    assert!(cache.catalog(&org(1)).peek().is_none());
    world.db.set_down(false);
    until("the reloaded value", async || {
        catalog(&cache).await.unwrap() == RELOADED
    })
    .await;
}

async fn an_expired_value_is_not_served_while_the_provider_works(world: &World) {
    assert_eq!(
        catalog(&expired::<keys::Catalog>(world).await)
            .await
            .unwrap(),
        RELOADED
    );
}

async fn another_cache_finds_the_stand_in_in_the_store(world: &World) {
    expired::<keys::Catalog>(world).await;
    world.db.set_down(true);
    for cache in [world.cache().await, world.cache().await] {
        assert_eq!(catalog(&cache).await.unwrap(), STAND_IN);
    }
}

async fn an_invalidated_value_never_stands_in(world: &World) {
    world.drop_notices();
    let events: [Event; 3] = [
        org_changed(1).into(),
        item_changed(1).into(),
        events::OrgClosed { org: org(1) }.into(),
    ];
    for event in events {
        let (cache, writer) = (expired::<keys::Catalog>(world).await, world.cache().await);
        writer.emit(event).await.unwrap();
        world.db.set_down(true);
        assert_failed(catalog(&cache).await);
        assert_failed(catalog(&writer).await);
        world.db.set_down(false);
    }
}

async fn an_invalidation_during_the_failing_load_ends_the_stand_in(world: &World) {
    let cache = expired::<keys::Catalog>(world).await;
    let mut load = world.db.pause::<keys::Catalog>();
    let read = begin_read::<keys::Catalog>(&cache, org(1)).await;
    load.reached().await;
    cache.emit(item_changed(1)).await.unwrap();
    load.fail();
    assert_failed(read.end().await);
}

async fn an_invalidation_during_the_backoff_ends_the_stand_in(world: &World) {
    let (cache, writer) = (expired::<keys::Catalog>(world).await, world.cache().await);
    world.drop_notices();
    world.db.set_down(true);
    assert_eq!(catalog(&cache).await.unwrap(), STAND_IN);
    assert_eq!(catalog(&writer).await.unwrap(), STAND_IN);
    writer.emit(org_changed(1)).await.unwrap();
    assert_failed(catalog(&writer).await);
    assert_failed(cache.catalog(&org(1)).fresh().await);
}

async fn a_value_made_from_a_stand_in_says_so_and_is_not_cached(world: &World) {
    let cache = expired::<keys::Catalog>(world).await;
    let brochure = async || {
        let value = cache.brochure(&org(1)).await.unwrap();
        (*value, value.is_stand_in())
    };
    world
        .db
        .script::<keys::Catalog>(async { Err(DbDown.into()) });
    assert_eq!(brochure().await, STAND_IN);
    until("the source to recover", async || {
        catalog(&cache).await.unwrap() == RELOADED
    })
    .await;
    assert_eq!(brochure().await, RELOADED);
}

async fn a_batch_mixes_stand_ins_with_current_values(world: &World) {
    let cache = expired::<keys::Catalog>(world).await;
    cache.catalog(&org(2)).await.unwrap();
    world.db.set_down(true);
    let values = cache
        .get_many::<keys::Catalog>([2, 1].map(org))
        .await
        .unwrap();
    assert!(
        values
            .iter()
            .map(|value| (**value, value.is_stand_in()))
            .eq([RELOADED, STAND_IN])
    );
    assert_failed(cache.get_many::<keys::Catalog>([1, 3].map(org)).await);
}

async fn a_slow_provider_is_left_for_the_stand_in_and_finishes_behind_it(world: &World) {
    let (cache, other) = (expired::<keys::Banner>(world).await, world.cache().await);
    let mut load = world.db.pause::<keys::Banner>();
    assert_eq!(banner(&cache).await, STAND_IN);
    load.reached().await;
    assert_eq!([banner(&cache).await, banner(&other).await], [STAND_IN; 2]);
    load.resume();
    for cache in [cache, other] {
        until("the reloaded value", async || {
            banner(&cache).await == RELOADED
        })
        .await;
    }
    assert_eq!(world.db.calls::<keys::Banner>(), 2);
}

async fn without_a_valid_stand_in_a_reader_outwaits_the_soft_timeout(world: &World) {
    let cache = expired::<keys::Banner>(world).await;
    let mut load = world.db.pause::<keys::Banner>();
    assert_eq!(banner(&cache).await, STAND_IN);
    load.reached().await;
    world.db.write();
    cache.emit(org_changed(1)).await.unwrap();
    let read = begin_read::<keys::Banner>(&cache, org(1)).await;
    sleep(3 * BRIEF).await;
    load.resume();
    assert_eq!(read.version().await, 3);
}

async fn a_reader_waits_for_the_soft_timeout_and_no_longer(world: &World) {
    let cache = expired::<keys::Banner>(world).await;
    let _load = world.db.pause::<keys::Banner>();
    let start = tokio::time::Instant::now();
    assert_eq!(banner(&cache).await, STAND_IN);
    assert_eq!(start.elapsed(), ms(50));
}

async fn a_stand_in_lasts_for_stale_on_error(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    world.db.set_tags([1]);
    catalog(&cache).await.unwrap();
    world.db.set_down(true);
    sleep(HOUR + 10 * MINUTE - ms(1)).await;
    for cache in [&cache, &other] {
        assert_eq!(catalog(cache).await.unwrap(), STAND_IN);
    }
    sleep(ms(1)).await;
    for cache in [&cache, &other] {
        assert_failed(catalog(cache).await);
    }
}

async fn a_failing_provider_is_retried_with_backoff(world: &World) {
    let cache = expired::<keys::Catalog>(world).await;
    world.db.set_down(true);
    for _ in 0..1000 {
        assert_eq!(catalog(&cache).await.unwrap(), STAND_IN);
        sleep(ms(10)).await;
    }
    // At once, and then after 0.1, 0.2, 0.4, 0.8, 1.6 and 3.2 seconds.
    assert_eq!(world.db.calls::<keys::Catalog>(), 1 + 7);
}

async fn a_panic_and_a_timeout_count_as_failures(world: &World) {
    let cache = expired::<keys::Catalog>(world).await;
    world
        .db
        .script::<keys::Catalog>(async { panic!("on purpose") });
    world.db.script::<keys::Catalog>(std::future::pending());
    for expected in [STAND_IN, STAND_IN, RELOADED] {
        assert_eq!(catalog(&cache).await.unwrap(), expected);
        sleep(MINUTE).await;
    }
}

/// The provider has said that version 1 is no longer the answer.
async fn a_declined_answer_ends_the_stand_in(world: &World) {
    let cache = expired::<keys::Catalog>(world).await;
    world.db.set_caching(|loaded| loaded.uncached());
    assert_eq!(catalog(&cache).await.unwrap(), RELOADED);
    world.db.set_down(true);
    assert_failed(catalog(&cache).await);
}

async fn the_latest_expired_value_is_the_stand_in(world: &World) {
    let (cache, other) = (expired::<keys::Catalog>(world).await, world.cache().await);
    world
        .db
        .set_caching(|loaded| loaded.ttl(BRIEF).tag(&ItemId(1)));
    aged(BRIEF, catalog(&other)).await;
    world.db.set_down(true);
    assert_eq!(catalog(&cache).await.unwrap(), (2, true));
}

async fn a_stored_value_stands_in_when_the_local_tier_has_no_room(world: &World) {
    expired::<keys::Catalog>(world).await;
    let cache = world.builder().local_capacity(0).build().await.unwrap();
    world.db.set_down(true);
    assert_eq!(catalog(&cache).await.unwrap(), STAND_IN);
    cache.emit(item_changed(1)).await.unwrap();
    assert_failed(catalog(&cache).await);
}
