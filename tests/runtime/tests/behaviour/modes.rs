//! Rolling a key out: off, in shadow, on for a share of the tenants, and on.

use cache_runtime::{Audit, Mode};
use futures_util::future::join_all;

use crate::support::*;

on!([memory, redis, cluster]: a_mode_reaches_every_process_and_outlives_a_restart_and_a_flush);
on!([memory, redis]:
    shadow_serves_no_stale_answer_and_names_the_key_whose_emit_is_missing,
    shadow_reports_nothing_under_heavy_correct_writes,
    invalidation_goes_on_in_every_mode,
    changes_of_different_keys_at_once_all_hold,
);
on!([memory]:
    off_reads_from_the_provider_and_so_do_derived_keys,
    a_share_is_stable_and_only_grows,
    a_batch_may_span_both_sides_of_a_share,
    a_read_does_not_join_a_lookup_from_before_the_key_was_turned_off,
    shadow_needs_no_audit_and_calls_the_provider_once_for_a_warm_read,
    shadow_names_a_stale_source_and_not_what_is_derived_from_it,
    shadow_does_not_wait_for_the_store,
    shadow_fills_the_cache_in_batches,
    a_finding_is_cleared_by_any_invalidation_of_its_entry,
    a_change_fails_while_the_store_is_down_and_is_learnt_after_an_outage,
    a_share_that_cannot_be_is_refused,
);

const GRACE: Duration = Duration::from_millis(100);

async fn in_shadow<K: Key<Schema = Cache>>(world: &World) -> Cache {
    let builder = world.builder().audit(Audit::sample(0.0).grace(GRACE));
    builder.mode::<K>(Mode::Shadow).build().await.unwrap()
}

fn compared<K: Key>(cache: &Cache) -> u64 {
    cache.stats().key(K::NAME).unwrap().audits
}

fn named(cache: &Cache) -> Vec<&'static str> {
    let findings = cache.audit_report().findings;
    findings.iter().map(|finding| finding.key).collect()
}

async fn reaches<K: Key<Schema = Cache>>(cache: &Cache, mode: Mode) {
    until("the mode", async || cache.mode::<K>() == mode).await;
}

async fn a_mode_reaches_every_process_and_outlives_a_restart_and_a_flush(world: &World) {
    let start = async || {
        let builder = world.builder().mode::<keys::Base>(Mode::Shadow);
        builder.build().await.unwrap()
    };
    let (cache, other) = (start().await, world.cache().await);
    world.drop_notices();
    assert_eq!(cache.mode::<keys::Base>(), Mode::Shadow);
    for _ in 0..3 {
        other.base(&org(1)).await.unwrap();
    }
    world.db.write();

    cache.set_mode::<keys::Base>(Mode::Off).await.unwrap();
    assert_eq!(cache.mode::<keys::Base>(), Mode::Off);
    reaches::<keys::Base>(&other, Mode::Off).await;
    assert_eq!(version(other.base(&org(1))).await, 2);

    cache.flush_all().await.unwrap();
    cache.purge(&org(1)).await.unwrap();
    for stopped in [cache, other] {
        stopped.shutdown().await.unwrap();
    }
    let (restarted, other) = (start().await, world.cache().await);
    assert_eq!(restarted.stats().key("base").unwrap().mode, Mode::Off);

    other.reset_mode::<keys::Base>().await.unwrap();
    assert_eq!(other.mode::<keys::Base>(), Mode::On);
    reaches::<keys::Base>(&restarted, Mode::Shadow).await;
}

async fn changes_of_different_keys_at_once_all_hold(world: &World) {
    let (one, other) = (world.cache().await, world.cache().await);
    tokio::try_join!(
        one.set_mode::<keys::Base>(Mode::Off),
        other.set_mode::<keys::Plain>(Mode::Shadow),
        one.set_mode::<keys::Row>(Mode::Share(5)),
    )
    .unwrap();
    for stopped in [one, other] {
        stopped.shutdown().await.unwrap();
    }
    let stats = world.cache().await.stats();
    assert_eq!(
        ["base", "plain", "row"].map(|key| stats.key(key).unwrap().mode),
        [Mode::Off, Mode::Shadow, Mode::Share(5)]
    );
}

