//! Setting modes, and who may.

use axum::http::request::Parts;
use cache_admin::{Action, Admin, Caller, Refusal};
use cache_runtime::Mode;
use serde_json::json;

use crate::support::shop::keys::Stock;
use crate::support::{AdminApp, Client, as_json, signed, take_log};

const OFF: &str = r#"{"key": "stock", "mode": "off"}"#;

#[tokio::test]
async fn a_mode_is_set_shown_logged_and_reset() {
    let app = AdminApp::in_memory().await;
    for (asked, mode) in [("on:25%", Mode::Share(25)), ("default", Mode::On)] {
        let body = json!({ "key": "stock", "mode": asked });
        let answer = app.client.send("POST", "/mode", body).await.expect(200);
        assert_eq!(answer, json!({ "key": "stock", "mode": mode.to_string() }));
        assert_eq!(app.cache.mode::<Stock>(), mode);
        let logged = format!(r#"action="set_mode" subject="stock {asked}" status=200"#);
        assert!(take_log().last().unwrap().contains(&logged));
        let stats = app.client.get("/stats").await;
        let mut keys = stats["keys"].as_array().unwrap().iter();
        let stock = keys.find(|key| key["name"] == "stock").unwrap();
        assert_eq!(stock["mode"], answer["mode"]);
    }
}

#[tokio::test]
async fn an_authoriser_that_lists_only_what_it_refuses_gains_no_power() {
    let app = AdminApp::in_memory().await;
    let viewers = async |_: Parts, action: Action| match action {
        Action::Purge | Action::Flush | Action::Emit | Action::Replay => Err(Refusal::new("no")),
        _ => Ok(Caller::new("viewer")),
    };
    let client = Client::of(Admin::new(&app.cache, viewers));
    let reply = client.send("POST", "/mode", OFF).await;
    reply.fails(404, "allow_set_mode");
    assert_eq!(app.cache.mode::<Stock>(), Mode::On);
    let reply = client.send("POST", "/flush", r#"{"tenant": "a"}"#).await;
    reply.expect(403);
}

#[tokio::test]
async fn no_cors_policy_lets_another_origin_do_what_the_page_does() {
    let app = AdminApp::in_memory().await;
    app.stock("a", 1).await;
    app.source.change();
    let entry = r#"{"key": "stock", "ids": {"org": "a", "item": 1}}"#;
    for (path, body) in [
        ("/mode", OFF),
        ("/flush", entry),
        ("/flush", r#"{"tenant": "a"}"#),
    ] {
        for (header, value) in [
            ("sec-fetch-site", "cross-site"),
            ("sec-fetch-site", "same-site"),
            ("origin", "http://other.example"),
            ("origin", "null"),
        ] {
            let request = as_json(signed("POST", path)).header("host", "app.example");
            let request = request.header(header, value);
            app.client
                .call(request, body)
                .await
                .fails(403, "another origin");
        }
    }
    assert_eq!(app.stock("a", 1).await, "edition-0");

    let own = as_json(signed("POST", "/flush")).header("host", "app.example");
    let own = own.header("origin", "http://app.example");
    app.client.call(own, entry).await;
    assert_eq!(app.stock("a", 1).await, "edition-1");
}
