//! Keys that are made from other keys.

use crate::support::*;

on!([memory, redis]:
    what_reaches_a_source_reaches_all_that_derive_from_it,
    invalidating_a_derived_entry_leaves_its_source,
    sources_come_in_order_and_may_have_fewer_ids,
    a_derived_value_expires_with_its_source,
    a_failing_source_fails_the_read_without_calling_the_provider,
);
on!([memory]: a_derived_value_gets_only_what_is_left_of_its_sources_life);

async fn what_reaches_a_source_reaches_all_that_derive_from_it(world: &World) {
    let (cache, orgs) = (world.cache().await, [1, 2].map(org));
    let emit = cache.emit(org_changed(1));
    assert_eq!(
        world.reloads::<keys::Top, _>(&cache, &orgs, emit).await,
        [org(1)]
    );
    let invalidate = cache.base(&orgs[1]).invalidate();
    assert_eq!(
        world
            .reloads::<keys::Top, _>(&cache, &orgs, invalidate)
            .await,
        [org(2)]
    );
    let flush = cache.flush_key::<keys::Base>();
    assert_eq!(
        world.reloads::<keys::Top, _>(&cache, &orgs, flush).await,
        orgs
    );
}

async fn invalidating_a_derived_entry_leaves_its_source(world: &World) {
    let (cache, db) = (world.cache().await, &world.db);
    cache.top(&org(1)).await.unwrap();
    cache.middle(&org(1)).invalidate().await.unwrap();
    cache.top(&org(1)).await.unwrap();
    assert_eq!(
        [
            db.calls::<keys::Base>(),
            db.calls::<keys::Middle>(),
            db.calls::<keys::Top>()
        ],
        [1, 2, 2]
    );
}

async fn sources_come_in_order_and_may_have_fewer_ids(world: &World) {
    let cache = world.cache().await;
    let summary = async |o, u| *cache.summary(&org(o), &user(u)).await.unwrap();
    assert_eq!(
        [
            summary(1, 1).await,
            summary(1, 2).await,
            summary(2, 1).await
        ],
        [(1, 1); 3]
    );
    world.db.write();
    cache.emit(org_changed(1)).await.unwrap();
    assert_eq!(
        [
            summary(1, 1).await,
            summary(1, 2).await,
            summary(2, 1).await
        ],
        [(1, 2), (1, 2), (1, 1)]
    );
    world.db.write();
    cache.emit(events::SettingsChanged {}).await.unwrap();
    assert_eq!([summary(1, 1).await, summary(2, 1).await], [(3, 2), (3, 1)]);
}

async fn a_derived_value_expires_with_its_source(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    world.db.set_caching(|loaded| loaded.ttl(BRIEF));
    aged(BRIEF, cache.get_many::<keys::Invoice>([1, 2].map(org))).await;
    world.db.write();
    assert_eq!(version(cache.invoice(&org(1))).await, 2);
    assert_eq!(version(other.invoice(&org(2))).await, 2);
}

async fn a_derived_value_gets_only_what_is_left_of_its_sources_life(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    cache.base(&org(1)).await.unwrap();
    world.db.write();
    sleep(59 * MINUTE).await;
    assert_eq!(version(other.top(&org(1))).await, 1);
    sleep(MINUTE - ms(1)).await;
    assert_eq!(version(cache.top(&org(1))).await, 1);
    sleep(ms(1)).await;
    assert_eq!(version(cache.top(&org(1))).await, 2);
    assert_eq!(version(other.top(&org(1))).await, 2);
}

async fn a_failing_source_fails_the_read_without_calling_the_provider(world: &World) {
    let cache = world.cache().await;
    world.db.script::<keys::Base>(async { Err(DbDown.into()) });
    let error = cache.top(&org(1)).await.unwrap_err();
    assert!(
        matches!(error, Error::Provider { key: "base", .. }),
        "{error}"
    );
    assert_eq!(world.db.calls::<keys::Middle>(), 0);
    assert_eq!(version(cache.top(&org(1))).await, 1);
}
