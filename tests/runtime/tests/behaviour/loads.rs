//! Providers that are shared, slow, failing or circular.

use std::error::Error as _;
use std::sync::Arc;

use futures_util::future::join_all;
use tokio::sync::Barrier;

use crate::support::*;

on!([memory, redis]:
    concurrent_readers_of_many_caches_share_one_load,
    loads_of_different_entries_overlap,
    aborting_the_first_caller_harms_nobody,
    a_panic_reaches_every_waiter_and_the_next_read_works,
    an_error_reaches_every_waiter_with_its_source_and_is_not_cached,
    a_provider_past_its_load_timeout_is_cancelled,
    a_provider_that_reads_its_own_entry_gets_an_error,
    a_source_that_reads_its_derived_entry_gets_an_error,
    a_cycle_entered_by_two_readers_is_an_error_for_both,
    providers_may_read_other_entries_and_share_them,
);
on!([redis]: a_value_that_takes_longer_than_a_lease_to_reach_redis_is_stored);
on!([memory]: a_load_slower_than_its_lease_is_still_the_only_one);

async fn readers(cache: &Cache, count: usize) -> Vec<Begun<Result<keys::Plain, Error>>> {
    join_all((0..count).map(|_| begin_read(cache, org(1)))).await
}

async fn share_one_load(world: &World, lasting: Duration) {
    let mut load = world.db.pause::<keys::Plain>();
    let mut reads = Vec::new();
    for cache in join_all((0..8).map(|_| world.cache())).await {
        reads.extend(readers(&cache, 50).await);
    }
    load.reached().await;
    sleep(lasting).await;
    load.resume();
    for read in reads {
        assert_eq!(read.version().await, 1);
    }
    assert_eq!(world.db.calls::<keys::Plain>(), 1);
}

async fn concurrent_readers_of_many_caches_share_one_load(world: &World) {
    share_one_load(world, BRIEF).await;
}

async fn a_load_slower_than_its_lease_is_still_the_only_one(world: &World) {
    share_one_load(world, ms(20_000)).await;
}

async fn loads_of_different_entries_overlap(world: &World) {
    let (cache, all_loading) = (world.cache().await, Arc::new(Barrier::new(100)));
    for _ in 0..100 {
        let all_loading = Arc::clone(&all_loading);
        world.db.script::<keys::Plain>(async move {
            all_loading.wait().await;
            Ok(())
        });
    }
    for read in
        join_all((0..100).map(|number| begin_read::<keys::Plain>(&cache, org(number)))).await
    {
        assert_eq!(read.version().await, 1);
    }
}

async fn aborting_the_first_caller_harms_nobody(world: &World) {
    let cache = world.cache().await;
    let mut load = world.db.pause::<keys::Plain>();
    let mut reads = readers(&cache, 5).await;
    load.reached().await;
    let first = reads.remove(0).0;
    first.abort();
    assert!(first.await.unwrap_err().is_cancelled());
    load.resume();
    for read in reads {
        assert_eq!(read.version().await, 1);
    }
    assert_eq!(world.db.calls::<keys::Plain>(), 1);
}

async fn a_panic_reaches_every_waiter_and_the_next_read_works(world: &World) {
    let cache = world.cache().await;
    world
        .db
        .script::<keys::Plain>(async { panic!("on purpose") });
    for read in readers(&cache, 10).await {
        let error = read.end().await.unwrap_err();
        assert!(
            matches!(error, Error::Panicked { key: "plain", .. }),
            "{error}"
        );
    }
    assert_eq!(version(cache.plain(&org(1))).await, 1);
    assert_eq!(world.db.calls::<keys::Plain>(), 2);
}

async fn an_error_reaches_every_waiter_with_its_source_and_is_not_cached(world: &World) {
    let cache = world.cache().await;
    world.db.script::<keys::Plain>(async { Err(DbDown.into()) });
    for read in readers(&cache, 10).await {
        let error = read.end().await.unwrap_err();
        assert_eq!(
            error.to_string(),
            "the provider of `plain` failed: the database is down"
        );
        assert!(error.source().unwrap().is::<DbDown>());
    }
    assert_eq!(version(cache.plain(&org(1))).await, 1);
    assert_eq!(world.db.calls::<keys::Plain>(), 2);
}

