//! The audit finds a write that emitted nothing, and nothing else.

use cache_runtime::{Audit, Finding};
use futures_util::future::join_all;

use crate::support::*;

on!([memory, redis, cluster]: a_forgotten_emit_is_found_and_named);
on!([memory, redis]: heavy_correct_writes_give_no_finding, healing_reaches_every_process);
on!([memory]:
    it_is_off_by_default,
    a_finding_has_the_age_of_the_entry_and_not_of_the_copy,
    an_emit_within_the_grace_period_is_no_alarm,
    an_emit_during_the_second_load_is_no_alarm,
    one_odd_answer_of_the_provider_is_no_alarm,
    a_change_after_the_value_has_expired_is_no_alarm,
    a_failing_provider_or_store_is_no_alarm,
    the_order_of_maps_and_sets_is_no_difference,
    a_reordered_list_and_a_changed_set_are_differences,
    a_stale_source_is_named_when_only_its_derived_key_is_read,
    keys_that_cannot_be_judged_are_left_alone,
    it_takes_its_share_of_the_hits,
    it_keeps_to_its_rate,
    it_gives_a_stuck_provider_only_a_few_calls_and_does_not_delay_shutdown,
    its_lists_are_bounded_and_keep_the_worst_tenants,
    bad_settings_are_refused,
);

const GRACE: Duration = Duration::from_millis(100);

fn every_hit() -> Audit {
    Audit::sample(1.0).per_second(u32::MAX).grace(GRACE)
}

async fn audited(world: &World, audit: Audit) -> Cache {
    world.builder().audit(audit).build().await.unwrap()
}

fn audits<K: Key>(cache: &Cache) -> u64 {
    cache.stats().key(K::NAME).unwrap().audits
}

fn named(cache: &Cache) -> Vec<&'static str> {
    let findings = cache.audit_report().findings;
    findings.iter().map(|finding| finding.key).collect()
}

/// Reads an entry until the audit has a finding.
async fn finding<K: Key<Schema = Cache>>(cache: &Cache, ids: K::Ids) -> Finding {
    until("a finding", async || {
        cache.get::<K>(&ids).await.unwrap();
        !named(cache).is_empty()
    })
    .await;
    cache.audit_report().findings.remove(0)
}

/// Caches `plain`, writes without an emit, and has a hit on it.
async fn stale_hit(world: &World, cache: &Cache) {
    cache.plain(&org(1)).await.unwrap();
    world.db.write();
    assert_eq!(version(cache.plain(&org(1))).await, 1);
}

async fn a_forgotten_emit_is_found_and_named(world: &World) {
    let cache = audited(world, every_hit()).await;
    let (org, user) = (org(1), user(2));
    let change_user = async |emit: bool| {
        world.db.write();
        if emit {
            let (org, user) = (org.clone(), user.clone());
            cache.emit(events::UserChanged { org, user }).await.unwrap();
        }
    };
    cache.profile(&org, &user).await.unwrap();
    change_user(true).await;
    until("an audit", async || {
        assert_eq!(version(cache.profile(&org, &user)).await, 2);
        audits::<keys::Profile>(&cache) > 0
    })
    .await;
    assert_eq!(named(&cache), [""; 0]);

    change_user(false).await;
    let found = finding::<keys::Profile>(&cache, (org.clone(), user.clone())).await;
    assert_eq!((found.key, found.healed), ("profile", false));
    assert_eq!(
        found.ids,
        [("org", "org-1".into()), ("user", "user-2".into())]
    );
    assert_eq!(found.tenant.as_deref(), Some("org-1"));
    let mut events = found.events;
    events.sort_unstable();
    assert_eq!(
        events,
        ["app.removed", "app.renamed", "org.changed", "user.changed"]
    );
    assert!(warned(&[
        "stale entry",
        "profile",
        "user-2",
        "user.changed"
    ]));
    assert!(cache.stats().key("profile").unwrap().audit_differences > 0);
    assert_eq!(version(cache.profile(&org, &user)).await, 2, "not healed");
}

async fn heavy_correct_writes_give_no_finding(world: &World) {
    let grace = Duration::from_secs(2);
    let audit = every_hit().grace(grace);
    let caches = [
        audited(world, audit.clone()).await,
        audited(world, audit).await,
    ];
    let busy =
        |cache: &Cache| audits::<keys::Plain>(cache) >= 10 && audits::<keys::Top>(cache) >= 10;
    let writes = |first: usize| {
        let caches = &caches;
        async move {
            for write in (first..).take_while(|write| *write < 100 || !caches.iter().all(busy)) {
                world.db.write();
                // Long enough for audits to see the write before its emit.
                sleep(ms(write as u64 % 7)).await;
                let events = [
                    Event::from(org_changed(1)),
                    events::SettingsChanged {}.into(),
                ];
                caches[write % 2].emit_all(events).await.unwrap();
                // The pauses grow, or on a slow machine no value would live to be hit.
                sleep(ms(write as u64 % 41 * (1 + write as u64 / 100))).await;
            }
        }
    };
    let reads = caches.iter().map(async |cache| {
        loop {
            cache.plain(&org(1)).await.unwrap();
            cache.top(&org(1)).await.unwrap();
            cache.summary(&org(1), &user(1)).await.unwrap();
            sleep(ms(1)).await;
        }
    });
    tokio::select! {
        _ = join_all((0..2).map(writes)) => {}
        _ = join_all(reads) => {}
    }
    sleep(grace + ms(200)).await;
    for cache in &caches {
        assert_eq!(cache.audit_report().findings, []);
    }
}

