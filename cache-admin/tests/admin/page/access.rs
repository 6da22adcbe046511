//! Getting in, and being shut out.

use axum::http::request::Parts;
use cache_admin::{Action, Admin, Caller};
use serde_json::json;

use super::site::{Balancer, Process, TOKEN, run};
use super::tab::Tab;
use crate::support::{Client, Reply, bare};

/// As a browser would ask.
fn get(path: &str, token: &str) -> Reply {
    let request = bare("GET", path)
        .header("accept", "text/html")
        .header("authorization", format!("Bearer {token}"));
    run(Client::of(Process::start().admin(TOKEN)).call(request, ""))
}

#[test]
fn without_rights_there_is_a_403_that_tells_nothing_of_the_cache() {
    for path in ["/", "/graph", "/graph?part=graph", "/graph?part=figures"] {
        let body = get(path, "wrong").expect(403).to_string();
        assert!(body.contains("Admin token"), "{path}");
        assert!(!body.contains("stock") && !body.contains("shop"), "{path}");
    }
    let graph = get("/graph?part=graph", TOKEN).expect(200).to_string();
    assert!(graph.contains("stock") && graph.contains("shop"));
    get("/stats", "wrong").fails(403, "forbidden");
}

#[test]
fn an_unknown_part_is_refused() {
    get("/graph?part=all", TOKEN).fails(400, "`graph` or `figures`");
}

#[test]
fn the_policy_allows_only_the_pages_own_script_and_server_and_no_framing() {
    let policies = [TOKEN, "wrong"].map(|token| {
        let headers = get("/graph", token).headers;
        let policy = headers["content-security-policy"].to_str().unwrap();
        for rule in [
            "default-src 'none'",
            "connect-src 'self'",
            "frame-ancestors 'none'",
        ] {
            assert!(policy.contains(rule), "{policy}");
        }
        assert!(!policy.contains("unsafe"), "{policy}");
        policy.to_owned()
    });
    assert_ne!(policies[0], policies[1], "the nonce is used once");
}

#[test]
fn a_browser_gets_in_with_the_token_and_does_not_store_it() {
    let process = Process::with(|builder| builder.namespace("staging"));
    let site = Balancer::of(process.router());
    let mut tab = Tab::open(&site.url("#key=stock"));
    tab.sees("#problem", "needs admin rights");
    tab.assert_legible();
    tab.sign_in("wrong");
    tab.sees("#problem", "refuses this token");
    assert_eq!(tab.text(".node"), "");

    tab.sign_in(TOKEN);
    tab.sees("#state", "Live");
    assert_eq!(tab.text("h1"), "staging");
    assert_eq!(tab.text("#trouble"), "");
    tab.sees("#details", "What is on the shelves.");
    let kept = "[document.cookie, localStorage.length, sessionStorage.length, location.search]";
    assert_eq!(tab.eval(kept), json!(["", 0, 0, ""]));
}

#[test]
fn whom_the_application_knows_needs_no_token_at_any_of_the_addresses() {
    let process = Process::start();
    let staff = async |_: Parts, _: Action| Ok(Caller::new("user-1"));
    let site = Balancer::of(Admin::new(&process.cache, staff).router());
    for rest in ["", "/", "/graph", "/graph/"] {
        Tab::open(&site.url(rest)).sees("#state", "Live");
    }
}

#[test]
fn figures_are_called_old_while_the_token_is_refused_or_the_server_gone() {
    let process = Process::start();
    process.read_stock("org-1", 2);
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);

    site.switch_to(&process.admin("rotated").router());
    tab.sees("#problem", "refuses this token");
    assert!(
        tab.text("#problem")
            .starts_with("These figures are old, from ")
    );
    assert!(tab.text("#state").starts_with("Not live, as of "));
    tab.assert_legible();
    tab.sign_in("rotated");
    tab.sees("#state", "Live");
    assert_eq!(tab.text("#trouble"), "");

    site.stop();
    tab.sees("#problem", "The server cannot be reached.");
    assert!(tab.text("#state").starts_with("Not live, as of "));
    assert_eq!(tab.text("[title=stock] .share"), "50%");
}

#[test]
fn a_good_token_is_taken_while_the_page_is_paused() {
    let process = Process::start();
    let site = Balancer::of(process.router());
    let mut tab = Tab::signed_in(&site);
    site.switch_to(&process.admin("rotated").router());
    tab.sees("#problem", "refuses this token");
    tab.click("#pause");
    tab.sign_in("rotated");
    tab.sees("#state", "Live");
    assert_eq!(tab.text("#trouble"), "");
}
