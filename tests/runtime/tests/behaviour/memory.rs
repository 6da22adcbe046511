//! What a cache allocates, and the default store, which is in memory. Counts are per thread.

use allocation_counter::measure;
use futures_util::FutureExt;

use crate::support::*;

on!([memory, redis]: a_local_hit_allocates_nothing);

async fn a_local_hit_allocates_nothing(world: &World) {
    let (cache, org, user) = (world.cache().await, org(1), user(1));
    let (account, seat) = (AccountId::default(), SeatId(1));
    let read = async || {
        let members = cache.members(&org).await.unwrap();
        assert!(members.by_user(&user).is_some());
        assert_eq!(members.by_team("sales").count(), 2);
        assert!(cache.members(&org).peek().is_some());
        assert_eq!(*cache.balance(&account).await.unwrap(), 1);
        assert_eq!(*cache.page(&org, &seat).await.unwrap(), 1);
    };
    assert!(
        measure(|| drop(cache.base(&org).now_or_never())).count_total > 0,
        "a miss is counted"
    );
    read().await;
    assert_eq!(measure(|| read().now_or_never().unwrap()).count_total, 0);
}

/// The bytes that `work` leaves allocated, on a new cache with these bounds that is still alive.
fn bytes_kept(store: u64, local: u64, work: impl AsyncFnOnce(&Cache)) -> i64 {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().start_paused(true).build().unwrap();
    let db = Db::default();
    db.set_blob_len(100_000);
    let cache = runtime
        .block_on(
            Cache::builder(db)
                .memory(store)
                .local_capacity(local)
                .build(),
        )
        .unwrap();
    // A thread's first read makes its table, whose size is fixed.
    runtime.block_on(cache.settings()).unwrap();
    measure(|| runtime.block_on(work(&cache))).bytes_current
}

/// Twenty megabytes.
async fn read_blobs(cache: &Cache) {
    for ids in seats(0..200) {
        assert_eq!(cache.get::<keys::Blob>(&ids).await.unwrap().len(), 100_000);
    }
}

#[test]
fn the_memory_store_keeps_within_its_capacity() {
    let kept = bytes_kept(2_000_000, 0, read_blobs);
    assert!((1_000_000..2_500_000).contains(&kept), "{kept}");
}

#[test]
fn expired_values_are_freed_without_being_read() {
    assert!(bytes_kept(1 << 28, 1 << 26, read_blobs) > 40_000_000);
    let kept = bytes_kept(1 << 28, 1 << 26, async |cache| {
        read_blobs(cache).await;
        sleep(HOUR + MINUTE).await;
        assert_eq!(cache.stats().local_entries, 0);
    });
    assert!(kept < 500_000, "{kept}");
}

#[tokio::test(start_paused = true)]
async fn the_default_store_caches_invalidates_and_expires() {
    let db = Db::default();
    let cache = Cache::builder(db.clone()).build().await.unwrap();
    assert_eq!(version(cache.top(&org(1))).await, 1);
    db.write();
    assert_eq!(version(cache.top(&org(1)).fresh()).await, 1);
    assert!(!cache.emit(org_changed(1)).await.unwrap().is_deferred());
    assert_eq!(version(cache.top(&org(1))).await, 2);
    db.write();
    sleep(HOUR).await;
    assert_eq!(version(cache.top(&org(1))).await, 3);
}

#[tokio::test(start_paused = true)]
async fn reads_stay_right_when_nothing_fits() {
    for bytes in [0, 1, 500, 2_000] {
        let db = Db::default();
        let cache = Cache::builder(db.clone())
            .memory(bytes)
            .local_capacity(bytes)
            .build()
            .await
            .unwrap();
        let start = tokio::time::Instant::now();
        for expected in 1..=3 {
            assert_eq!(version(cache.page(&org(1), &1.into())).await, expected);
            db.write();
            cache.emit(item_changed(1)).await.unwrap();
        }
        assert!(
            start.elapsed() < ms(3000),
            "{bytes} bytes: {:?}",
            start.elapsed()
        );
    }
}
