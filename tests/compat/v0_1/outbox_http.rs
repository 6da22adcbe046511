//! The HTTP sink, and what it sends.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::http::request::Parts;
use cache_outbox::{HttpMethod, HttpRequest, HttpSink, HttpSinkBuilder, HttpSinkError, Message, record};
use cache_runtime::{BoxError, TraceContext};
use serde_json::{Value, json};

use super::app::*;
use super::outbox::{PARENT, Site, options};
use crate::support::DEADLINE;

#[tokio::test]
async fn each_event_is_one_request() -> Result<(), BoxError> {
    let requests = Arc::new(Mutex::new(Vec::new()));
    let seen = Arc::clone(&requests);
    let server = Router::new().fallback(async move |head: Parts, body: String| seen.lock().unwrap().push((head, body)));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let origin = format!("http://{}", listener.local_addr()?);
    tokio::spawn(async { axum::serve(listener, server).await });

    let at = |path: &str| -> HttpSinkBuilder { HttpSink::builder(format!("{origin}/{path}")).timeout(DEADLINE) };
    let plain: HttpSink = at("a").header("x-open", "1").secret_header("x-key", "sesame").build()?;
    let text = at("b").method(HttpMethod::PUT).rate_limit(100, Duration::from_secs(1));
    let text = text.request(|message: &Message, request: HttpRequest| {
        let request = request.segment("one/two").query("name", message.name);
        Ok(request.header("x-open", 2).secret_header("x-key", 3).body("text/plain", "hello"))
    });
    let wrapped = at("c").request(|message, request| Ok(request.method(HttpMethod::PATCH).json(&[message.to_json()])));

    let site = Site::installed().await;
    let mut transaction = site.pool.begin().await?;
    let event = record(&mut transaction, booked()).correlation_id("one");
    let id = event.trace_context(TraceContext::new(PARENT, None)?).await?;
    transaction.commit().await?;
    let relay = site.outbox.relay().sink(options("a"), plain).sink(options("b"), text.build()?);
    assert_eq!(relay.sink(options("c"), wrapped.build()?).run_once().await?.delivered, 4);

    let mut requests = std::mem::take(&mut *requests.lock().unwrap());
    requests.sort_by_key(|(head, _)| head.uri.to_string());
    let lines = Vec::from_iter(requests.iter().map(|(head, _)| format!("{} {}", head.method, head.uri)));
    assert_eq!(lines, ["POST /a", "PUT /b/one%2Ftwo?name=booking.changed", "PATCH /c"]);
    let headers = |at: usize| ["x-open", "x-key", "content-type"].map(|name| requests[at].0.headers[name].clone());
    assert_eq!(headers(0), ["1", "sesame", "application/json"]);
    assert_eq!(headers(1), ["2", "3", "text/plain"]);
    assert_eq!(requests[0].0.headers["idempotency-key"], format!("{id}:a"));
    assert_eq!(requests[0].0.headers["traceparent"], PARENT);
    assert_eq!(requests[1].1, "hello");

    let body: Value = serde_json::from_str(&requests[0].1)?;
    let fields = ["id", "name", "tenant", "ids", "correlation_id"].map(|field| &body[field]);
    let ids = json!({ "org": ORG, "item": 3, "day": ["2027-02-01", "2027-02-03"] });
    assert_eq!(json!(fields), json!([id, "booking.changed", ORG, ids, "one"]));
    assert!(body["time"].as_str().unwrap().ends_with('Z'));
    assert_eq!(serde_json::from_str::<Value>(&requests[2].1)?, json!([body]));
    Ok(())
}

#[test]
fn a_bad_setting_is_an_error() {
    let error: HttpSinkError = HttpSink::builder("https://127.0.0.1").authorities("no PEM").build().unwrap_err();
    assert!(!BoxError::from(error).to_string().is_empty());
}
