//! More requests, or more bytes, than Redis can answer within its timeout.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use cache_runtime::RedisConfig;

use super::app::*;

const TIMEOUT: Duration = Duration::from_secs(1);

async fn impatient(db: &Db, proxy: &Proxy) -> Cache {
    let redis = RedisConfig::from(proxy.url()).timeout(TIMEOUT);
    db.builder().redis(redis).build().await.unwrap()
}

#[tokio::test]
async fn a_burst_of_emits_that_outlasts_the_timeout_is_no_outage() {
    let (redis, db) = (Redis::start(), Db::new(Flow::Run));
    let proxy = Proxy::start(&redis);
    let cache = impatient(&db, &proxy).await;
    let token = cache.invite().issue(&ORG, &7).await.unwrap();
    proxy.throttle(200_000);
    let emit = |org| {
        let cache = cache.clone();
        begin(async move { cache.emit(events::OrgChanged { org: OrgId(org) }).await })
    };
    for emit in Vec::from_iter((0..1500).map(emit)) {
        assert!(!emit.await.unwrap().unwrap().is_deferred());
    }
    assert_eq!(cache.invite().consume(&ORG, &token).await.unwrap(), Some(7));
}

#[tokio::test]
async fn large_values_on_a_slow_link_are_stored_and_read() {
    let (redis, db, logs) = (Redis::start(), Db::new(Flow::Run), Logs::capture());
    db.blob_bytes.store(1 << 20, SeqCst);
    let proxy = Proxy::start(&redis);
    proxy.throttle(4 << 20);
    for _ in 0..2 {
        let cache = impatient(&db, &proxy).await;
        succeed(begin_reads::<keys::Blob>(&cache, 0..8)).await;
    }
    assert_eq!((db.calls().len(), logs.count("unavailable")), (8, 0));
}

#[tokio::test]
async fn a_small_request_is_not_stuck_behind_a_large_value() {
    let (redis, db) = (Redis::start(), Db::new(Flow::Run));
    db.blob_bytes.store(1 << 20, SeqCst);
    let proxy = Proxy::start(&redis);
    let (writer, reader) = (db.on(proxy.url()).await, db.on(proxy.url()).await);

    let large = proxy.hold_request(|it| it.args.iter().any(|arg| arg.len() > 1 << 20));
    let load = begin_reads::<keys::Blob>(&writer, [1]);
    large.wait_until_held_async().await;
    succeed(begin_reads::<keys::Row>(&writer, [1])).await;
    drop(large);
    succeed(load).await;

    // This process has yet to learn that the key's values are large.
    let large = proxy.hold_reply(|it| it.is("HMGET") && it.mentions(":blob:item=1"));
    let cache = reader.clone();
    let both = [(ORG, ItemId(1)), (ORG, ItemId(2))];
    let read = begin(async move { cache.get_many::<keys::Blob>(both).await });
    large.wait_until_held_async().await;
    succeed(begin_reads::<keys::Row>(&reader, [2])).await;
    drop(large);
    succeed(vec![read]).await;
    assert_eq!(db.calls(), ["blob", "row", "row", "blob"]);
}
