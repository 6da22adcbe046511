//! Reads and emits that overlap, in an order that the test fixes.

use futures_util::FutureExt;

use crate::support::*;

on!([memory, redis]:
    a_read_after_an_emit_does_not_take_the_load_that_it_overtook,
    an_overtaken_load_is_trusted_by_no_cache,
    a_load_overtaken_by_a_flush_is_not_kept,
    a_read_during_a_held_delete_is_not_served_after_the_emit,
    a_check_answered_before_an_emit_does_not_vouch_after_it,
    a_cached_absence_ends_without_a_notice,
    fresh_does_not_share_a_read_that_was_sent_before_it,
    an_old_local_source_never_reaches_the_store_in_a_derived_value,
    an_emit_during_a_derived_load_discards_it,
    an_emit_dropped_after_one_poll_still_invalidates,
);
on!([memory]: trust_counts_from_the_request_and_not_from_its_reply);

async fn a_read_after_an_emit_does_not_take_the_load_that_it_overtook(world: &World) {
    let cache = world.cache().await;
    let mut load = world.db.pause::<keys::Base>();
    let first = begin_read::<keys::Base>(&cache, org(1)).await;
    load.reached().await;
    world.db.write();
    cache.emit(org_changed(1)).await.unwrap();
    let second = begin_read::<keys::Base>(&cache, org(1)).await;
    load.resume();
    assert_eq!(second.version().await, 2);
    first.end().await.unwrap();
    assert_eq!(version(cache.base(&org(1))).await, 2);
    assert_eq!(version(world.cache().await.base(&org(1))).await, 2);
}

async fn an_overtaken_load_is_trusted_by_no_cache(world: &World) {
    let (loader, writer) = (world.cache().await, world.cache().await);
    world.drop_notices();
    let mut load = world.db.pause::<keys::Settings>();
    let first = begin_read::<keys::Settings>(&loader, ()).await;
    load.reached().await;
    world.db.write();
    writer
        .emit(events::SettingsChanged {})
        .await
        .unwrap()
        .settled()
        .await;
    let second = begin_read::<keys::Settings>(&loader, ()).await;
    load.resume();
    first.end().await.unwrap();
    assert_eq!(second.version().await, 2);
    assert_eq!(version(writer.settings()).await, 2);
}

async fn a_load_overtaken_by_a_flush_is_not_kept(world: &World) {
    let (loader, writer) = (world.cache().await, world.cache().await);
    let mut load = world.db.pause::<keys::Base>();
    let first = begin_read::<keys::Base>(&loader, org(1)).await;
    load.reached().await;
    world.db.write();
    writer.flush(&org(1)).await.unwrap();
    load.resume();
    first.end().await.unwrap();
    assert_eq!(version(writer.base(&org(1))).await, 2);
}

async fn a_read_during_a_held_delete_is_not_served_after_the_emit(world: &World) {
    let cache = world.cache().await;
    world.drop_notices();
    cache.base(&org(1)).await.unwrap();
    world.db.write();
    let delete = world.hold_delete();
    let emit = begin_emit(&cache, org_changed(1)).await;
    delete.reached().await;
    // In memory this read ends now, with the old value. On Redis it may queue behind the delete.
    let meanwhile = begin_read::<keys::Base>(&cache, org(1)).await;
    sleep(BRIEF).await;
    assert!(!emit.0.is_finished());
    drop(delete);
    emit.end().await;
    assert_eq!(version(cache.base(&org(1))).await, 2);
    meanwhile.end().await.unwrap();
}

async fn a_check_answered_before_an_emit_does_not_vouch_after_it(world: &World) {
    let cache = world.cache().await;
    world.cache().await.base(&org(1)).await.unwrap();
    let reply = world.hold_value_read();
    let early = begin_read::<keys::Base>(&cache, org(1)).await;
    reply.reached().await;
    world.db.write();
    let emit = begin_emit(&cache, org_changed(1)).await;
    sleep(BRIEF).await;
    drop(reply);
    emit.end().await;
    early.end().await.unwrap();
    assert_eq!(version(cache.base(&org(1))).await, 2);
}

async fn trust_counts_from_the_request_and_not_from_its_reply(world: &World) {
    let (reader, writer) = (world.cache().await, world.cache().await);
    world.drop_notices();
    writer.settings().await.unwrap();
    let reply = world.hold_value_read();
    let early = begin_read::<keys::Settings>(&reader, ()).await;
    reply.reached().await;
    world.db.write();
    writer
        .emit(events::SettingsChanged {})
        .await
        .unwrap()
        .settled()
        .await;
    drop(reply);
    assert_eq!(early.version().await, 1);
    assert_eq!(version(reader.settings()).await, 2);
}

async fn a_cached_absence_ends_without_a_notice(world: &World) {
    let cache = world.cache().await;
    assert_eq!(*cache.row(&org(1)).await.unwrap(), None);
    world.drop_notices();
    world.db.write();
    assert_eq!(*cache.row(&org(1)).await.unwrap(), None);
    cache.emit(org_changed(1)).await.unwrap();
    assert_eq!(*cache.row(&org(1)).await.unwrap(), Some(2));
}

async fn fresh_does_not_share_a_read_that_was_sent_before_it(world: &World) {
    let (reader, writer) = (world.polling_cache().await, world.cache().await);
    world.drop_notices();
    reader
        .get_many::<keys::Base>([1, 2].map(org))
        .await
        .unwrap();
    let fresh = |number| {
        let reader = reader.clone();
        begin(async move { reader.base(&org(number)).fresh().await })
    };
    let reply = world.hold_shared_read();
    let early = fresh(1).await;
    reply.reached().await;
    world.db.write();
    writer.flush_all().await.unwrap();
    let (same_entry, other_entry) = (fresh(1).await, fresh(2).await);
    sleep(BRIEF).await;
    drop(reply);
    assert_eq!(
        (same_entry.version().await, other_entry.version().await),
        (2, 2)
    );
    early.end().await.unwrap();
}

async fn an_old_local_source_never_reaches_the_store_in_a_derived_value(world: &World) {
    let (reader, writer) = (world.polling_cache().await, world.cache().await);
    world.drop_notices();
    reader.middle(&org(1)).await.unwrap();
    world.db.write();
    writer.emit(org_changed(1)).await.unwrap();
    assert_eq!(reader.base(&org(1)).peek().as_deref(), Some(&1));
    reader.top(&org(1)).await.unwrap();
    assert_eq!(version(writer.top(&org(1))).await, 2);
    assert_eq!(version(writer.middle(&org(1))).await, 2);
}

async fn an_emit_during_a_derived_load_discards_it(world: &World) {
    let (loader, writer) = (world.cache().await, world.cache().await);
    let mut load = world.db.pause::<keys::Middle>();
    let first = begin_read::<keys::Top>(&loader, org(1)).await;
    load.reached().await;
    world.db.write();
    writer.emit(org_changed(1)).await.unwrap();
    load.resume();
    first.end().await.unwrap();
    assert_eq!(version(writer.top(&org(1))).await, 2);
    assert_eq!(version(loader.top(&org(1)).fresh()).await, 2);
}

async fn an_emit_dropped_after_one_poll_still_invalidates(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    other.strict(&org(1)).await.unwrap();
    world.db.write();
    assert!(cache.emit(org_changed(1)).now_or_never().is_none());
    until("the new value", async || {
        version(other.strict(&org(1))).await == 2
    })
    .await;
}
