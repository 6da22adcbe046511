//! `testing::find_stale`, which turns a test of a write into a test of the graph.

use cache_runtime::testing::{StaleEntry, find_stale};

use crate::support::*;

on!([memory, redis, cluster]: entries_of_every_kind_are_stale_until_their_events_are_emitted);
on!([memory, redis]:
    entries_that_only_the_store_has_are_found_whatever_their_ids,
    a_value_that_only_the_local_tier_has_is_found,
);
on!([memory]:
    local_only_and_ttl_only_keys_are_listed_apart,
    a_derived_entry_is_compared_too,
    a_failed_assertion_names_each_entry_its_events_and_its_error,
    the_order_of_a_set_does_not_count_but_that_of_a_list_does,
    what_would_not_be_served_is_neither_reported_nor_loaded,
    an_unreachable_store_is_an_error_and_not_a_clean_report,
);

fn spell(entries: &[StaleEntry]) -> Vec<String> {
    let spell = |entry: &StaleEntry| {
        let ids: Vec<&str> = entry.ids.iter().map(|(_, text)| &**text).collect();
        format!("{}({})", entry.key, ids.join(" "))
    };
    entries.iter().map(spell).collect()
}

async fn stale(cache: &Cache) -> Vec<String> {
    spell(&find_stale(cache).await.unwrap().stale)
}

async fn entries_of_every_kind_are_stale_until_their_events_are_emitted(world: &World) {
    let cache = world.cache().await;
    cache.settings().await.unwrap();
    cache.top(&org(1)).await.unwrap();
    cache.get_many::<keys::Slot>(seats(1..3)).await.unwrap();
    cache.get_many::<keys::Page>(seats(4..6)).await.unwrap();
    let report = find_stale(&cache).await.unwrap();
    report.assert_fresh();
    assert_eq!(report.reloaded, 10);

    world.db.write();
    let searches = ["search(org-1 4)", "search(org-1 5)"];
    let rest = ["settings()", "slot(org-1 1)", "slot(org-1 2)"];
    assert_eq!(
        stale(&cache).await,
        [&["base(org-1)"][..], &searches, &rest].concat()
    );
    assert_eq!(version(cache.base(&org(1))).await, 1, "nothing is healed");

    cache.emit(org_changed(1)).await.unwrap();
    cache.emit(item_changed(4)).await.unwrap();
    assert_eq!(stale(&cache).await, [&searches[1..], &rest].concat());
}

async fn entries_that_only_the_store_has_are_found_whatever_their_ids(world: &World) {
    let (loader, checker) = (world.cache().await, world.cache().await);
    let (odd, plain) = (OrgId::from("a:{b}=%41 é#"), UserId::from("plain"));
    loader.profile(&odd, &plain).await.unwrap();
    loader.balance(&AccountId::default()).await.unwrap();
    loader
        .vacancy(&"".into(), &ItemId(-3), &day(2, 1))
        .await
        .unwrap();
    loader.picks(&org(1), &user(1)).await.unwrap();
    loader.settings().await.unwrap();
    loader.invite().issue(&org(1), &7).await.unwrap();
    world.db.write();
    let expected = [
        "balance(00000000-0000-0000-0000-000000000000)",
        "picks(org-1 user-1)",
        "profile(a:{b}=%41 é# plain)",
        "settings()",
        "vacancy( -3 2027-02-01)",
    ];
    assert_eq!(stale(&checker).await, expected);
}

async fn a_value_that_only_the_local_tier_has_is_found(world: &World) {
    let cache = world.builder().max_value_size(0).build().await.unwrap();
    cache.base(&org(1)).await.unwrap();
    world.db.write();
    assert_eq!(stale(&cache).await, ["base(org-1)"]);
}

async fn local_only_and_ttl_only_keys_are_listed_apart(world: &World) {
    let cache = world.cache().await;
    cache.secret(&org(1)).await.unwrap();
    cache.motto().await.unwrap();
    world.db.write();
    let report = find_stale(&cache).await.unwrap();
    report.assert_fresh();
    assert_eq!(spell(&report.ttl_only), ["motto()"]);
    assert_eq!(Vec::from_iter(report.uncompared), ["secret"]);
    assert_eq!(world.db.calls::<keys::Secret>(), 1);
}

async fn a_derived_entry_is_compared_too(world: &World) {
    let cache = world.cache().await;
    cache.top(&org(1)).await.unwrap();
    world
        .db
        .script::<keys::Middle>(async { Err(DbDown.into()) });
    assert_eq!(stale(&cache).await, ["middle(org-1)"]);
}

async fn a_failed_assertion_names_each_entry_its_events_and_its_error(world: &World) {
    let cache = world.cache().await;
    cache.profile(&org(1), &user(2)).await.unwrap();
    cache.base(&org(1)).await.unwrap();
    cache.members(&org(1)).await.unwrap();
    world.db.write();
    world.db.script::<keys::Base>(async { Err(DbDown.into()) });
    let report = find_stale(&cache).await.unwrap();
    let failure = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| report.assert_fresh()));
    let message = failure.unwrap_err().downcast::<String>().unwrap();
    let expected = [
        "2 of 3 cached entries are stale",
        "  base(org=org-1) needs one of these events: org.changed \
         (the provider of `base` failed: the database is down)",
        "  profile(org=org-1, user=user-2) needs one of these events: \
         app.removed, app.renamed, org.changed, user.changed",
    ];
    assert_eq!(Vec::from_iter(message.lines()), expected);
}

async fn the_order_of_a_set_does_not_count_but_that_of_a_list_does(world: &World) {
    let cache = world.cache().await;
    let orgs = || (0..20).map(org);
    cache.get_many::<keys::Badges>(orgs()).await.unwrap();
    find_stale(&cache).await.unwrap().assert_fresh();
    cache.flush_all().await.unwrap();
    cache.ranking(&org(1)).await.unwrap();
    world.db.write();
    assert_eq!(stale(&cache).await, ["ranking(org-1)"]);
}

async fn what_would_not_be_served_is_neither_reported_nor_loaded(world: &World) {
    let cache = world.cache().await;
    cache.catalog(&org(1)).await.unwrap();
    sleep(HOUR + MINUTE).await;
    cache.base(&org(2)).await.unwrap();
    cache.flush(&org(2)).await.unwrap();
    world.db.write();
    assert_eq!(find_stale(&cache).await.unwrap().reloaded, 0);
    assert_eq!(world.test_store().loads().len(), 2);
    assert_eq!(version(cache.catalog(&org(1))).await, 2, "no stand-in");
}

async fn an_unreachable_store_is_an_error_and_not_a_clean_report(world: &World) {
    let cache = world.cache().await;
    world.test_store().set_down(true);
    assert!(matches!(find_stale(&cache).await, Err(Error::Store { .. })));
}
