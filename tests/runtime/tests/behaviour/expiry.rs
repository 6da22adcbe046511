//! `ttl`, `jitter`, and what the provider of a `dynamic` key may choose.

use cache_runtime::Loaded;

use crate::support::*;

on!([memory]:
    a_value_lives_for_its_ttl_on_every_cache,
    jitter_spreads_expiry_over_its_share_of_the_ttl,
    a_provider_cannot_lengthen_the_ttl,
);
on!([memory, redis, cluster]:
    a_provider_can_shorten_the_ttl,
    a_declined_value_is_not_cached_nor_is_what_derives_from_it,
    a_declined_value_is_not_given_to_a_reader_who_came_later,
    a_declined_value_does_not_keep_another_cache_waiting,
);

async fn a_value_lives_for_its_ttl_on_every_cache(world: &World) {
    let (loader, other) = (world.cache().await, world.cache().await);
    loader.base(&org(1)).await.unwrap();
    world.db.write();
    sleep(HOUR - ms(1)).await;
    assert_eq!(version(loader.base(&org(1))).await, 1);
    assert_eq!(version(other.base(&org(1))).await, 1);
    sleep(ms(1)).await;
    assert!(other.base(&org(1)).peek().is_none());
    assert_eq!(version(other.base(&org(1))).await, 2);
    assert_eq!(version(loader.base(&org(1))).await, 2);
}

async fn jitter_spreads_expiry_over_its_share_of_the_ttl(world: &World) {
    let (cache, orgs) = (world.cache().await, (0..200).map(org).collect::<Vec<_>>());
    cache.get_many::<keys::Jittery>(&orgs).await.unwrap();
    world.db.write();
    let expired_after = async |wait| {
        sleep(wait).await;
        let values = cache.get_many::<keys::Jittery>(&orgs).await.unwrap();
        values.iter().filter(|value| ***value == 2).count()
    };
    assert_eq!(expired_after(ms(49_999)).await, 0);
    // Eight standard deviations either way.
    let halfway = expired_after(ms(25_001)).await;
    assert!((43..=157).contains(&halfway), "{halfway}");
    assert_eq!(expired_after(ms(25_000)).await, 200);
}

async fn a_provider_cannot_lengthen_the_ttl(world: &World) {
    let cache = world.cache().await;
    world.db.set_caching(|loaded| loaded.ttl(Duration::MAX));
    cache.quote(&org(1)).await.unwrap();
    world.db.write();
    sleep(HOUR - ms(1)).await;
    assert_eq!(version(cache.quote(&org(1))).await, 1);
    sleep(ms(1)).await;
    assert_eq!(version(cache.quote(&org(1))).await, 2);
}

async fn a_provider_can_shorten_the_ttl(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    world.db.set_caching(|loaded| loaded.ttl(10 * MINUTE));
    cache.quote(&org(3)).await.unwrap();
    world.db.set_caching(|loaded| loaded.ttl(BRIEF));
    aged(BRIEF, cache.get_many::<keys::Quote>([1, 2].map(org))).await;
    world.db.write();
    assert_eq!(version(cache.quote(&org(1))).await, 2);
    assert_eq!(version(other.quote(&org(2))).await, 2);
    assert_eq!(version(other.quote(&org(3))).await, 1);
}

async fn a_declined_value_is_not_cached_nor_is_what_derives_from_it(world: &World) {
    let caches = [world.cache().await, world.cache().await];
    let ways: [fn(Loaded<u64>) -> Loaded<u64>; 2] =
        [Loaded::uncached, |loaded| loaded.ttl(Duration::ZERO)];
    for decline in ways {
        world.db.set_caching(decline);
        for cache in caches.iter().chain(&caches) {
            world.db.write();
            assert_eq!(version(cache.quote(&org(1))).await, world.db.version());
            world.db.write();
            assert_eq!(version(cache.invoice(&org(1))).await, world.db.version());
            assert_eq!(cache.stats().local_entries, 0);
        }
    }
}

async fn a_declined_value_is_not_given_to_a_reader_who_came_later(world: &World) {
    let cache = world.cache().await;
    world.db.set_caching(Loaded::uncached);
    let mut load = world.db.pause::<keys::Quote>();
    let first = begin_read::<keys::Quote>(&cache, org(1)).await;
    load.reached().await;
    world.db.write();
    let later = begin_read::<keys::Quote>(&cache, org(1)).await;
    load.resume();
    assert_eq!((first.version().await, later.version().await), (1, 2));
}

async fn a_declined_value_does_not_keep_another_cache_waiting(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    world.db.set_caching(Loaded::uncached);
    let mut load = world.db.pause::<keys::Quote>();
    let first = begin_read::<keys::Quote>(&cache, org(1)).await;
    load.reached().await;
    world.db.write();
    let waiting = begin_read::<keys::Quote>(&other, org(1)).await;
    sleep(BRIEF).await;
    load.resume();
    assert_eq!((first.version().await, waiting.version().await), (1, 2));
}
