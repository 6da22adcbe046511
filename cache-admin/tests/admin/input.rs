//! Bad ids, bad bodies and large ones.

use std::convert::Infallible;

use axum::body::Body;
use cache_admin::Admin;
use cache_runtime::BoxError;
use futures_util::stream;
use serde_json::json;

use crate::support::{AdminApp, Client, ROUTES, as_json, bearer, signed};

const LIMIT: usize = 64 * 1024;

fn padded(body: &str, length: usize) -> String {
    body.to_owned() + &" ".repeat(length - body.len())
}

#[tokio::test]
async fn every_route_refuses_a_body_over_the_limit() {
    let app = AdminApp::in_memory().await;
    app.stock("org-1", 1).await;
    app.source.change();
    for &(_, method, path, body) in ROUTES {
        let endless = stream::repeat(Ok::<_, Infallible>(" ".repeat(1000)));
        for body in [padded(body, LIMIT + 1).into(), Body::from_stream(endless)] {
            let reply = app.client.call(as_json(signed(method, path)), body).await;
            reply.fails(413, "65536 bytes");
        }
    }
    assert_eq!(app.stock("org-1", 1).await, "edition-0");
    for &(_, method, path, body) in ROUTES {
        let reply = app.client.send(method, path, padded(body, LIMIT)).await;
        reply.expect(200);
    }
}

#[tokio::test]
async fn a_bad_path_or_query_is_named() {
    let app = AdminApp::in_memory().await;
    let long = "x".repeat(1025);
    for (line, status, cause) in [
        (&*format!("DELETE /{long}"), 400, "the limit is 1024"),
        ("DELETE /%FF", 400, "not UTF-8"),
        ("DELETE /org-1?key=stock", 400, "takes none"),
        ("DELETE /org/1", 404, "%2F"),
        ("GET /inspect/stok", 400, "no key \"stok\""),
        ("GET /inspect/%FF", 400, "not UTF-8"),
        ("GET /inspect/stock?org=a", 400, "`item` is missing"),
        ("GET /inspect/stock?org=a&item=x", 400, "whole number"),
        ("GET /inspect/stock?org=a&org=b", 400, "given twice"),
        ("GET /inspect/stock?day=1", 400, "has no id `day`"),
        ("GET /inspect/stock?value=1", 400, "no id \"value\""),
        ("GET /inspect/open?org=a&day=2027-02-30", 400, "a date"),
        (
            &format!("GET /inspect/stock?org={long}&item=1"),
            400,
            "the limit is 1024",
        ),
        ("GET /outbox/dead?eventId=7", 400, "eventId"),
        ("GET /outbox/dead?sink=No!", 400, "the sink name"),
        ("GET /outbox/dead?sink=cdn", 400, "no sink `cdn`"),
        ("GET /outbox/dead?limit=-1", 400, "limit"),
        ("GET /outbox/dead?limit=4294967295", 400, "at most 1000"),
        ("GET /outbox/dead?org=a", 400, "unknown field `org`"),
        ("POST /outbox/replay?sink=cdn", 400, "takes none"),
        ("GET /stat", 405, "no route has"),
        ("GET /stats/org-1", 404, "no such route"),
        ("GET /health/org-1", 404, "no such route"),
        ("GET /audit/org-1", 404, "no such route"),
        ("GET /outbox/org-1", 404, "no such route"),
    ] {
        let (method, path) = line.split_once(' ').unwrap();
        let reply = app.client.send(method, path, "{}").await;
        reply.fails(status, cause);
    }
}

