//! A thread's short cut to the values that it has read must break no rule of a read.

use std::sync::mpsc;

use allocation_counter::measure;
use cache_runtime::RedisConfig;
use futures_util::FutureExt;

use crate::support::*;

on!([memory]:
    steady_reads_end_with_local_ttl_when_the_store_is_silent,
    steady_reads_end_with_the_entry,
    a_copy_that_a_fresh_read_has_replaced_is_not_served_again,
    an_entry_in_use_outlasts_a_scan,
    caches_on_one_thread_keep_their_own_values,
    hits_on_more_entries_than_a_thread_remembers_are_right_and_allocate_nothing,
);

/// Polls once, and gives the value if the local tier had it.
fn at_once<K: Versioned>(read: Read<'_, K>) -> Option<u64> {
    read.now_or_never().map(|value| *value.unwrap())
}

async fn steady_reads_end_with_local_ttl_when_the_store_is_silent(world: &World) {
    let (cache, org) = (world.cache().await, org(1));
    cache.plain(&org).await.unwrap();
    let _check = world.hold_shared_read();
    for millis in 0..=100 {
        assert_eq!(
            at_once(cache.plain(&org)).is_some(),
            millis < 100,
            "{millis} ms"
        );
        sleep(ms(1)).await;
    }
}

async fn steady_reads_end_with_the_entry(world: &World) {
    let (cache, org) = (world.cache().await, org(1));
    world.db.set_caching(|loaded| loaded.ttl(ms(30)));
    cache.quote(&org).await.unwrap();
    for millis in 0..=30 {
        assert_eq!(
            at_once(cache.quote(&org)).is_some(),
            millis < 30,
            "{millis} ms"
        );
        sleep(ms(1)).await;
    }
}

async fn a_copy_that_a_fresh_read_has_replaced_is_not_served_again(world: &World) {
    let (cache, other, org) = (world.cache().await, world.cache().await, org(1));
    world.drop_notices();
    let _kept_alive = cache.base(&org).await.unwrap();
    world.db.write();
    other.emit(org_changed(1)).await.unwrap();
    for _ in 0..3 {
        assert_eq!(at_once(cache.base(&org)), Some(1));
    }
    assert_eq!(version(cache.base(&org).fresh()).await, 2);
    assert_eq!(at_once(cache.base(&org)), Some(2));
}

async fn an_entry_in_use_outlasts_a_scan(world: &World) {
    let cache = world
        .builder()
        .local_capacity(200_000)
        .build()
        .await
        .unwrap();
    cache.base(&org(0)).await.unwrap();
    // Each is read twice, so that it competes with the hot one.
    for number in (2..6000).map(|read| read / 2) {
        cache.base(&org(number)).await.unwrap();
        assert_eq!(at_once(cache.base(&org(0))), Some(1), "after {number}");
    }
    assert!(cache.stats().key("base").unwrap().evictions > 2000);
}

async fn caches_on_one_thread_keep_their_own_values(world: &World) {
    let first = world.cache().await;
    let second = world.builder().namespace("second").build().await.unwrap();
    first.base(&org(1)).await.unwrap();
    world.db.write();
    second.base(&org(1)).await.unwrap();
    for _ in 0..3 {
        assert_eq!(
            [&first, &second].map(|cache| at_once(cache.base(&org(1)))),
            [Some(1), Some(2)]
        );
    }
}

async fn hits_on_more_entries_than_a_thread_remembers_are_right_and_allocate_nothing(
    world: &World,
) {
    let (cache, ids) = (world.cache().await, seats(0..5000));
    for ids in &ids {
        cache.get::<keys::Slot>(ids).await.unwrap();
        world.db.write();
    }
    for _ in 0..3 {
        let reads = measure(|| {
            for (ids, expected) in ids
                .iter()
                .chain(ids.iter().rev())
                .zip((1..=5000).chain((1..=5000).rev()))
            {
                assert_eq!(at_once(cache.get::<keys::Slot>(ids)), Some(expected));
            }
        });
        assert_eq!(reads.count_total, 0);
        sleep(ms(600)).await;
    }
}

#[test]
fn an_evicted_value_is_freed_while_a_thread_that_read_it_is_idle() {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().start_paused(true).build().unwrap();
    let db = Db::default();
    db.set_blob_len(1_000_000);
    let builder = Cache::builder(db).memory(0).local_capacity(16_000_000);
    let cache = runtime.block_on(builder.build()).unwrap();
    let ((ask, asked), (answer, answered)) = (mpsc::channel(), mpsc::channel());
    std::thread::scope(|scope| {
        let reader = &cache;
        scope.spawn(move || {
            for ids in asked {
                let hit = |_| reader.get::<keys::Blob>(&ids).now_or_never().is_some();
                answer.send((0..3).all(hit)).unwrap();
            }
        });
        let kept = measure(|| {
            for ids in seats(0..100) {
                runtime.block_on(cache.get::<keys::Blob>(&ids)).unwrap();
                ask.send(ids).unwrap();
                assert!(answered.recv().unwrap());
            }
        });
        drop(ask);
        assert!(kept.bytes_current < 17_000_000, "{kept:?}");
    });
}

