//! What can be measured of how the page looks.

use cache_view::plumbing::{Diagnostic, Kind, Severity};
use serde_json::json;

use crate::graphs::{large, saas};
use crate::page::Page;

#[test]
fn at_40_keys_and_70_events_nothing_overlaps_or_is_cut_off() {
    let mut page = Page::of(&large());
    assert_eq!(page.names(".node").len(), 130);
    page.pick("event", "custom_field.changed_60");
    assert_eq!(page.eval(include_str!("crowding.js")), json!([]));
}

#[test]
fn keys_are_grouped_by_scope() {
    let mut page = Page::of(&saas());
    assert_eq!(
        page.names("[aria-label='Scope user'] .node.key"),
        ["memberships", "profile"]
    );
}

#[test]
fn orphans_and_wide_edges_differ_by_more_than_colour() {
    let mut graph = saas();
    let key = graph.keys.get_mut("exchange_rates").unwrap();
    (key.ttl_only, key.orphan) = (None, true);
    let mut page = Page::of(&graph);
    assert_eq!(page.style(".node.orphan", "borderStyle"), "double");
    for (name, badge) in [
        ("exchange_rates", "orphan"),
        ("settings.changed", "every"),
        ("org.deleted", "flush"),
        ("plan.edited", "all tenants"),
    ] {
        assert_eq!(page.text(&format!("[title='{name}'] .badge")), badge);
        page.assert_details(&[name]);
    }
    let [exact, wide, flush, all] = ["exact", "wide", "flush", "all_tenants"].map(|look| {
        let width = page.style(&format!("#wires [data-look={look}]"), "strokeWidth");
        width.trim_end_matches("px").parse::<f64>().unwrap()
    });
    assert!(2.0 * exact < wide.min(flush) && 1.5 * wide.max(flush) < all);
}

#[test]
fn all_text_has_enough_contrast_in_light_and_dark() {
    let mut page = Page::at(&saas(), "key=overages");
    let backgrounds = [false, true].map(|dark| {
        page.prefer_dark(dark);
        assert_eq!(page.faint_text(), [""; 0], "dark: {dark}");
        page.style("body", "backgroundColor")
    });
    assert_ne!(backgrounds[0], backgrounds[1]);
}

#[test]
fn every_diagnostic_shows_on_its_node_or_at_least_in_the_panel() {
    let mut graph = saas();
    let found = |severity, code: &str, kind| Diagnostic {
        severity,
        code: code.to_owned(),
        subject: "plans".to_owned(),
        kind,
        message: format!("<b>the message of {code}"),
    };
    graph.diagnostics = [
        found(Severity::Error, "unwatched-table", Some(Kind::Key)),
        found(Severity::Warning, "unused", None),
    ]
    .into();
    let mut page = Page::of(&graph);
    assert_eq!(page.text(".key[title=plans] .badge"), "unwatched table");
    assert_eq!(page.names(".node.faulty"), ["plans"]);
    page.assert_details(&["DOES NOT BUILD · 1", "<b>the message of unused"]);
    assert_eq!(page.faint_text(), [""; 0]);
    page.pick("key", "plans");
    page.assert_details(&["error unwatched-table: <b>the message of"]);
}
