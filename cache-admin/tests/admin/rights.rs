//! Who gets in.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::body::{Body, Bytes};
use axum::http::request::Parts;
use cache_admin::{Action, Admin, BearerToken, Caller, InvalidToken, Refusal};
use futures_util::stream;
use serde_json::json;

use crate::support::{AdminApp, Client, ROUTES, TOKEN, as_json, bare, bearer, signed};

const METHODS: [&str; 8] = [
    "GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PURGE",
];

#[tokio::test]
async fn without_the_token_every_route_is_forbidden_and_nothing_changes() {
    let app = AdminApp::in_memory().await;
    app.stock("org-1", 1).await;
    app.source.change();
    let wrong = [
        "Bearer".to_owned(),
        "Bearer ".to_owned(),
        "Bearer sesame-2".to_owned(),
        "Bearer sesame-".to_owned(),
        "Bearer SESAME-1".to_owned(),
        format!("Bearer {TOKEN}0"),
        format!("Basic {TOKEN}"),
        TOKEN.to_owned(),
    ];
    for &(_, method, path, body) in ROUTES {
        let with = |value| bare(method, path).header("authorization", value);
        for request in wrong.iter().map(with).chain([bare(method, path)]) {
            let reply = app.client.call(as_json(request), body).await;
            assert_eq!(reply.expect(403), json!({ "error": "forbidden" }));
        }
    }
    assert_eq!(app.stock("org-1", 1).await, "edition-0");
}

#[tokio::test]
async fn a_stranger_gets_403_on_any_path_and_method_before_the_body_is_read() {
    let app = AdminApp::in_memory().await;
    let others = ["", "/", "//", "/%FF", "/a/b/c", "/inspect/none?item=x"];
    for path in ROUTES.iter().map(|route| route.2).chain(others) {
        for method in METHODS {
            let body = stream::poll_fn(|_| panic!("the body was read"));
            let body = Body::from_stream(futures_util::StreamExt::map(body, Ok::<Bytes, Refusal>));
            let reply = app.client.call(bare(method, path), body).await;
            assert_eq!(reply.status, 403, "{method} {path}");
            assert_eq!(reply.headers["cache-control"], "no-store");
        }
    }
}

#[tokio::test]
async fn the_authoriser_sees_the_request_and_its_action() {
    let app = AdminApp::in_memory().await;
    let seen = Arc::new(Mutex::new(Vec::new()));
    let notes = Arc::clone(&seen);
    let client = app.guarded_by(move |request: Parts, action: Action| {
        notes.lock().unwrap().push(action.to_string());
        async move {
            match request.headers.get("cookie") {
                Some(cookie) if cookie == "role=viewer" && !action.changes() => {
                    Ok(Caller::new("viewer"))
                }
                _ => Err(Refusal::new("viewers only look")),
            }
        }
    });
    for &(action, method, path, body) in ROUTES {
        let request = as_json(bare(method, path)).header("cookie", "role=viewer");
        let reply = client.call(request, body).await;
        reply.expect(if method == "GET" { 200 } else { 403 });
        assert_eq!(std::mem::take(&mut *seen.lock().unwrap()), [action]);
    }
}

#[tokio::test]
async fn only_a_routes_own_method_changes_anything() {
    let app = AdminApp::in_memory().await;
    app.stock("org-1", 1).await;
    app.source.change();
    for &(_, own, path, body) in ROUTES {
        for method in ["GET", "HEAD", "PUT", "OPTIONS"] {
            let reply = app.client.send(method, path, body).await;
            if own == "GET" && matches!(method, "GET" | "HEAD") {
                assert_eq!(reply.status, 200, "{method} {path}");
            } else {
                assert_eq!(reply.status, 405, "{method} {path}");
                assert!(reply.headers["allow"].to_str().unwrap().contains(own));
            }
            assert_eq!(reply.headers["cache-control"], "no-store");
        }
    }
    assert_eq!(app.stock("org-1", 1).await, "edition-0");
}

#[tokio::test]
async fn what_a_form_on_another_site_can_send_changes_nothing() {
    let app = AdminApp::in_memory().await;
    app.stock("org-1", 1).await;
    app.source.change();
    let simple = [
        "text/plain",
        "text/plain; application/json",
        "application/x-www-form-urlencoded",
        "multipart/form-data; boundary=application/json",
    ];
    for &(_, method, path, body) in ROUTES.iter().filter(|route| route.1 == "POST") {
        let with = |kind: &&str| signed(method, path).header("content-type", *kind);
        for request in simple.iter().map(with).chain([signed(method, path)]) {
            let reply = app.client.call(request, body).await;
            reply.fails(415, "application/json");
        }
    }
    assert_eq!(app.stock("org-1", 1).await, "edition-0");
}

#[tokio::test]
async fn headers_may_be_spelt_in_any_legal_way() {
    let app = AdminApp::in_memory().await;
    let request = bare("POST", "/flush")
        .header("authorization", format!("bearer  {TOKEN}"))
        .header("content-type", "Application/JSON ; charset=utf-8");
    let reply = app.client.call(request, r#"{"key": "stock"}"#).await;
    reply.expect(200);
}

#[tokio::test]
async fn the_router_can_be_nested_under_a_parameter() {
    let app = AdminApp::in_memory().await;
    let admin = Admin::new(&app.cache, bearer()).router();
    let client = Client(Router::new().nest("/{area}/cache", admin));
    app.stock("org-1", 1).await;
    app.source.change();
    client.call(bare("DELETE", "/org-1"), "").await.expect(403);
    client.send("DELETE", "/org-1", "").await.expect(200);
    assert_eq!(app.stock("org-1", 1).await, "edition-1");
}

#[test]
fn a_token_must_be_sendable_and_is_never_shown() {
    let refusal = |token| BearerToken::new("on-call", token).unwrap_err();
    assert_eq!(refusal(""), InvalidToken::Empty);
    for token in [" ", "sesame\n", "sésame"] {
        assert_eq!(refusal(token), InvalidToken::Unsendable);
    }
    let shown = format!("{:?}", bearer());
    assert_eq!(shown, r#"BearerToken { holder: Caller("on-call"), .. }"#);
}