/// The runtime's one thread is blocked, so nothing of the cache's runs.
#[test]
fn a_stalled_runtime_does_not_extend_local_ttl() {
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    let runtime = runtime.worker_threads(1).enable_all().build().unwrap();
    // Unlike the memory store, a test store may be changed by other caches.
    let builder = Cache::builder(Db::default()).test_store(&Default::default());
    let (cache, org) = (runtime.block_on(builder.build()).unwrap(), org(1));
    // A read from outside the runtime would move the cache's tasks to threads that do run.
    let _inside = runtime.enter();
    let hot = || (0..3).all(|_| at_once(cache.plain(&org)).is_some());
    while !hot() {
        runtime.block_on(cache.plain(&org)).unwrap();
    }
    let ((stall, stalled), (_release, released)) = (mpsc::channel(), mpsc::channel::<()>());
    runtime.spawn(async move {
        stall.send(()).unwrap();
        released.recv()
    });
    stalled.recv().unwrap();
    let start = std::time::Instant::now();
    while start.elapsed() < ms(100) {
        at_once(cache.plain(&org));
    }
    assert_eq!(at_once(cache.plain(&org)), None);
}

#[test]
fn the_hits_of_all_threads_add_up_even_after_they_have_ended() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let (cache, org) = (
        runtime
            .block_on(Cache::builder(Db::default()).build())
            .unwrap(),
        org(1),
    );
    runtime.block_on(cache.base(&org)).unwrap();
    for _ in 0..3 {
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    (0..10_000).for_each(|_| assert_eq!(at_once(cache.base(&org)), Some(1)))
                });
            }
        });
    }
    assert_eq!(cache.stats().key("base").unwrap().local_hits, 120_000);
}

#[test]
fn a_caller_needs_no_timers_or_sockets_of_its_own() {
    let (redis, db, org) = (cache_harness::Redis::start(), Db::default(), org(1));
    let own = tokio::runtime::Runtime::new().unwrap();
    let patient = RedisConfig::from(redis.url()).timeout(cache_harness::DEADLINE);
    let cache = own
        .block_on(Cache::builder(db.clone()).redis(patient).build())
        .unwrap();
    db.set_caching(|loaded| loaded.ttl(BRIEF));
    own.block_on(aged(BRIEF, cache.catalog(&org)));
    db.set_down(true);
    let bare = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    bare.block_on(async {
        assert!(cache.catalog(&org).fresh().await.unwrap().is_stand_in());
        cache.emit(org_changed(1)).await.unwrap();
        let token = cache.invite().issue(&org, &7).await.unwrap().to_string();
        assert_eq!(cache.invite().consume(&org, &token).await.unwrap(), Some(7));
    });
}

#[test]
fn a_value_that_two_threads_keep_hot_is_invalidated_and_freed_like_any_other() {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().start_paused(true).build().unwrap();
    let (db, ids) = (Db::default(), (org(1), SeatId(1)));
    db.set_blob_len(5_000_000);
    let cache = runtime
        .block_on(Cache::builder(db.clone()).memory(0).build())
        .unwrap();
    let read = || {
        cache
            .get::<keys::Blob>(&ids)
            .now_or_never()
            .map(|blob| blob.unwrap().len())
    };
    let heat = || {
        let _clock = runtime.enter();
        assert!((0..100).all(|_| read() == Some(5_000_000)));
    };
    let kept = measure(|| {
        runtime.block_on(cache.get::<keys::Blob>(&ids)).unwrap();
        let mut allocations = Vec::new();
        for _ in 0..5 {
            allocations.push(measure(heat).count_total);
            std::thread::scope(|scope| scope.spawn(heat).join().unwrap());
            runtime.block_on(async { sleep(MINUTE / 30).await });
        }
        assert_eq!(allocations, [0; 5]);

        db.set_blob_len(1);
        runtime.block_on(async {
            cache.emit(org_changed(1)).await.unwrap();
            assert_eq!(cache.get::<keys::Blob>(&ids).await.unwrap().len(), 1);
        });
    });
    assert!(kept.bytes_current < 1_000_000, "{kept:?}");
}
