//! Reading an entry, and the operations on it.

use cache_harness::Links;
use cache_runtime::Handle;

use crate::support::*;

on!([memory, redis]:
    a_value_is_loaded_once_for_all_caches,
    namespaces_share_nothing,
    fresh_sees_an_emit_whose_notice_was_lost,
    fresh_does_not_reload_a_valid_value,
    a_local_ttl_of_zero_checks_every_read,
    peek_gives_only_a_valid_local_copy,
    a_settled_receipt_holds_for_caches_that_heard_nothing,
    local_only_values_are_loaded_by_each_cache_and_invalidated_by_any,
    generic_code_reads_any_key,
);
on!([redis]: local_only_values_never_reach_redis, a_hit_and_a_peek_send_nothing);
on!([memory]: a_receipt_settles_after_the_longest_local_ttl_that_it_reaches, a_bad_namespace_is_refused, replica_lag_repeats_the_invalidation);

async fn a_value_is_loaded_once_for_all_caches(world: &World) {
    for cache in [world.cache().await, world.cache().await] {
        for _ in 0..3 {
            assert_eq!(version(cache.plain(&org(1))).await, 1);
            world.db.write();
        }
    }
    assert_eq!(world.db.calls::<keys::Plain>(), 1);
}

async fn namespaces_share_nothing(world: &World) {
    let here = world.cache().await;
    let elsewhere = world
        .builder()
        .namespace("elsewhere")
        .build()
        .await
        .unwrap();
    assert_eq!(version(here.strict(&org(1))).await, 1);
    world.db.write();
    assert_eq!(version(elsewhere.strict(&org(1))).await, 2);
    elsewhere.flush_all().await.unwrap();
    assert_eq!(version(here.strict(&org(1))).await, 1);
}

async fn a_bad_namespace_is_refused(world: &World) {
    for namespace in ["", "a{b}", "a*", "a b", &"n".repeat(129)] {
        let error = world
            .builder()
            .namespace(namespace)
            .build()
            .await
            .unwrap_err();
        assert!(error.to_string().contains("the namespace"), "{error}");
    }
}

async fn fresh_sees_an_emit_whose_notice_was_lost(world: &World) {
    let (reader, writer) = (world.polling_cache().await, world.cache().await);
    world.drop_notices();
    assert_eq!(version(reader.base(&org(1))).await, 1);
    world.db.write();
    writer.emit(org_changed(1)).await.unwrap();
    assert_eq!(version(reader.base(&org(1))).await, 1);
    assert_eq!(version(reader.base(&org(1)).fresh()).await, 2);
    assert_eq!(version(reader.base(&org(1))).await, 2);
}

async fn fresh_does_not_reload_a_valid_value(world: &World) {
    let cache = world.cache().await;
    assert_eq!(version(cache.base(&org(1)).fresh()).await, 1);
    world.db.write();
    assert_eq!(version(cache.base(&org(1)).fresh()).await, 1);
}

async fn a_local_ttl_of_zero_checks_every_read(world: &World) {
    let (reader, writer) = (world.cache().await, world.cache().await);
    world.drop_notices();
    for expected in 1..=3 {
        assert_eq!(version(reader.strict(&org(1))).await, expected);
        assert!(reader.strict(&org(1)).peek().is_none());
        world.db.write();
        writer.emit(org_changed(1)).await.unwrap();
    }
}

async fn peek_gives_only_a_valid_local_copy(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    let peek = |cache: &Cache| cache.base(&org(1)).peek().map(|value| *value);
    assert_eq!(peek(&cache), None);
    assert_eq!(world.db.calls::<keys::Base>(), 0);
    cache.base(&org(1)).await.unwrap();
    assert_eq!((peek(&cache), peek(&other)), (Some(1), None));
    cache.emit(org_changed(1)).await.unwrap();
    assert_eq!(peek(&cache), None);
}