async fn a_provider_past_its_load_timeout_is_cancelled(world: &World) {
    let cache = world.cache().await;
    let load = world.db.pause::<keys::Hasty>();
    let error = cache.hasty(&org(1)).await.unwrap_err();
    assert!(
        matches!(error, Error::Timeout { key: "hasty", after, .. } if after == ms(100)),
        "{error}"
    );
    load.cancelled().await;
    assert_eq!(version(cache.hasty(&org(1))).await, 1);
}

/// Makes the next load of `K` read `Other`, once all loads that share `meeting` have begun.
fn reads_inside<K, Other>(world: &World, cache: &Cache, meeting: &Arc<Barrier>)
where
    K: Key,
    Other: Key<Schema = Cache, Ids = OrgId>,
{
    let (cache, meeting) = (cache.clone(), Arc::clone(meeting));
    world.db.script::<K>(async move {
        meeting.wait().await;
        cache.get::<Other>(&org(1)).await?;
        Ok(())
    });
}

#[track_caller]
fn assert_cycle<K: Key>(read: Result<K, Error>) {
    let error = read.unwrap_err();
    let mut causes = std::iter::successors(error.source(), |cause| (*cause).source());
    assert!(
        causes.any(|cause| matches!(cause.downcast_ref(), Some(Error::Cycle { .. }))),
        "{error}"
    );
    assert!(error.to_string().contains("reads its own entry"), "{error}");
}

async fn a_provider_that_reads_its_own_entry_gets_an_error(world: &World) {
    let cache = world.cache().await;
    reads_inside::<keys::Plain, keys::Plain>(world, &cache, &Arc::new(Barrier::new(1)));
    assert_cycle(cache.plain(&org(1)).await);
    assert_eq!(version(cache.plain(&org(1))).await, 1);
}

async fn a_source_that_reads_its_derived_entry_gets_an_error(world: &World) {
    let cache = world.cache().await;
    reads_inside::<keys::Base, keys::Top>(world, &cache, &Arc::new(Barrier::new(1)));
    assert_cycle(cache.top(&org(1)).await);
    reads_inside::<keys::Base, keys::Top>(world, &cache, &Arc::new(Barrier::new(1)));
    assert_cycle(cache.base(&org(1)).await);
}

async fn a_cycle_entered_by_two_readers_is_an_error_for_both(world: &World) {
    let (cache, meeting, org) = (world.cache().await, Arc::new(Barrier::new(2)), org(1));
    reads_inside::<keys::Plain, keys::Strict>(world, &cache, &meeting);
    reads_inside::<keys::Strict, keys::Plain>(world, &cache, &meeting);
    let (plain, strict) = tokio::join!(cache.plain(&org), cache.strict(&org));
    assert_cycle(plain);
    assert_cycle(strict);
}

async fn providers_may_read_other_entries_and_share_them(world: &World) {
    let (cache, meeting, org) = (world.cache().await, Arc::new(Barrier::new(2)), org(1));
    reads_inside::<keys::Plain, keys::Base>(world, &cache, &meeting);
    reads_inside::<keys::Strict, keys::Base>(world, &cache, &meeting);
    assert_eq!(
        tokio::join!(version(cache.plain(&org)), version(cache.strict(&org))),
        (1, 1)
    );
    assert_eq!(world.db.calls::<keys::Base>(), 1);
}

/// As a large value on a slow link does. It arrives well within the Redis timeout.
async fn a_value_that_takes_longer_than_a_lease_to_reach_redis_is_stored(world: &World) {
    let cache = world.cache().await;
    world.db.set_blob_len(8 << 20);
    let upload = world
        .proxy()
        .hold_request(|command| command.args.iter().any(|arg| arg.len() > 8 << 20));
    let read = begin_read::<keys::Blob>(&cache, (org(1), 1.into())).await;
    upload.wait_until_held_async().await;
    sleep(ms(3500)).await;
    upload.release();
    read.end().await.unwrap();
    world.cache().await.blob(&org(1), &1.into()).await.unwrap();
    assert_eq!(world.db.calls::<keys::Blob>(), 1);
}
