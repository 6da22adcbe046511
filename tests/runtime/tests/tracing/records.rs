//! The record of each invalidation.

use std::time::Duration;

use cache_harness::Redis;

use crate::support::*;

const ALL: &str = "members,offer,password,pin,search,stock";

mod newer {
    cache_runtime::schema!("tests/tracing/newer.toml");

    pub struct Db;

    impl ReportProvider for Db {
        async fn report(&self, _: &OrgId) -> Result<u64, cache_runtime::BoxError> {
            Ok(1)
        }
    }
}

#[tokio::test]
async fn each_event_has_a_record_of_what_it_reached() {
    let mut seen = Telemetry::start();
    let cache = in_memory().namespace("shop").build().await.unwrap();
    let (org, item) = (acme(), ItemId::from(1));
    let items = |end: i64| events::ItemsChanged {
        org: acme(),
        item: 0.into()..end.into(),
    };
    let renamed = |user: i64| events::UserRenamed { user: user.into() };
    let cases: [(Event, _, _, _, _); _] = [
        (
            changed(1).into(),
            "stock.changed",
            "offer,stock",
            " tenant=acme",
            false,
        ),
        (
            items(3).into(),
            "items.changed",
            "offer,stock",
            " tenant=acme",
            false,
        ),
        (
            items(1_000_000).into(),
            "items.changed",
            "offer,stock",
            " tenant=acme",
            true,
        ),
        (
            events::ItemRenamed { org, item }.into(),
            "item.renamed",
            "search",
            " tenant=acme",
            false,
        ),
        (
            events::OrgChanged { org: acme() }.into(),
            "org.changed",
            "offer,password,pin,stock",
            " tenant=acme",
            false,
        ),
        (
            events::OrgClosed { org: acme() }.into(),
            "org.closed",
            ALL,
            " tenant=acme",
            false,
        ),
        (renamed(1).into(), "user.renamed", "members", "", false),
        (renamed(0).into(), "user.renamed", "", "", false),
        (renamed(-1).into(), "user.renamed", "members", "", true),
    ];
    cache
        .emit_all(cases.iter().map(|case| case.0.clone()))
        .await
        .unwrap();
    let expected = cases.map(|(_, event, keys, tenant, widened)| {
        format!("cache=shop deferred=false event={event} keys={keys} reason=emit{tenant} widened={widened}")
    });
    assert_eq!(seen.invalidations(), expected);
}

#[tokio::test]
async fn each_direct_call_has_a_record_and_a_span_under_its_callers() {
    let mut seen = Telemetry::start();
    let cache = in_memory().namespace("shop").build().await.unwrap();
    request(async {
        cache.stock(&acme(), &1.into()).invalidate().await.unwrap();
        cache.flush_key::<keys::Members>().await.unwrap();
        cache.flush(&acme()).await.unwrap();
        cache.flush_all().await.unwrap();
        cache.purge(&acme()).await.unwrap();
    })
    .await;
    let expected = [
        ("offer,stock", "invalidate tenant=acme"),
        ("members", "flush"),
        (ALL, "flush tenant=acme"),
        (ALL, "flush"),
        (ALL, "purge tenant=acme"),
    ]
    .map(|(keys, reason)| {
        format!("cache=shop deferred=false keys={keys} reason={reason} widened=false")
    });
    assert_eq!(seen.invalidations(), expected);
    let [request] = seen.spans("request").await;
    let mut spans = seen.spans::<5>("cache.invalidate").await;
    spans.sort_by_key(|span| span.start_time);
    let calls = ["invalidate", "flush_key", "flush", "flush_all", "purge"];
    for (span, call) in spans.iter().zip(calls) {
        assert!(span.is_child_of(&request) && span.events.len() == 1);
        assert_eq!(span.attribute("call").unwrap(), call);
    }
    assert_eq!(spans[1].attribute("key").unwrap(), "members");
}

#[tokio::test]
async fn the_repeat_after_replica_lag_has_its_own_record() {
    let mut seen = Telemetry::start();
    let cache = in_memory().replica_lag(Duration::from_millis(1));
    let cache = cache.build().await.unwrap();
    cache.emit(changed(1)).await.unwrap();
    let [repeat] = seen.spans("cache.repeat").await;
    let [send] = seen.spans("send notices").await;
    assert_eq!(repeat.linked(), [send.id()]);
    let [first, second] = seen.invalidations().try_into().unwrap();
    assert_eq!(second, first.replace("reason=emit", "reason=replica_lag"));
    assert_ne!(second, first);
}

#[tokio::test]
async fn a_record_tells_of_another_builds_event_and_of_an_outage() {
    let (mut seen, redis) = (Telemetry::start(), Redis::start());
    let cache = on_redis(&redis).await;
    let newer = newer::Cache::builder(newer::Db).redis(redis.url().as_str());
    let newer = newer.build().await.unwrap();
    // It does not know the item.
    newer
        .emit(newer::events::StockChanged { org: "acme".into() })
        .await
        .unwrap();
    let [heard] = seen.spans("process notices").await;
    assert_eq!(heard.events.len(), 1);
    let expected = "cache=traced deferred=false event=stock.changed keys=offer,stock reason=other_build tenant=acme widened=true";
    assert_eq!(seen.invalidations()[1..], [expected]);

    redis.kill();
    cache.emit(changed(1)).await.unwrap();
    let expected = "cache=traced deferred=true event=stock.changed keys=offer,stock reason=emit tenant=acme widened=false";
    assert_eq!(seen.invalidations(), [expected]);
}