async fn a_hit_and_a_peek_send_nothing(world: &World) {
    let cache = world.cache().await;
    cache.base(&org(1)).await.unwrap();
    // After these the new entry is tracked, and needs no read in the background.
    for _ in 0..2 {
        cache.base(&org(1)).fresh().await.unwrap();
    }
    world.proxy().reset_traffic();
    cache.base(&org(1)).await.unwrap();
    assert!(cache.base(&org(2)).peek().is_none());
    // Whatever those two sent would be ahead of this.
    cache.settings().await.unwrap();
    let commands = world.proxy().traffic(Links::Commands).commands;
    assert!(commands.iter().any(|command| command.mentions("settings")));
    assert!(
        !commands.iter().any(|command| command.mentions("base")),
        "{commands:?}"
    );
}

async fn a_settled_receipt_holds_for_caches_that_heard_nothing(world: &World) {
    let (reader, writer) = (world.cache().await, world.cache().await);
    world.drop_notices();
    reader.settings().await.unwrap();
    world.db.write();
    let receipt = writer.emit(events::SettingsChanged {}).await.unwrap();
    assert!(!receipt.is_deferred());
    receipt.settled().await;
    assert_eq!(version(reader.settings()).await, 2);
}

async fn a_receipt_settles_after_the_longest_local_ttl_that_it_reaches(world: &World) {
    let cache = world.cache().await;
    let events: [(Event, Duration); 2] = [
        (events::SettingsChanged {}.into(), ms(100)),
        (org_changed(1).into(), 10 * MINUTE),
    ];
    for (event, local_ttl) in events {
        let start = tokio::time::Instant::now();
        cache.emit(event).await.unwrap().settled().await;
        assert_eq!(start.elapsed(), local_ttl);
    }
}

async fn replica_lag_repeats_the_invalidation(world: &World) {
    let cache = world.builder().replica_lag(MINUTE).build().await.unwrap();
    let receipt = cache.emit(events::SettingsChanged {}).await.unwrap();
    assert_eq!(version(cache.settings()).await, 1);
    // Only now does the write reach the replica.
    world.db.write();
    receipt.settled().await;
    assert_eq!(version(cache.settings()).await, 2);
}

async fn local_only_values_are_loaded_by_each_cache_and_invalidated_by_any(world: &World) {
    let (first, second) = (world.cache().await, world.cache().await);
    let secret = async |cache: &Cache| {
        let secret: &Secret = &cache.secret(&org(1)).fresh().await.unwrap();
        secret.0.clone()
    };
    world.drop_notices();
    assert_eq!(secret(&first).await, "classified-1");
    world.db.write();
    assert_eq!(secret(&second).await, "classified-2");
    assert_eq!(secret(&first).await, "classified-1");
    second.emit(org_changed(1)).await.unwrap();
    assert_eq!(secret(&first).await, "classified-2");
    assert!(
        (100_000..101_000).contains(&first.stats().local_bytes),
        "it counts as its `weight`"
    );
}

async fn local_only_values_never_reach_redis(world: &World) {
    let cache = world.cache().await;
    let secret = cache.secret(&org(1)).await.unwrap();
    assert_eq!(format!("{secret:?}"), "Secret(..)");
    cache.members(&org(1)).await.unwrap();
    cache.shutdown().await.unwrap();
    let commands = world.proxy().traffic(Links::All).commands;
    let sent = |text: &str| commands.iter().any(|command| command.mentions(text));
    assert!(
        sent("desk@example.com"),
        "other values can be seen in the traffic"
    );
    assert!(!sent("classified"));
}

async fn generic_code_reads_any_key(world: &World) {
    async fn reload<K: Key>(cache: &Handle<K::Schema>, ids: K::Ids) -> (&'static str, K) {
        cache.get::<K>(&ids).invalidate().await.unwrap();
        (K::NAME, cache.get::<K>(&ids).await.unwrap())
    }
    let cache = world.cache().await;
    cache.profile(&org(1), &user(1)).await.unwrap();
    world.db.write();
    let (name, value) = reload::<keys::Settings>(&cache, ()).await;
    assert_eq!((name, *value), ("settings", 2));
    let (name, value) = reload::<keys::Members>(cache.handle(), org(1)).await;
    assert_eq!((name, value.count()), ("members", 4));
    let (name, value) = reload::<keys::Profile>(&cache, (org(1), user(1))).await;
    assert_eq!((name, *value), ("profile", 2));
    assert_eq!(version(cache.profile(&org(1), &user(1))).await, 2);
}