async fn off_reads_from_the_provider_and_so_do_derived_keys(world: &World) {
    let cache = world.cache().await;
    // The third read is served by this thread's own table.
    for _ in 0..4 {
        cache.top(&org(1)).await.unwrap();
        cache.plain(&org(1)).await.unwrap();
    }
    cache.set_mode::<keys::Middle>(Mode::Off).await.unwrap();
    cache.base(&org(1)).invalidate().await.unwrap();
    world.db.write();
    for _ in 0..3 {
        assert_eq!(version(cache.top(&org(1))).await, 2);
    }
    let calls = [
        world.db.calls::<keys::Base>(),
        world.db.calls::<keys::Top>(),
    ];
    assert_eq!(calls, [2, 4], "its source is still cached");

    cache.set_mode::<keys::Plain>(Mode::Off).await.unwrap();
    assert!(cache.plain(&org(1)).peek().is_none());
    assert_eq!(version(cache.plain(&org(1))).await, 2);
}

async fn invalidation_goes_on_in_every_mode(world: &World) {
    let cache = world.cache().await;
    for mode in [Mode::Off, Mode::Shadow, Mode::Share(0)] {
        cache.top(&org(1)).await.unwrap();
        cache.set_mode::<keys::Base>(mode).await.unwrap();
        cache.top(&org(1)).await.unwrap();
        world.db.write();
        cache.emit(org_changed(1)).await.unwrap();
        cache.set_mode::<keys::Base>(Mode::On).await.unwrap();
        assert_eq!(version(cache.top(&org(1))).await, world.db.version());
    }
}

/// Those of the first `count` orgs that are given a cached value of `top`.
async fn cached_orgs(world: &World, cache: &Cache, count: usize) -> Vec<usize> {
    let read = || cache.get_many::<keys::Top>((0..count).map(org));
    read().await.unwrap();
    world.db.write();
    let values = read().await.unwrap();
    Vec::from_iter((0..count).filter(|at| *values[*at] < world.db.version()))
}

async fn a_share_is_stable_and_only_grows(world: &World) {
    let (cache, other) = (world.cache().await, world.cache().await);
    let mut last = Vec::new();
    for (percent, expected) in [(0, 0..=0), (10, 8..=35), (50, 75..=125), (100, 200..=200)] {
        let mode = Mode::Share(percent);
        cache.set_mode::<keys::Base>(mode).await.unwrap();
        reaches::<keys::Base>(&other, mode).await;
        let cached = cached_orgs(world, &cache, 200).await;
        assert!(expected.contains(&cached.len()), "{mode}: {cached:?}");
        assert!(last.iter().all(|org| cached.contains(org)));
        assert_eq!(cached_orgs(world, &other, 200).await, cached);
        last = cached;
    }
    // No release may move these.
    cache.set_mode::<keys::Base>(Mode::Share(30)).await.unwrap();
    assert_eq!(cached_orgs(world, &cache, 20).await, [5, 8, 11, 17, 18]);
}

async fn a_batch_may_span_both_sides_of_a_share(world: &World) {
    let builder = world.builder().mode::<keys::Echo>(Mode::Share(50));
    let cache = builder.build().await.unwrap();
    let ids = Vec::from_iter((0..40).map(|at| (org(at), SeatId(at as i64))));
    for _ in 0..2 {
        let values = cache.get_many::<keys::Echo>(&ids).await.unwrap();
        assert!(values.iter().map(|value| **value).eq(0..40));
    }
    let sizes = world.db.call_sizes::<keys::Echo>();
    assert_eq!((sizes.len(), sizes[0] + sizes[1]), (3, 40));
    assert!(sizes[..2].contains(&sizes[2]));
}

