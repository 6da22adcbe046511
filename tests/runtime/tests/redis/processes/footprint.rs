//! Nothing stays for ever, in Redis or in a process.

use super::support::*;

#[test]
fn a_hundred_thousand_one_off_entries_leave_nothing_behind() {
    let site = Site::start();
    let worker = site.worker();
    worker.proxy.record_counts_only();
    let heap = || worker.ask::<usize>(Request::Heap);
    let keys = || site.redis.query::<usize>(&["DBSIZE"]);
    let churn = |first| worker.ask::<usize>(Request::Churn { first, tenants: 10 });
    let heap_after_expiry = || {
        eventually("the local tier to empty", || {
            worker.ask::<usize>(Request::LocalEntries) == 0
        });
        heap()
    };
    // Grows the connection's buffers to the size of one batch.
    churn(1000);
    let before = heap_after_expiry();

    let (mut entries, mut most_heap, mut most_keys) = (0, 0, 0);
    for first in (0..1000).step_by(10) {
        entries += churn(first);
        (most_heap, most_keys) = (most_heap.max(heap()), most_keys.max(keys()));
    }
    assert_eq!(entries, 100_000);
    assert!(most_keys >= 500, "nothing was stored");

    eventually("Redis to empty", || keys() <= 1);
    assert_eq!(site.keys(), [EPOCH.to_owned()].into());
    let kept = heap_after_expiry().saturating_sub(before);
    let used = most_heap - before;
    // The local table keeps its capacity, which follows the most entries at once and not their sum.
    assert!(
        kept < used / 3,
        "{kept} of {used} bytes are still allocated"
    );
}

#[tokio::test]
async fn every_redis_key_has_a_ttl() {
    let site = Site::start();
    let (node, org) = (site.node().await, org());
    let all_expire = |after: &str| {
        let keys = site.keys();
        assert!(!keys.is_empty());
        for key in keys {
            let ttl: i64 = site.redis.query(&["PTTL", &key]);
            assert_ne!(ttl, -1, "{key} has no TTL after {after}");
        }
    };
    all_expire("connecting");

    node.provider.set(Flow::Pause);
    let failing = node.begin_read();
    site.loaded("prices", 1).await;
    all_expire("taking a lease");
    node.provider.set(Flow::Fail);
    failing.await.unwrap().unwrap_err();
    all_expire("a failed load");

    node.provider.set(Flow::Pause);
    let overtaken = node.begin_read();
    site.loaded("prices", 2).await;
    Change::Prices.apply(&node).await;
    node.provider.set(Flow::Run);
    overtaken.await.unwrap().unwrap();
    all_expire("an overtaken load");

    node.invoice(&org).await.unwrap();
    node.search(&org).await.unwrap();
    node.client(&org).await.unwrap();
    node.membership(&"user-1".into(), &org).await.unwrap();
    node.invite().issue(&org, &1).await.unwrap();
    let small = site.node_with(|builder, _| builder.max_value_size(100));
    small.await.report(&org).await.unwrap();
    all_expire("loads of every kind");

    node.flush_all().await.unwrap();
    all_expire("flushing everything");
    site.redis.run(&["FLUSHALL"]);
    node.invoice(&org).await.unwrap();
    all_expire("losing everything");
}

#[tokio::test]
async fn guards_outlive_their_entries() {
    let site = Site::start();
    let node = site.node().await;
    node.pulse(&org()).await.unwrap();
    prices(&node).await;
    // A shorter life must not cut that of the shared guards.
    node.plan(&org()).await.unwrap();
    let ttl = |key| site.redis.query::<i64>(&["PTTL", key]);
    for guard in [TENANT, "app:{prices}", EPOCH] {
        assert!(ttl(guard) >= ttl(PRICES), "{guard}");
    }
}
