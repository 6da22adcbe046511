//! The testing kit itself.

use cache_runtime::Loaded;
use cache_runtime::testing::{Edge, Invalidation, accessor};

use crate::support::*;

on!([memory]:
    loads_are_recorded_in_order_for_all_caches,
    invalidations_and_events_are_recorded,
    edges_are_unexercised_until_an_emit_follows_them,
    the_store_can_be_taken_down_and_brought_back,
    dropped_notices_leave_other_caches_to_their_local_ttl,
    eviction_causes_a_reload_at_the_next_check,
    a_released_hold_pauses_nothing,
);

#[tokio::test]
async fn a_derived_provider_is_tested_with_no_cache() {
    let source: keys::Members = accessor(members());
    assert_eq!(source.by_user(&user(2)), Some(&members()[1]));
    assert!(!source.is_stand_in());
    let teams: keys::Teams = accessor(Db::default().teams(&org(1), &source).await.unwrap());
    assert_eq!(teams.group("sales").len(), 2);
    assert_eq!(teams.by_email("owner@example.com"), Some(&members()[3]));
}

#[tokio::test]
async fn what_a_dynamic_provider_chose_can_be_inspected() {
    let loaded = Db::default().search(&org(1), &7.into()).await.unwrap();
    assert_eq!((*loaded.value(), loaded.max_ttl()), (1, None));
    assert!(loaded.has_tag(&ItemId(7)));
    assert!(!loaded.has_tag(&ItemId(8)) && !loaded.has_tag(&SeatId(7)));
    assert_eq!(Loaded::new(1).ttl(MINUTE).max_ttl(), Some(MINUTE));
    assert_eq!(
        Loaded::new(1).uncached().ttl(MINUTE).max_ttl(),
        Some(Duration::ZERO)
    );
}

async fn loads_are_recorded_in_order_for_all_caches(world: &World) {
    let (store, cache, other) = (world.test_store(), world.cache().await, world.cache().await);
    cache.middle(&org(1)).await.unwrap();
    other.middle(&org(1)).await.unwrap();
    other.get_many::<keys::Echo>(seats([2, 1])).await.unwrap();
    let loads: Vec<_> = store.loads().iter().map(ToString::to_string).collect();
    assert_eq!(
        loads,
        [
            "base(org=org-1)",
            "middle(org=org-1)",
            "echo(org=org-1, seat=2)",
            "echo(org=org-1, seat=1)"
        ]
    );
    assert_eq!(store.loads_of::<keys::Echo>(), seats([2, 1]));
    assert_eq!(store.loads_of::<keys::Top>(), []);
    store.clear_record();
    assert_eq!(store.loads(), []);
}

async fn invalidations_and_events_are_recorded(world: &World) {
    let (store, cache) = (world.test_store(), world.cache().await);
    let sold = events::SeatsSold {
        org: org(1),
        seat: 1.into()..3.into(),
    };
    cache.emit(sold.clone()).await.unwrap();
    cache.plain(&org(1)).invalidate().await.unwrap();
    cache.flush_key::<keys::Plain>().await.unwrap();
    cache.flush(&user(1)).await.unwrap();
    cache.flush_all().await.unwrap();
    let org = ("org", "org-1".to_owned());
    let expected = [
        Invalidation::Event("seats.sold", vec![org.clone(), ("seat", "1..3".into())]),
        Invalidation::Entry("plain", vec![org]),
        Invalidation::Key("plain"),
        Invalidation::Id("user", "user-1".into()),
        Invalidation::Everything,
    ];
    assert_eq!(store.invalidations(), expected);
    assert_eq!(store.events::<Cache>(), [Event::from(sold)]);
    store.clear_record();
    assert!(store.invalidations().is_empty() && store.events::<Cache>().is_empty());
}

async fn edges_are_unexercised_until_an_emit_follows_them(world: &World) {
    let (store, cache) = (world.test_store(), world.cache().await);
    let mut expected = store.unexercised_edges::<Cache>();
    cache.emit(events::OrgClosed { org: org(1) }).await.unwrap();
    // The range and the fan-out are empty.
    cache
        .emit(events::SeatsSold {
            org: org(1),
            seat: 1.into()..1.into(),
        })
        .await
        .unwrap();
    cache
        .emit(events::AppChanged { app: 1.into() })
        .await
        .unwrap();
    store.clear_record();
    let left = store.unexercised_edges::<Cache>();
    expected.retain(|edge| !left.contains(edge));
    expected.sort();
    let followed = [
        Edge::Invalidates("app.changed", "settings"),
        Edge::Invalidates("seats.sold", "plain"),
        Edge::Flush("org.closed", "org"),
    ];
    assert_eq!(expected, followed);
    assert!(left.contains(&Edge::Invalidates("app.changed", "plain")));
}

async fn the_store_can_be_taken_down_and_brought_back(world: &World) {
    let (store, cache) = (world.test_store(), world.cache().await);
    cache
        .get_many::<keys::Plain>([1, 2].map(org))
        .await
        .unwrap();
    world.db.write();
    store.set_down(true);
    let receipt = cache.emit(org_changed(1)).await.unwrap();
    assert!(receipt.is_deferred() && cache.stats().breaker_open);
    assert_eq!(version(cache.plain(&org(1))).await, 2);
    store.set_down(false);
    sleep(ms(201)).await;
    assert!(!receipt.is_deferred() && !cache.stats().breaker_open);
    let other = world.cache().await;
    assert_eq!(
        [
            version(other.plain(&org(1))).await,
            version(other.plain(&org(2))).await
        ],
        [2, 1]
    );
}

async fn dropped_notices_leave_other_caches_to_their_local_ttl(world: &World) {
    let (reader, writer) = (world.cache().await, world.cache().await);
    reader.base(&org(1)).await.unwrap();
    for (dropped, seen) in [(true, 1), (false, 3)] {
        world.test_store().drop_notices(dropped);
        world.db.write();
        writer.emit(org_changed(1)).await.unwrap();
        sleep(ms(1)).await;
        assert_eq!(version(reader.base(&org(1))).await, seen);
    }
}

async fn eviction_causes_a_reload_at_the_next_check(world: &World) {
    let cache = world.cache().await;
    cache.base(&org(1)).await.unwrap();
    world.db.write();
    world.test_store().evict_all();
    assert_eq!(version(cache.base(&org(1))).await, 1);
    assert_eq!(version(cache.base(&org(1)).fresh()).await, 2);
}

async fn a_released_hold_pauses_nothing(world: &World) {
    let cache = world.cache().await;
    world
        .test_store()
        .hold(cache_runtime::testing::Step::Invalidation)
        .release();
    assert!(!cache.emit(org_changed(1)).await.unwrap().is_deferred());
}