async fn a_read_does_not_join_a_lookup_from_before_the_key_was_turned_off(world: &World) {
    world.cache().await.base(&org(1)).await.unwrap();
    world.db.write();
    let (cache, hold) = (world.cache().await, world.hold_value_read());
    let early = begin_read::<keys::Base>(&cache, org(1)).await;
    hold.reached().await;
    cache.set_mode::<keys::Base>(Mode::Off).await.unwrap();
    let late = begin_read::<keys::Base>(&cache, org(1)).await;
    drop(hold);
    assert_eq!(late.version().await, 2);
    early.version().await;
    assert_eq!(cache.stats().local_entries, 0);
}

async fn shadow_serves_no_stale_answer_and_names_the_key_whose_emit_is_missing(world: &World) {
    let cache = in_shadow::<keys::Plain>(world).await;
    let read_until = async |what, condition: &dyn Fn() -> bool| {
        until(what, async || {
            assert_eq!(version(cache.plain(&org(1))).await, world.db.version());
            condition()
        })
        .await;
    };
    read_until("a comparison", &|| compared::<keys::Plain>(&cache) > 0).await;
    world.db.write();
    cache.emit(org_changed(1)).await.unwrap();
    let before = compared::<keys::Plain>(&cache);
    read_until("more", &|| compared::<keys::Plain>(&cache) > before + 2).await;
    assert_eq!(named(&cache), [""; 0]);

    world.db.write();
    read_until("a finding", &|| !named(&cache).is_empty()).await;
    let found = cache.audit_report().findings.remove(0);
    assert_eq!(
        (found.key, found.tenant.as_deref()),
        ("plain", Some("org-1"))
    );
    assert!(found.events.contains(&"org.changed") && !found.cleared);
    assert!(warned(&["stale entry", "plain", "org-1"]));
    let stats = cache.stats();
    let plain = stats.key("plain").unwrap();
    assert_eq!((plain.local_hits, plain.store_hits), (0, 0));
}

async fn shadow_reports_nothing_under_heavy_correct_writes(world: &World) {
    let grace = Duration::from_secs(2);
    let start = async || {
        let audit = Audit::sample(0.0).per_second(u32::MAX).grace(grace);
        let builder = world
            .builder()
            .audit(audit)
            .mode::<keys::Base>(Mode::Shadow);
        builder.build().await.unwrap()
    };
    let caches = [start().await, start().await];
    let is_done = |write| write >= 40 && caches.iter().all(|it| compared::<keys::Top>(it) >= 10);
    let writes = async {
        for write in (0..).take_while(|write: &usize| !is_done(*write)) {
            world.db.write();
            // Long enough for comparisons to see the write before its emit.
            sleep(ms(write as u64 % 7)).await;
            caches[write % 2]
                .emit_all((0..12).map(org_changed))
                .await
                .unwrap();
            sleep(ms(write as u64 % 23)).await;
        }
    };
    let reads = caches.iter().map(async |cache| {
        for turn in 0.. {
            let before = world.db.version();
            assert!(version(cache.top(&org(turn / 3 % 12))).await >= before);
            sleep(ms(3)).await;
        }
    });
    tokio::select! {
        () = writes => {}
        _ = join_all(reads) => {}
    }
    sleep(grace + ms(200)).await;
    for cache in &caches {
        assert_eq!(cache.audit_report().findings, []);
    }
}

async fn shadow_needs_no_audit_and_calls_the_provider_once_for_a_warm_read(world: &World) {
    let builder = world.builder().mode::<keys::Base>(Mode::Shadow);
    let cache = builder.build().await.unwrap();
    for _ in 0..5 {
        cache.base(&org(1)).await.unwrap();
        sleep(ms(10)).await;
    }
    assert_eq!(world.db.calls::<keys::Base>(), 5 + 1);
    assert_eq!(compared::<keys::Base>(&cache), 5);
    assert_eq!(cache.stats().key("base").unwrap().misses, 5);
    assert!(cache.base(&org(1)).peek().is_none());

    world.db.write();
    assert_eq!(version(cache.base(&org(1))).await, 2);
    sleep(MINUTE).await;
    assert_eq!(named(&cache), ["base"]);
    assert!(!cache.audit_report().enabled);
}

