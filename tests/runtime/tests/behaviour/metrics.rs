//! `stats()` and the `metrics` recorder, held against known sequences.

use std::collections::BTreeMap;

use metrics::set_default_local_recorder;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

use crate::support::*;

on!([memory, redis]: reads_and_events_are_counted_as_they_happened);
on!([memory]:
    loads_are_timed_and_their_failures_counted,
    many_misses_share_one_load,
    direct_calls_are_counted_once_each,
    bytes_follow_each_way_into_and_out_of_the_local_tier,
    hits_reach_the_recorder_without_a_call_of_stats,
    an_outage_shows_in_the_gauges,
    counters_start_at_zero_and_have_no_id_in_their_labels,
    a_recorder_may_come_after_the_cache,
);

fn recorder() -> PrometheusRecorder {
    PrometheusBuilder::new().build_recorder()
}

/// Each series, less its `cache` label and its quotes.
fn scrape(recorder: &PrometheusRecorder) -> BTreeMap<String, f64> {
    let text = recorder.handle().render().replace('"', "");
    let samples = text.lines().filter(|line| line.starts_with("cache_"));
    let sample = |line: &str| {
        let (name, rest) = line.split_once("{cache=world-").unwrap();
        let (labels, value) = rest.split_once("} ").unwrap();
        let labels = labels.split_once(',').map_or("", |(_, others)| others);
        (format!("{name}{{{labels}}}"), value.parse().unwrap())
    };
    samples.map(sample).collect()
}

async fn reads_and_events_are_counted_as_they_happened(world: &World) {
    world.cache().await.base(&org(2)).await.unwrap();
    let recorder = recorder();
    let _guard = set_default_local_recorder(&recorder);
    let cache = world.cache().await;

    for _ in 0..4 {
        cache.base(&org(1)).await.unwrap(); // a miss, then three local hits
    }
    cache.base(&org(2)).await.unwrap(); // the store has it
    cache.base(&org(1)).fresh().await.unwrap(); // the store confirms it
    cache.base(&org(1)).peek().unwrap(); // not counted
    cache
        .get_many::<keys::Base>([org(1), org(2), org(3)])
        .await
        .unwrap(); // two local hits, a miss
    cache
        .emit_all([org_changed(1), org_changed(2)])
        .await
        .unwrap();
    cache.emit(item_changed(1)).await.unwrap();
    cache.middle(&org(1)).await.unwrap(); // a miss of both keys

    let stats = cache.stats();
    let base = stats.key("base").unwrap();
    assert_eq!(
        (base.local_hits, base.store_hits, base.misses, base.loads),
        (5, 2, 3, 3)
    );
    assert_eq!(stats.event("org.changed").unwrap().invalidations, 2);
    let mut counters = scrape(&recorder);
    counters.retain(|name, value| {
        *value != 0.0 && (name.contains("_total") || name.contains("_count"))
    });
    let expected = [
        ("cache_hits_total{key=base,tier=local}", 5.0),
        ("cache_hits_total{key=base,tier=store}", 2.0),
        ("cache_misses_total{key=base}", 3.0),
        ("cache_misses_total{key=middle}", 1.0),
        ("cache_loads_total{key=base}", 3.0),
        ("cache_loads_total{key=middle}", 1.0),
        ("cache_load_duration_seconds_count{key=base}", 3.0),
        ("cache_load_duration_seconds_count{key=middle}", 1.0),
        ("cache_invalidations_total{event=org.changed}", 2.0),
        ("cache_invalidations_total{event=item.changed}", 1.0),
        (
            "cache_invalidation_latency_seconds_count{event=org.changed}",
            2.0,
        ),
        (
            "cache_invalidation_latency_seconds_count{event=item.changed}",
            1.0,
        ),
    ];
    assert_eq!(
        counters,
        expected
            .map(|(name, value)| (name.to_owned(), value))
            .into()
    );
}

