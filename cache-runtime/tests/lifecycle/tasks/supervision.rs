//! One background task's trouble is not another's, and an emit may overlap the end of an outage.

use std::sync::atomic::AtomicBool;
use std::sync::mpsc;

use cache_harness::{DEADLINE, eventually_async};
use cache_runtime::testing::Step;
use futures_util::FutureExt;
use tokio::time::sleep;

use super::*;

async fn assert_hears_notices(cache: &Cache, other: &Cache) {
    cache.trusting(&ORG).await.unwrap();
    other.emit(CHANGED).await.unwrap();
    let heard = async || cache.trusting(&ORG).peek().is_none();
    eventually_async("the notice arrives", heard).await;
}

#[tokio::test]
async fn a_long_sweep_stalls_neither_notices_nor_reads() {
    let (store, db) = (TestStore::new(), Db::default());
    let (cache, other) = (db.on(&store).await, db.on(&store).await);
    let (sweeping, (_release, released)) =
        (Arc::new(AtomicBool::new(false)), mpsc::channel::<()>());
    let (flag, released) = (Arc::clone(&sweeping), Mutex::new(released));
    db.on_next_resource_freed(move || {
        flag.store(true, SeqCst);
        let _ = released.lock().recv_timeout(DEADLINE);
        flag.store(false, SeqCst);
    });
    cache.resource(&ORG).await.unwrap();
    eventually_async("the sweep starts", async || sweeping.load(SeqCst)).await;
    assert_hears_notices(&cache, &other).await;
    cache.resource(&ORG).await.unwrap();
    assert!(sweeping.load(SeqCst));
}

#[tokio::test(start_paused = true)]
async fn a_panic_in_the_sweep_or_in_a_check_ends_no_task() {
    for in_check in [false, true] {
        let (store, db) = (TestStore::new(), Db::default());
        let (cache, other) = (db.on(&store).await, db.on(&store).await);
        db.on_next_resource_freed(|| panic!("this destructor fails"));
        cache.resource(&ORG).await.unwrap();
        if in_check {
            // The read queues a check, which finds the guards gone and frees the value.
            sleep(ms(60)).await;
            store.evict_all();
            cache.resource(&ORG).await.unwrap();
        }
        sleep(ms(if in_check { 500 } else { 5000 })).await;
        assert_eq!(cache.stats().local_entries, 0);

        cache.resource(&ORG).await.unwrap();
        for _ in 0..50 {
            sleep(ms(10)).await;
            assert!(cache.resource(&ORG).now_or_never().is_some(), "checks run");
        }
        sleep(ms(5000)).await;
        assert_eq!(cache.stats().local_entries, 0, "sweeps run");
        assert_hears_notices(&cache, &other).await;
    }
}

#[tokio::test(start_paused = true)]
async fn an_emit_that_overtakes_the_deferred_ones_settles_only_when_others_have_recovered() {
    let (store, db) = (TestStore::new(), Db::default());
    let (writer, reader) = (db.on(&store).await, db.on(&store).await);
    let unrelated = Changed { org: OrgId(2) };
    reader.plain(&ORG).await.unwrap();
    store.set_down(true);
    reader.plain(&unrelated.org).await.unwrap();
    // The reader has just probed, and will next at 700 ms. The writer will after 20 ms.
    sleep(ms(510)).await;
    assert!(writer.emit(unrelated).await.unwrap().is_deferred());
    let drain = store.hold(Step::Invalidation);
    store.drop_notices(true);
    store.set_down(false);
    drain.reached().await;

    db.write();
    let receipt = writer
        .emit(app::events::Touched { org: ORG })
        .await
        .unwrap();
    assert!(!receipt.is_deferred() && reader.stats().breaker_open);
    drain.release();
    receipt.settled().await;
    assert_eq!(*reader.plain(&ORG).await.unwrap(), 1);
}
