//! Clicks and search.

use cache_view::plumbing::Graph;

use crate::graphs::saas;
use crate::page::Page;

#[test]
fn each_event_lights_the_keys_that_the_build_says_it_reaches() {
    let graph = saas();
    let mut page = Page::of(&graph);
    for (name, event) in graph.events {
        page.pick("event", &name);
        assert_eq!(page.lit("key"), Vec::from_iter(event.reaches), "{name}");
    }
}

#[test]
fn each_key_lights_the_events_that_the_build_says_reach_it() {
    let graph = saas();
    let mut page = Page::of(&graph);
    for (name, key) in graph.keys {
        page.pick("key", &name);
        assert_eq!(page.lit("event"), Vec::from_iter(key.reached_by), "{name}");
    }
}

#[test]
fn a_table_lights_its_events_their_keys_and_the_edges_between() {
    let mut page = Page::of(&saas());
    page.pick("table", "subscriptions");
    assert_eq!(page.lit("event"), ["plan.changed"]);
    assert_eq!(page.lit("key"), ["features", "overages", "subscription"]);
    let wires = "[...document.querySelectorAll('.wire[data-state=lit]')].map(wire => wire.dataset.kind).join()";
    assert_eq!(page.string(wires), "raises,invalidates,derives,derives");
    assert_eq!(
        page.text("#status"),
        "subscriptions reaches 1 event, 3 keys"
    );
}

#[test]
fn a_flush_is_shown_apart_from_reach() {
    let mut page = Page::of(&saas());
    page.pick("key", "workflows");
    assert_eq!(page.names("[data-state=flush]"), ["org.deleted"]);
    page.pick("event", "org.deleted");
    assert_eq!(
        page.text("#status"),
        "org.deleted reaches nothing, and flushes 12 keys"
    );
    // One wire to each of the two scopes that have the id.
    assert_eq!(
        page.eval("document.querySelectorAll('.wire[data-state=lit]').length"),
        2
    );
    let flushed = page.names("[data-state=flush]");
    assert!(flushed.contains(&"mail_views".into()) && !flushed.contains(&"profile".into()));
}

#[test]
fn details_give_lifetimes_docs_and_the_width_of_each_edge() {
    let mut page = Page::of(&saas());
    page.pick("key", "mail_credentials");
    page.assert_details(&[
        "Decrypted, so",
        "TTL\n15m",
        "Local TTL\n100ms",
        "Outage TTL\n30s",
    ]);
    page.pick("event", "settings.changed");
    page.assert_details(&["every user", "one entry"]);
    page.pick("key", "overages");
    page.assert_details(&[
        "fan-out orgs_of_user",
        "all tenants\nthrough plans: one entry, then every org",
    ]);
    page.click("#details button");
    assert_eq!(page.names("[aria-pressed=true]"), ["member.added"]);
}

#[test]
fn what_is_not_lit_can_be_hidden() {
    let mut page = Page::of(&saas());
    page.pick("key", "profile");
    page.click("#isolate");
    assert_eq!(page.names(".node"), ["profile", "user.updated", "users"]);
    page.click("#isolate");
    assert_eq!(page.names(".node.key").len(), 18);
}

#[test]
fn search_finds_names_docs_types_and_badges() {
    for (query, found) in [
        ("WORKFLOW", &["workflow.published", "workflows"][..]),
        ("decrypted", &["mail_credentials"]),
        ("f64", &["exchange_rates"]),
        ("all tenants", &["plan.edited"]),
        (".*", &[]),
    ] {
        let mut page = Page::of(&saas());
        page.click("#search");
        page.type_text(query);
        assert_eq!(page.names(".node"), found, "{query}");
        assert_eq!(page.text("#status") == "Nothing matches", found.is_empty());
    }
}

#[test]
fn the_address_holds_the_selection() {
    let mut page = Page::at(&saas(), "key=members");
    assert_eq!(page.names(".key[aria-pressed=true]"), ["members"]);
    page.pick("event", "plan.edited");
    assert_eq!(page.string("location.hash"), "#event=plan.edited");
}

#[test]
fn an_empty_graph_says_so() {
    let mut page = Page::at(&Graph::default(), "key=gone");
    assert_eq!(page.text("#status"), "This schema declares nothing to draw");
}

#[test]
fn a_name_that_leads_nowhere_is_not_drawn() {
    let mut graph = saas();
    graph.keys.remove("subscription");
    assert!(!graph.to_dot().contains("\"subscription\\n"));
    let mut page = Page::of(&graph);
    page.pick("event", "plan.changed");
    assert_eq!(page.text("#status"), "plan.changed reaches nothing");
}

#[test]
fn a_key_lists_the_tables_that_reach_it() {
    let mut page = Page::at(&saas(), "key=overages");
    let tables = page.lit("table");
    assert!(tables.len() > 1, "{tables:?}");
    let title = format!("TABLES THAT REACH IT · {}", tables.len());
    page.assert_details(&[&title, "plans\nby plan.edited on"]);
}

#[test]
fn a_search_finds_both_ends_of_a_fan_out() {
    let mut page = Page::of(&saas());
    page.type_text("/orgs_of_user");
    assert_eq!(page.names(".node"), ["members", "user.updated"]);
}