async fn loads_are_timed_and_their_failures_counted(world: &World) {
    let recorder = recorder();
    let _guard = set_default_local_recorder(&recorder);
    let cache = world.cache().await;
    let slow = async |time| {
        sleep(time).await;
        Ok(())
    };
    world.db.script::<keys::Catalog>(slow(ms(250)));
    cache.catalog(&org(1)).await.unwrap();
    sleep(HOUR + MINUTE).await;
    world.db.set_down(true);
    assert!(cache.catalog(&org(1)).await.unwrap().is_stand_in());
    cache.catalog(&org(2)).await.unwrap_err();
    world.db.set_down(false);
    world.db.script::<keys::Hasty>(slow(HOUR));
    cache.hasty(&org(1)).await.unwrap_err();
    world.db.script::<OrgsWithApp>(slow(ms(500)));
    cache
        .emit(events::AppChanged { app: 1.into() })
        .await
        .unwrap();

    let stats = cache.stats();
    let (catalog, hasty) = (stats.key("catalog").unwrap(), stats.key("hasty").unwrap());
    assert_eq!(
        (
            catalog.misses,
            catalog.loads,
            catalog.errors,
            catalog.stand_ins
        ),
        (3, 3, 2, 1)
    );
    assert_eq!(
        (catalog.load_time, hasty.load_time, hasty.errors),
        (ms(250), ms(100), 1)
    );
    assert_eq!(stats.event("app.changed").unwrap().latency, ms(500));
    let scraped = scrape(&recorder);
    assert_eq!(
        scraped["cache_load_duration_seconds_sum{key=catalog}"],
        0.25
    );
    assert_eq!(scraped["cache_load_errors_total{key=catalog}"], 2.0);
    assert_eq!(scraped["cache_stand_ins_total{key=catalog}"], 1.0);
    assert_eq!(
        scraped["cache_invalidation_latency_seconds_sum{event=app.changed}"],
        0.5
    );
}

async fn direct_calls_are_counted_once_each(world: &World) {
    let recorder = recorder();
    let _guard = set_default_local_recorder(&recorder);
    let cache = world.builder().replica_lag(ms(10)).build().await.unwrap();
    for number in 0..2 {
        cache.base(&org(number)).invalidate().await.unwrap();
    }
    cache.flush(&org(1)).await.unwrap();
    cache.flush_key::<keys::Base>().await.unwrap();
    cache.purge(&org(1)).await.unwrap();
    cache.emit(events::OrgClosed { org: org(1) }).await.unwrap();
    let hold = world.hold_delete();
    let release = async {
        sleep(ms(5)).await;
        drop(hold);
    };
    tokio::join!(cache.flush_all(), release).0.unwrap();
    sleep(MINUTE).await;

    let (stats, scraped) = (cache.stats(), scrape(&recorder));
    for (call, count) in [
        ("invalidate", 2),
        ("flush", 1),
        ("flush_key", 1),
        ("flush_all", 1),
        ("purge", 1),
        ("heal", 0),
    ] {
        assert_eq!(stats.call(call).unwrap().invalidations, count, "{call}");
        let series = format!("cache_direct_invalidations_total{{call={call}}}");
        assert_eq!(scraped[&series], count as f64, "{call}");
    }
    assert_eq!(stats.call("flush_all").unwrap().latency, ms(5));
    let latency = "cache_direct_invalidation_latency_seconds_sum{call=flush_all}";
    assert_eq!(scraped[latency], 0.005);
}

async fn many_misses_share_one_load(world: &World) {
    let cache = world.cache().await;
    let org = org(1);
    futures_util::future::join_all((0..10).map(|_| cache.base(&org))).await;
    cache.get_many::<keys::Echo>(seats(0..7)).await.unwrap();
    let stats = cache.stats();
    let figures = |name| stats.key(name).map(|key| (key.misses, key.loads));
    assert_eq!(
        [figures("base"), figures("echo")],
        [Some((10, 1)), Some((7, 1))]
    );
}

