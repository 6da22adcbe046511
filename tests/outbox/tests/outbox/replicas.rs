//! The repeat of an invalidation after `replica_lag`.

use std::time::Duration;

use cache_harness::Redis;
use cache_outbox::{Outbox, SinkName};
use cache_outbox_tests::app::{Cache, Loads};
use cache_runtime::Notification;

use crate::support::{ACME, Database, Probe, Site, changed, options, redis_cache};

everywhere!(any_relay_repeats_what_another_has_delivered);

async fn any_relay_repeats_what_another_has_delivered(db: Database) {
    let redis = Redis::start();
    let cache = Cache::builder(Loads::default()).redis(redis.url());
    let cache = cache.replica_lag(Duration::from_secs(3600)).build();
    let site = Site::with(db, cache.await.unwrap()).await;
    let (old, cdn) = (site.stock(1).await, Probe::new());
    let relay = async |cache: &Cache| {
        let follows = options("cdn").after(SinkName::cache(), Duration::ZERO);
        let relay = Outbox::new(site.db.pool.clone(), cache).relay();
        relay.sink(follows, cdn.clone()).run_once().await.unwrap()
    };

    // Neither relay has the setting, and the first is gone when the repeat comes due.
    site.raise([1]).await;
    assert_eq!(relay(&redis_cache(&redis.url()).await).await.delivered, 1);
    let from_the_replica = site.stock(1).await;
    assert_ne!(from_the_replica, old);
    let second = redis_cache(&redis.url()).await;
    relay(&second).await;
    assert_eq!(site.stock(1).await, from_the_replica);
    assert_eq!(
        (site.backlog("cache").await.pending, cdn.items()),
        (1, vec![])
    );

    let mut subscription = second.subscribe();
    site.db
        .sql("UPDATE cache_outbox_deliveries SET due_ms = due_ms - 3600000")
        .await;
    relay(&second).await;
    assert_ne!(site.stock(1).await, from_the_replica);
    assert_eq!(
        (site.backlog("cache").await.pending, cdn.items()),
        (0, vec![1])
    );

    // An announcement of the repeat would come before this one.
    second.emit(changed(ACME, 99)).await.unwrap();
    let Some(Notification::Event(heard)) = subscription.recv().await else {
        panic!("no event");
    };
    assert_eq!(heard.event, changed(ACME, 99).into());
}