#[tokio::test]
async fn a_bad_body_is_named_and_changes_nothing() {
    let app = AdminApp::in_memory().await;
    app.stock("org-1", 1).await;
    app.source.change();
    for (path, body, cause) in [
        ("/flush", "", "EOF"),
        ("/flush", "7", "an object with `key`"),
        ("/flush", "{}", "give `key`"),
        (
            "/flush",
            r#"{"key": "stock", "tenant": "a"}"#,
            "or `tenant`",
        ),
        (
            "/flush",
            r#"{"key": "stock", "tenant": null}"#,
            "or `tenant`",
        ),
        ("/flush", r#"{"key": "stock", "ids": null}"#, "ids by name"),
        ("/flush", r#"{"key": "stock", "ids": {}}"#, "is missing"),
        ("/flush", r#"{"tenant": []}"#, "must be text"),
        ("/mode", r#"{"key": "stock"}"#, "missing field `mode`"),
        ("/mode", r#"{"key": "stock", "mode": "half"}"#, "is no mode"),
        (
            "/mode",
            r#"{"key": "stock", "mode": "on:101%"}"#,
            "`on:100%`",
        ),
        ("/flush", r#"{"key": "stok"}"#, "no key \"stok\""),
        ("/flush", r#"{"key": "stock", "org": "a"}"#, "field `org`"),
        ("/emit", r#"{"event": "stock"}"#, "no event \"stock\""),
        ("/emit", r#"{"event": "x", "ids": []}"#, "ids by name"),
        ("/outbox/replay", "", "EOF"),
        ("/outbox/replay", r#"{"eventId": "7"}"#, "UUID"),
        ("/outbox/replay", r#"{"sink": "cdn"}"#, "no sink `cdn`"),
        ("/outbox/replay", r#"{"snik": "cdn"}"#, "field `snik`"),
        ("/outbox/replay", r#"{"limit": 1}"#, "no `limit`"),
    ] {
        app.client.send("POST", path, body).await.fails(400, cause);
    }
    let deep = format!(r#", "item": {}"#, "[".repeat(10_000));
    for (event, ids, cause) in [
        ("stock.changed", "", "`item` is missing"),
        ("stock.changed", r#", "item": "x""#, "whole number"),
        ("stock.changed", r#", "item": 1.5"#, "whole number"),
        ("stock.changed", r#", "item": null"#, "whole number"),
        (
            "stock.changed",
            r#", "item": 9223372036854775808"#,
            "64 bits",
        ),
        ("stock.changed", r#", "item": 1, "item": 2"#, "given twice"),
        ("stock.changed", &deep, "recursion limit"),
        ("aisle.emptied", r#", "aisle": 256"#, "`aisle` refused"),
        ("days.changed", r#", "day": "2027-02-01""#, "START..END"),
        (
            "days.changed",
            r#", "day": "2027-02-05..2027-02-01""#,
            "ends before it starts",
        ),
    ] {
        let body = format!(r#"{{"event": "{event}", "ids": {{"org": "org-1"{ids}}}}}"#);
        let reply = app.client.send("POST", "/emit", body).await;
        reply.fails(400, cause);
    }
    assert_eq!(app.stock("org-1", 1).await, "edition-0");
}

#[tokio::test]
async fn a_wrong_name_is_answered_with_the_right_ones() {
    let app = AdminApp::in_memory().await;
    let reply = app.client.send("GET", "/inspect/stok", "").await;
    assert_eq!(reply.expect(400)["expected"], json!(["open", "stock"]));
    let reply = app.client.send("GET", "/inspect/stock", "").await;
    assert_eq!(reply.expect(400)["expected"], json!(["org", "item"]));
}

mod untenanted {
    cache_runtime::schema!("tests/admin/untenanted.toml");
}

struct Motto;

impl untenanted::MottoProvider for Motto {
    async fn motto(&self) -> Result<String, BoxError> {
        Ok("fresh".to_owned())
    }
}

#[tokio::test]
async fn routes_say_so_when_there_is_no_tenant_or_outbox() {
    let cache = untenanted::Cache::builder(Motto).build().await.unwrap();
    let client = Client::of(Admin::new(&cache, bearer()));
    let reply = client.send("DELETE", "/org-1", "").await;
    reply.fails(404, "no `tenant`");
    for &(_, method, path, body) in ROUTES.iter().filter(|route| route.2.starts_with("/outbox")) {
        let reply = client.send(method, path, body).await;
        reply.fails(404, "without an outbox");
    }
    cache.motto().await.unwrap();
    assert_eq!(client.get("/inspect/motto").await["state"], "valid");
    assert_eq!(client.get("/health").await["healthy"], true);
}