async fn bytes_follow_each_way_into_and_out_of_the_local_tier(world: &World) {
    let recorder = recorder();
    let _guard = set_default_local_recorder(&recorder);
    let cache = world
        .builder()
        .local_capacity(400_000)
        .build()
        .await
        .unwrap();
    let balanced = || {
        let stats = cache.stats();
        assert_eq!(
            stats.keys.iter().map(|key| key.bytes).sum::<u64>(),
            stats.local_bytes
        );
        stats
    };
    // Replaced by a refresh, and dropped after an emit.
    for _ in 0..3 {
        cache.feed(&org(1)).await.unwrap();
        sleep(ms(150)).await;
    }
    assert!(balanced().key("feed").unwrap().loads > 1);
    cache.emit(org_changed(1)).await.unwrap();
    cache.feed(&org(1)).await.unwrap();
    assert_eq!(balanced().key("feed").unwrap().evictions, 0);

    world.db.set_blob_len(10_000);
    cache.get_many::<keys::Blob>(seats(0..100)).await.unwrap();
    let stats = balanced();
    let blob = stats.key("blob").unwrap();
    assert!(
        blob.evictions > 60
            && stats.keys.iter().map(|key| key.evictions).sum::<u64>()
                == 101 - stats.local_entries as u64
    );
    let scraped = scrape(&recorder);
    assert_eq!(
        scraped["cache_evictions_total{key=blob}"],
        blob.evictions as f64
    );
    assert_eq!(scraped["cache_local_bytes{key=blob}"], blob.bytes as f64);

    sleep(2 * HOUR).await;
    assert_eq!(scrape(&recorder)["cache_local_bytes{key=blob}"], 0.0);
    assert_eq!(balanced().local_bytes, 0);
}

async fn hits_reach_the_recorder_without_a_call_of_stats(world: &World) {
    let recorder = recorder();
    let _guard = set_default_local_recorder(&recorder);
    let cache = world.cache().await;
    cache.base(&org(1)).await.unwrap();
    for hits in 1..=20 {
        // At first in steady use, and then after pauses in which the cache goes idle.
        cache.base(&org(1)).await.unwrap();
        sleep(ms(hits * 300)).await;
        if hits > 3 {
            assert_eq!(
                scrape(&recorder)["cache_hits_total{key=base,tier=local}"],
                hits as f64
            );
        }
    }
}

async fn an_outage_shows_in_the_gauges(world: &World) {
    let recorder = recorder();
    let _guard = set_default_local_recorder(&recorder);
    let cache = world.cache().await;
    let gauges = async || {
        sleep(MINUTE).await;
        let scraped = scrape(&recorder);
        (
            scraped["cache_breaker_open{}"],
            scraped["cache_deferred_invalidations{}"],
        )
    };
    assert_eq!(gauges().await, (0.0, 0.0));
    world.test_store().set_down(true);
    for number in 0..3 {
        cache.flush(&org(number)).await.unwrap();
    }
    assert_eq!(gauges().await, (1.0, 3.0));
    world.test_store().set_down(false);
    assert_eq!(gauges().await, (0.0, 0.0));
}

async fn counters_start_at_zero_and_have_no_id_in_their_labels(world: &World) {
    let recorder = recorder();
    let _guard = set_default_local_recorder(&recorder);
    let cache = world.cache().await;
    assert_eq!(
        scrape(&recorder)["cache_audit_differences_total{key=plain}"],
        0.0
    );
    assert_eq!(
        scrape(&recorder)["cache_invalidations_total{event=org.closed}"],
        0.0
    );
    let series = async |orgs: std::ops::Range<usize>| {
        cache
            .get_many::<keys::Top>(orgs.clone().map(org))
            .await
            .unwrap();
        cache.emit_all(orgs.map(org_changed)).await.unwrap();
        cache.stats();
        scrape(&recorder).into_keys().collect::<Vec<_>>()
    };
    assert_eq!(series(0..1).await, series(1..50).await);
}

async fn a_recorder_may_come_after_the_cache(world: &World) {
    let cache = world.cache().await;
    let recorder = recorder();
    let _guard = set_default_local_recorder(&recorder);
    for _ in 0..3 {
        cache.base(&org(1)).await.unwrap();
    }
    cache.shutdown().await.unwrap();
    let scraped = scrape(&recorder);
    assert_eq!(scraped["cache_hits_total{key=base,tier=local}"], 2.0);
    assert_eq!(scraped["cache_misses_total{key=base}"], 1.0);
}