async fn healing_reaches_every_process(world: &World) {
    let (cache, other) = (
        audited(world, every_hit().heal(true)).await,
        world.cache().await,
    );
    other.middle(&org(1)).await.unwrap();
    world.db.write();
    assert!(finding::<keys::Base>(&cache, org(1)).await.healed);
    assert_eq!(version(cache.base(&org(1))).await, 2);
    assert_eq!(version(other.middle(&org(1)).fresh()).await, 2);
}

async fn it_is_off_by_default(world: &World) {
    let cache = world.cache().await;
    stale_hit(world, &cache).await;
    sleep(MINUTE).await;
    assert_eq!(world.db.calls::<keys::Plain>(), 1);
    assert!(!cache.audit_report().enabled);
}

async fn a_finding_has_the_age_of_the_entry_and_not_of_the_copy(world: &World) {
    world.cache().await.plain(&org(1)).await.unwrap();
    sleep(10 * MINUTE).await;
    world.db.write();
    let cache = audited(world, every_hit()).await;
    // A hit in the store.
    cache.plain(&org(1)).await.unwrap();
    sleep(2 * GRACE).await;
    let report = cache.audit_report();
    assert_eq!(report.findings[0].age.as_secs(), 600);
    assert_eq!(
        (&*report.tenants[0].tenant, report.tenants[0].age.as_secs()),
        ("org-1", 600)
    );
}

async fn an_emit_within_the_grace_period_is_no_alarm(world: &World) {
    let (cache, writer) = (audited(world, every_hit()).await, world.cache().await);
    world.drop_notices();
    stale_hit(world, &cache).await;
    sleep(GRACE - ms(5)).await;
    assert_eq!(audits::<keys::Plain>(&cache), 1);
    writer.emit(org_changed(1)).await.unwrap();
    sleep(MINUTE).await;
    assert_eq!(named(&cache), [""; 0]);
}

async fn an_emit_during_the_second_load_is_no_alarm(world: &World) {
    let cache = audited(world, every_hit()).await;
    stale_hit(world, &cache).await;
    sleep(GRACE / 2).await;
    let mut second = world.db.pause::<keys::Plain>();
    second.reached().await;
    cache.emit(org_changed(1)).await.unwrap();
    second.resume();
    sleep(MINUTE).await;
    assert_eq!(named(&cache), [""; 0]);
}

async fn one_odd_answer_of_the_provider_is_no_alarm(world: &World) {
    let cache = audited(world, every_hit()).await;
    cache.ranking(&org(1)).await.unwrap();
    world.db.write();
    cache.ranking(&org(1)).await.unwrap();
    sleep(GRACE / 2).await;
    world.db.write();
    sleep(MINUTE).await;
    assert_eq!(world.db.calls::<keys::Ranking>(), 3);
    assert_eq!(named(&cache), [""; 0]);
}

async fn a_change_after_the_value_has_expired_is_no_alarm(world: &World) {
    let cache = audited(world, every_hit()).await;
    world.db.set_caching(|loaded| loaded.ttl(BRIEF));
    cache.catalog(&org(1)).await.unwrap();
    world.db.script::<keys::Catalog>(async {
        sleep(BRIEF).await;
        Ok(())
    });
    world.db.write();
    cache.catalog(&org(1)).await.unwrap();
    sleep(MINUTE).await;
    assert_eq!(
        (audits::<keys::Catalog>(&cache), named(&cache)),
        (1, vec![])
    );
}

async fn a_failing_provider_or_store_is_no_alarm(world: &World) {
    let cache = audited(world, every_hit()).await;
    cache.base(&org(1)).await.unwrap();
    world.db.set_down(true);
    assert_eq!(version(cache.base(&org(1))).await, 1);
    sleep(MINUTE).await;
    assert_eq!(world.db.calls::<keys::Base>(), 2);

    world.db.set_down(false);
    stale_hit(world, &cache).await;
    sleep(GRACE / 2).await;
    world.test_store().set_down(true);
    assert!(cache.emit(org_changed(1)).await.unwrap().is_deferred());
    sleep(MINUTE).await;
    assert_eq!(named(&cache), [""; 0]);
    assert_eq!(cache.stats().key("base").unwrap().errors, 0);
}

async fn the_order_of_maps_and_sets_is_no_difference(world: &World) {
    let cache = audited(world, every_hit()).await;
    for number in 0..50 {
        for _ in 0..2 {
            cache.directory(&org(number)).await.unwrap();
            cache.teams(&org(number)).await.unwrap();
            cache.badges(&org(number)).await.unwrap();
            sleep(ms(10)).await;
        }
    }
    sleep(MINUTE).await;
    assert_eq!(audits::<keys::Badges>(&cache), 50);
    assert_eq!(audits::<keys::Directory>(&cache), 50);
    assert_eq!(named(&cache), [""; 0]);
}

