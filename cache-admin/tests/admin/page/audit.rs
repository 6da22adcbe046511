//! Real findings, from writes that emit nothing.

use std::time::Duration;

use cache_harness::{Key, eventually};
use cache_runtime::Audit;
use serde_json::json;

use super::site::{Balancer, Process};
use super::tab::Tab;

const MARKUP: &str = "</script><img src=x onerror=\"document.title='ran'\">&amp;\u{202e}";

fn audited() -> Process {
    let audit = Audit::sample(1.0).per_second(1000).grace(Duration::ZERO);
    Process::with(|builder| builder.audit(audit.heal(true)))
}

fn forget_an_emit(process: &Process, org: &str) {
    process.read_stock(org, 1);
    process.db.0.lock().unwrap().insert(org.into(), 1);
    eventually("a finding", || {
        process.read_stock(org, 1);
        let findings = process.cache.audit_report().findings;
        findings.iter().any(|finding| finding.ids[0].1 == org)
    });
}

#[test]
fn a_finding_shows_its_id_as_text_and_leads_to_its_key_and_events() {
    let process = audited();
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    tab.sees("#tiles", "AUDIT 0 stale");

    forget_an_emit(&process, MARKUP);
    tab.sees(".alarming", "AUDIT 1 stale");
    assert_eq!(tab.text("[title=stock] .badge"), "1 stale");
    assert_eq!(tab.text(".finding .id"), MARKUP);
    assert_eq!(tab.text("[data-part=tenants] .id"), MARKUP);
    tab.assert_legible();

    tab.click(".finding button");
    assert_eq!(tab.text("[data-state=selected] .name"), "stock");
    assert_eq!(tab.text(".found .id"), MARKUP);
    assert_eq!(tab.text(".found .badge"), "healed");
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
    let process = audited();
    forget_an_emit(&process, "org-1");
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    tab.type_text("/stale");
    assert_eq!(tab.text(".node .name"), "stock");
    for _ in ["checkbox", "pause", "board", "finding"] {
        tab.press(Key::Tab);
    }
    assert_eq!(tab.focused(), "stock");

    forget_an_emit(&process, "org-2");
    tab.sees(".finding .id", "org-2 org-1");
    tab.press(Key::Enter);
    assert_eq!(tab.text(".found .id"), "org-1");
    tab.press(Key::Tab);
    tab.press(Key::Enter);
    assert!(tab.focused().starts_with("event stock."));
    tab.sees(".figures", "FINDINGS THAT IT COULD HAVE PREVENTED · 2");
}
