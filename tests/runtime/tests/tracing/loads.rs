//! The span of a load.

use cache_harness::Redis;

use crate::support::*;

#[tokio::test]
async fn a_load_is_between_its_readers_span_and_its_providers() {
    let (seen, redis) = (Telemetry::start(), Redis::start());
    let cache = on_redis(&redis).await;
    for _miss_then_hit in 0..2 {
        request(async { cache.stock(&acme(), &1.into()).await.unwrap() }).await;
    }
    let mut requests = seen.spans("request").await;
    requests.sort_by_key(|request| request.start_time);
    let [miss, _hit] = requests;
    let [load] = seen.spans("cache.load").await;
    let [query] = seen.spans("query").await;
    assert!(load.is_child_of(&miss));
    assert!(query.is_child_of(&load));
    assert_eq!(load.attribute("key").unwrap(), "stock");
    assert_eq!(load.attribute("entries").unwrap(), "1");
}

#[tokio::test]
async fn the_load_of_a_source_stays_in_its_readers_trace() {
    let (seen, cache) = (Telemetry::start(), in_memory().build().await.unwrap());
    request(async { cache.offer(&acme(), &1.into()).await.unwrap() }).await;
    let [reader] = seen.spans("request").await;
    let mut loads = seen.spans("cache.load").await;
    loads.sort_by_key(|load| load.attribute("key"));
    let [offer, stock] = loads;
    assert!(offer.is_child_of(&reader));
    assert!(stock.is_child_of(&offer) || stock.is_child_of(&reader));
}