async fn a_reordered_list_and_a_changed_set_are_differences(world: &World) {
    let cache = audited(world, every_hit()).await;
    for _ in 0..2 {
        cache.badges(&org(1)).await.unwrap();
        sleep(MINUTE).await;
        cache.ranking(&org(1)).await.unwrap();
        sleep(MINUTE).await;
        world.db.write();
    }
    assert_eq!(named(&cache), ["ranking", "badges"]);
}

async fn a_stale_source_is_named_when_only_its_derived_key_is_read(world: &World) {
    let cache = audited(world, every_hit()).await;
    cache.top(&org(1)).await.unwrap();
    world.db.write();
    let found = finding::<keys::Top>(&cache, org(1)).await;
    assert_eq!(found.events, ["org.changed"]);
    sleep(MINUTE).await;
    assert_eq!(named(&cache), ["base"]);
}

async fn keys_that_cannot_be_judged_are_left_alone(world: &World) {
    let cache = audited(
        world,
        every_hit().except::<keys::Plain>().except::<keys::Quote>(),
    )
    .await;
    for _ in 0..2 {
        cache.plain(&org(1)).await.unwrap();
        cache.secret(&org(1)).await.unwrap();
        cache.motto().await.unwrap();
        cache.invoice(&org(1)).await.unwrap();
        cache.base(&org(1)).await.unwrap();
        world.db.write();
        sleep(MINUTE).await;
    }
    assert_eq!(named(&cache), ["base"]);
    assert_eq!(world.db.calls::<keys::Secret>(), 1);
    assert_eq!(world.db.calls::<keys::Invoice>(), 1);
}

async fn it_takes_its_share_of_the_hits(world: &World) {
    let cache = audited(world, Audit::sample(0.1).per_second(u32::MAX)).await;
    for _ in 0..5000 {
        cache.base(&org(1)).await.unwrap();
        sleep(ms(1)).await;
    }
    // Seven standard deviations either way.
    assert!((350..650).contains(&audits::<keys::Base>(&cache)));
}

async fn it_keeps_to_its_rate(world: &World) {
    let cache = audited(world, every_hit().per_second(5)).await;
    let ids = seats(0..100);
    cache.get_many::<keys::Ticket>(&ids).await.unwrap();
    // Each audit then loads twice, and both count.
    world.db.write();
    for ids in ids.iter().cycle().take(1000) {
        cache.get::<keys::Ticket>(ids).await.unwrap();
        sleep(ms(10)).await;
    }
    let calls = world.db.calls::<keys::Ticket>() - 100;
    assert!((40..=51).contains(&calls), "{calls} in ten seconds");
}

async fn it_gives_a_stuck_provider_only_a_few_calls_and_does_not_delay_shutdown(world: &World) {
    let cache = audited(world, every_hit()).await;
    let ids = seats(0..20);
    cache.get_many::<keys::Ticket>(&ids).await.unwrap();
    let mut pauses: Vec<_> = ids
        .iter()
        .map(|_| world.db.pause::<keys::Ticket>())
        .collect();
    for ids in &ids {
        cache.get::<keys::Ticket>(ids).await.unwrap();
        sleep(ms(1)).await;
    }
    assert_eq!(world.db.calls::<keys::Ticket>(), 20 + 4);
    let start = tokio::time::Instant::now();
    cache.shutdown().await.unwrap();
    pauses.swap_remove(0).cancelled().await;
    assert_eq!(start.elapsed(), Duration::ZERO);
}

async fn its_lists_are_bounded_and_keep_the_worst_tenants(world: &World) {
    let cache = audited(world, every_hit()).await;
    cache
        .get_many::<keys::Plain>((0..150).map(org))
        .await
        .unwrap();
    world.db.write();
    for number in (0..150).chain([149, 149]) {
        cache.plain(&org(number)).await.unwrap();
        sleep(Duration::from_secs(1)).await;
    }
    let report = cache.audit_report();
    let newest: Vec<_> = (50..150)
        .rev()
        .map(|number| org(number).to_string())
        .collect();
    let found = report.findings.iter().flat_map(|finding| &finding.tenant);
    assert!(found.eq(&newest));
    assert!(
        report
            .tenants
            .iter()
            .map(|worst| &worst.tenant)
            .eq(&newest[..20])
    );
    assert_eq!(
        (
            report.tenants[0].age.as_secs(),
            report.tenants[0].differences
        ),
        (151, 3)
    );
}

async fn bad_settings_are_refused(world: &World) {
    for (audit, cause) in [
        (Audit::sample(5.0), "from 0 to 1, not 5"),
        (Audit::sample(-0.1), "from 0 to 1"),
        (Audit::sample(f64::NAN), "from 0 to 1"),
        (Audit::sample(0.5).per_second(0), "`per_second`"),
    ] {
        let error = world.builder().audit(audit).build().await.unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}