async fn shadow_names_a_stale_source_and_not_what_is_derived_from_it(world: &World) {
    let cache = in_shadow::<keys::Base>(world).await;
    for expected in [1, 2] {
        assert_eq!(version(cache.top(&org(1))).await, expected);
        sleep(MINUTE).await;
        world.db.write();
    }
    assert_eq!(compared::<keys::Top>(&cache), 2);
    assert_eq!(named(&cache), ["base"]);
}

async fn shadow_does_not_wait_for_the_store(world: &World) {
    let (cache, hold) = (
        in_shadow::<keys::Base>(world).await,
        world.hold_value_read(),
    );
    cache.base(&org(1)).await.unwrap();
    hold.reached().await;
    world.db.write();
    assert_eq!(version(cache.base(&org(1))).await, 2);
    assert_eq!(compared::<keys::Base>(&cache), 0);
}

async fn shadow_fills_the_cache_in_batches(world: &World) {
    let cache = in_shadow::<keys::Echo>(world).await;
    cache.get_many::<keys::Echo>(seats(0..30)).await.unwrap();
    sleep(MINUTE).await;
    cache.set_mode::<keys::Echo>(Mode::On).await.unwrap();
    cache.get_many::<keys::Echo>(seats(0..30)).await.unwrap();
    assert_eq!(world.db.call_sizes::<keys::Echo>(), [30, 30]);
}

async fn a_finding_is_cleared_by_any_invalidation_of_its_entry(world: &World) {
    let (cache, other) = (in_shadow::<keys::Base>(world).await, world.cache().await);
    for _ in 0..2 {
        cache.get_many::<keys::Base>((1..5).map(org)).await.unwrap();
        sleep(MINUTE).await;
        world.db.write();
    }
    let still_stale = async || {
        sleep(ms(10)).await;
        let findings = cache.audit_report().findings;
        assert_eq!(findings.len(), 4);
        findings.iter().filter(|found| !found.cleared).count()
    };
    assert_eq!(still_stale().await, 4);
    other.base(&org(1)).invalidate().await.unwrap();
    assert_eq!(still_stale().await, 3);
    other.emit(org_changed(2)).await.unwrap();
    cache.flush(&org(3)).await.unwrap();
    cache.get_many::<keys::Base>((1..4).map(org)).await.unwrap();
    assert_eq!(still_stale().await, 1);
    sleep(HOUR).await;
    assert_eq!(still_stale().await, 0);
}

async fn a_change_fails_while_the_store_is_down_and_is_learnt_after_an_outage(world: &World) {
    let cache = world.cache().await;
    cache.set_mode::<keys::Base>(Mode::Off).await.unwrap();
    world.test_store().set_down(true);
    let refused = cache.set_mode::<keys::Base>(Mode::On).await;
    assert!(matches!(refused, Err(Error::Store { .. })), "{refused:?}");
    let late = world.cache().await;
    sleep(MINUTE).await;
    let modes = || [&cache, &late].map(|cache| cache.mode::<keys::Base>());
    assert_eq!(modes(), [Mode::Off, Mode::On]);
    world.test_store().set_down(false);
    sleep(ms(1000)).await;
    assert_eq!(modes(), [Mode::Off, Mode::Off]);
}

async fn a_share_that_cannot_be_is_refused(world: &World) {
    let cache = world.cache().await;
    let built = world.builder().mode::<keys::Settings>(Mode::Share(5));
    for (outcome, cause) in [
        (built.build().await.map(drop), "not kept for each tenant"),
        (
            cache.set_mode::<keys::Balance>(Mode::Share(5)).await,
            "`balance`",
        ),
        (
            cache.set_mode::<keys::Base>(Mode::Share(101)).await,
            "at most 100%",
        ),
    ] {
        let error = outcome.unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(cache.mode::<keys::Base>(), Mode::On);
    for text in [
        "", "ON", "on:", "on:5", "on:101%", "on:-1%", "on:0.5%", "5%",
    ] {
        assert!(text.parse::<Mode>().is_err(), "{text}");
    }
}
