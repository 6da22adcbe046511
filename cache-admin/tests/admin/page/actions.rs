//! Putting things right from the page.

use axum::Router;
use axum::http::request::Parts;
use axum::response::Html;
use cache_admin::{Action, Admin, Caller, Refusal};
use cache_harness::Key;
use cache_runtime::Mode;
use serde_json::json;

use super::site::{Balancer, Process, TOKEN, keys};
use super::tab::Tab;

const INSPECT: &str = ".entry button:nth-child(1)";
const CLEAR_ENTRY: &str = ".entry button:nth-child(2)";

/// It knows a caller by a cookie, and lets only those on call change anything.
fn by_cookie(process: &Process) -> Router {
    let authoriser = async |request: Parts, action: Action| {
        let cookie = request.headers.get("cookie").map(|it| it.to_str().unwrap());
        match cookie {
            Some("role=on-call") => Ok(Caller::new("on-call")),
            Some("role=viewer") if !action.changes() => Ok(Caller::new("viewer")),
            _ => Err(Refusal::new("not on call")),
        }
    };
    Admin::new(&process.cache, authoriser)
        .allow_set_mode()
        .router()
}

fn signed_in_as(role: &str, site: &Balancer, rest: &str) -> Tab {
    let mut tab = Tab::open(&site.url(rest));
    tab.eval(&format!("document.cookie = 'role={role}; path=/'"));
    tab.open("about:blank");
    tab.open(&site.url(rest));
    tab.sees("#state", "Live");
    tab
}

fn confirm(tab: &mut Tab, button: &str, question: &str) {
    tab.click(button);
    tab.sees("#question", question);
    tab.click("#proceed");
}

#[test]
fn a_tenants_entry_is_found_inspected_and_cleared_after_asking() {
    let (process, tenant) = (Process::audited(false), "Acme/1 & co+");
    for org in [tenant, "other"] {
        process.forget_an_emit(org);
    }
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    tab.type_text(&format!("/{tenant}"));
    assert_eq!(tab.text(".node .name"), "stock");
    assert_eq!(tab.text(".finding .id"), tenant);
    tab.click(".finding button");
    tab.click(INSPECT);
    tab.sees(".entry .outcome", "The store has a valid value");

    tab.click(CLEAR_ENTRY);
    tab.sees("#question", &format!("Clear the entry stock org {tenant}"));
    tab.assert_legible();
    tab.press(Key::Escape);
    tab.click(CLEAR_ENTRY);
    // The focus starts on Cancel.
    tab.press(Key::Enter);
    tab.hurry();
    assert_eq!(
        process
            .cache
            .stats()
            .call("invalidate")
            .unwrap()
            .invalidations,
        0
    );

    confirm(&mut tab, CLEAR_ENTRY, "Clear the entry");
    tab.sees(".entry .outcome", "Cleared.");
    tab.sees(".found .badge", "cleared");
    tab.sees("#tiles", "AUDIT 1 stale 1 cleared");
    tab.click(INSPECT);
    tab.sees(".entry .outcome", "The store has no value.");
    assert_eq!([tenant, "other"].map(|org| process.stock(org)), [1, 0]);
}

#[test]
fn a_tenant_without_a_finding_can_be_looked_up_and_cleared() {
    let process = Process::start();
    for org in ["org-1", "org-2"] {
        process.read_stock(org, 1);
        process.db.0.lock().unwrap().insert(org.into(), 1);
    }
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    tab.type_text("/org-1");
    tab.sees("#status", "The panel can look it up as org");
    tab.assert_legible();
    confirm(&mut tab, ".whole button", "Clear all entries of org org-1");
    tab.sees(".whole .outcome", "Cleared.");
    assert_eq!(["org-1", "org-2"].map(|org| process.stock(org)), [1, 0]);

    tab.click(".tenant > button:last-child");
    assert_eq!(tab.text("[data-state=selected] .name"), "stock");
    tab.click(INSPECT);
    tab.sees(".entry .outcome", "valid value");
    tab.sees(".figures", "allow_set_mode()");
    // A poll leaves what is being typed alone, and `/` is no shortcut there.
    tab.click(".entry input");
    tab.type_text("/");
    process.sell(1);
    tab.sees("#tiles", "1 since start, 1 direct");
    assert_eq!(tab.eval("document.activeElement.value"), "org-1/");
}

#[test]
fn a_mode_is_shown_and_set() {
    let process = Process::with(|builder| builder.mode::<keys::Stock>(Mode::Shadow));
    let site = Balancer::of(process.admin(TOKEN).allow_set_mode().router());
    let mut tab = Tab::signed_in(&site);
    assert_eq!(tab.text(".key .badge"), "shadow");
    tab.click("[title=stock]");
    tab.eval("document.querySelector('.set-mode select').focus()");
    tab.press(Key::ArrowDown);
    confirm(
        &mut tab,
        ".set-mode button",
        "Set stock to on:10% on all processes?",
    );
    tab.sees("[title=stock] .badge", "on:10%");
    tab.sees(
        "[data-part=mode]",
        "Reads of 10% of the tenants use the cache",
    );
    assert_eq!(process.cache.mode::<keys::Stock>(), Mode::Share(10));
    tab.assert_legible();
}

#[test]
fn without_the_right_one_can_inspect_and_is_refused_each_change() {
    let process = Process::audited(false);
    process.forget_an_emit("org-1");
    let site = Balancer::of(by_cookie(&process));
    let mut tab = signed_in_as("viewer", &site, "/graph/");
    tab.click(".finding button");
    tab.eval("document.querySelector('.set-mode select').value = 'off'");
    confirm(&mut tab, ".set-mode button", "Set stock to off");
    tab.sees(".set-mode .outcome", "you do not have this right");
    for clear in [CLEAR_ENTRY, ".entry button:nth-child(3)"] {
        confirm(&mut tab, clear, "Clear");
        tab.sees(".entry .outcome", "you do not have this right");
        tab.click(INSPECT);
        tab.sees(".entry .outcome", "valid value");
    }
    assert_eq!(
        (tab.text("#state"), tab.text(".found .badge")),
        ("Live".into(), "stale".into())
    );
    assert_eq!(process.stock("org-1"), 0);
}

#[test]
fn a_cookie_works_for_the_page_and_for_no_other_site() {
    let process = Process::audited(false);
    process.forget_an_emit("org-1");
    let site = Balancer::of(by_cookie(&process));
    let mut tab = signed_in_as("on-call", &site, "");

    // Cookies ignore the port, so the browser sends ours along with this page's requests.
    let other = Balancer::of(Router::new().fallback(async || Html("<body>")));
    tab.open(&other.url(""));
    let bodies = json!({
        site.url("/flush"): r#"{"tenant": "org-1"}"#,
        site.url("/mode"): r#"{"key": "stock", "mode": "off"}"#,
    });
    let outcomes = tab.eval(&format!(
        "Promise.all(Object.entries({bodies}).flatMap(([url, body]) => ['cors', 'no-cors'].map((mode) =>
            fetch(url, {{ method: 'POST', mode, body, credentials: 'include', headers: {{ 'content-type': 'application/json' }} }})
                .then(() => 'sent', () => 'blocked'))))"
    ));
    assert_eq!(outcomes, json!(["blocked", "sent", "blocked", "sent"]));
    assert_eq!(process.stock("org-1"), 0);

    tab.open(&site.url(""));
    tab.sees("#state", "Live");
    tab.click(".finding button");
    confirm(&mut tab, CLEAR_ENTRY, "Clear the entry");
    tab.sees(".found .badge", "cleared");
    assert_eq!(process.stock("org-1"), 1);
}
