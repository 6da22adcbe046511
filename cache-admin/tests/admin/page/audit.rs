//! Real findings, from writes that emit nothing.

use cache_harness::{Key, eventually};
use serde_json::json;

use super::site::{Balancer, Process};
use super::tab::Tab;

const MARKUP: &str = "</script><img src=x onerror=\"document.title='ran'\">&amp;\u{202e}";

#[test]
fn a_finding_shows_its_id_as_text_and_leads_to_its_key_and_events() {
    let process = Process::audited(false);
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    tab.sees("#tiles", "AUDIT 0 stale");

    process.forget_an_emit(MARKUP);
    tab.sees(".alarming", "AUDIT 1 stale");
    assert_eq!(tab.text("[title=stock] .badge"), "1 stale");
    assert_eq!(tab.text(".finding .id"), MARKUP);
    assert_eq!(tab.text("[data-part=tenants] .id"), MARKUP);
    tab.assert_legible();

    tab.click(".finding button");
    assert_eq!(tab.text("[data-state=selected] .name"), "stock");
    assert_eq!(tab.text(".found .id"), MARKUP);
    assert_eq!(tab.text(".found .badge"), "stale");
    for events in [".found button", ".event[data-state=lit] .name"] {
        let text = tab.text(events);
        let mut names: Vec<_> = text.split(' ').collect();
        names.sort_unstable();
        assert_eq!(names, ["stock.delivered", "stock.sold"]);
    }
    assert_eq!(
        tab.eval("[document.images.length, document.title]"),
        json!([0, "shop · cachegraph"])
    );
    tab.assert_legible();

    tab.click("[title='price.changed']");
    assert_eq!(tab.text(".finding, .found"), "");
}

#[test]
fn the_keyboard_reaches_a_finding_and_a_newer_one_does_not_take_the_focus() {
    let process = Process::audited(false);
    process.forget_an_emit("org-1");
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    tab.type_text("/stale");
    assert_eq!(tab.text(".node .name"), "stock");
    for _ in ["checkbox", "pause", "board", "finding"] {
        tab.press(Key::Tab);
    }
    assert_eq!(tab.focused(), "stock");

    process.forget_an_emit("org-2");
    tab.sees(".finding .id", "org-2 org-1");
    tab.press(Key::Enter);
    assert_eq!(tab.text(".found .id"), "org-1");
    tab.press(Key::Tab);
    tab.press(Key::Enter);
    assert!(tab.focused().starts_with("event stock."));
    tab.sees(".figures", "FINDINGS THAT IT COULD HAVE PREVENTED · 2");
}

#[test]
fn an_entry_that_is_found_again_and_again_is_one_stale_entry() {
    let process = Process::audited(false);
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    tab.type_text("/stale");
    assert_eq!(tab.text(".node .name"), "");

    process.forget_an_emit("org-1");
    eventually("more findings", || {
        process.read_stock("org-1", 1);
        process.cache.audit_report().tenants[0].differences >= 3
    });
    // The search was left open.
    tab.sees(".node .name", "stock");
    tab.hurry();
    assert_eq!(tab.text("[title=stock] .badge"), "1 stale");
    assert!(tab.text(".alarming").starts_with("AUDIT 1 stale"));
}

#[test]
fn a_healed_finding_is_listed_and_is_no_alarm() {
    let process = Process::audited(true);
    process.forget_an_emit("org-1");
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    assert_eq!(tab.text(".finding .badge"), "healed");
    tab.sees("#tiles", "AUDIT 0 stale 1 cleared");
    assert_eq!(tab.text(".alarming"), "");
    assert_eq!(tab.text("[title=stock] .badge"), "1 cleared");
    assert_eq!(process.stock("org-1"), 1);
}
