//! What is sent.

use std::time::{Duration, Instant};

use cache_outbox::{HttpMethod, HttpSink, Message, record};
use cache_runtime::TraceContext;
use serde_json::json;

use super::publisher::cache::{Cache, Event};
use super::publisher::{Publisher, changed, options};
use super::server::Server;

const PARENT: &str = "00-0123456789abcdef0123456789abcdef-0123456789abcdef-01";

fn page(message: &Message) -> String {
    let Event::PageChanged(event) = message.event::<Cache>().unwrap();
    event.page.to_string()
}

#[tokio::test]
async fn an_event_is_posted_as_json_with_its_key_and_trace() {
    let server = Server::accepting().await;
    let sink = HttpSink::builder(format!("{}/events?v=2#top", server.origin))
        .header("X-Source", "pages")
        .secret_header("authorization", "Bearer sample-token");
    let publisher = Publisher::start(sink).await;
    let second = Duration::from_secs(1);
    let before = jiff::Timestamp::now() - second;
    let mut transaction = publisher.site.outbox.begin().await.unwrap();
    let id = record(&mut transaction, changed("a \"b\"\n"))
        .trace_context(TraceContext::new(PARENT, Some("vendor=1")).unwrap())
        .correlation_id("request-1")
        .await
        .unwrap();
    transaction.commit().await.unwrap();
    assert_eq!(publisher.settle().await, []);
    publisher.change("untraced").await;
    assert_eq!(publisher.settle().await, []);

    let [traced, untraced] = &server.requests().try_into().unwrap();
    assert_eq!(traced.line, "POST /events?v=2");
    for (name, value) in [
        ("idempotency-key", &*format!("{id}:web")),
        ("traceparent", PARENT),
        ("tracestate", "vendor=1"),
        ("content-type", "application/json"),
        ("x-source", "pages"),
        ("authorization", "Bearer sample-token"),
    ] {
        assert_eq!(traced.headers[name], value);
    }
    let body = traced.json();
    let time: jiff::Timestamp = body["time"].as_str().unwrap().parse().unwrap();
    assert!((before..jiff::Timestamp::now() + second).contains(&time));
    let expected = json!({
        "id": id.to_string(),
        "name": "page.changed",
        "tenant": "7",
        "ids": { "site": 7, "page": "a \"b\"\n" },
        "time": body["time"],
        "correlation_id": "request-1",
    });
    assert_eq!(body, expected);
    assert!(!untraced.headers.contains_key("traceparent"));
}

#[tokio::test]
async fn an_ids_text_stays_text_in_the_path_the_query_and_the_body() {
    let server = Server::accepting().await;
    let sink = HttpSink::builder(format!("{}/pages/?v=2", server.origin))
        .method(HttpMethod::PUT)
        .request(|message, request| {
            let page = page(message);
            let request = request.segment(&page).segment("tags").query("q", &page);
            Ok(request.json(&[page]))
        });
    let publisher = Publisher::start(sink).await;
    let text = "../a?b&c=#%2F+ \t\r\né\"";
    publisher.change(text).await;
    assert_eq!(publisher.settle().await, []);

    let [request] = &server.requests().try_into().unwrap();
    let escaped = "..%2Fa%3Fb%26c%3D%23%252F%2B%20%09%0D%0A%C3%A9%22";
    assert_eq!(
        request.line,
        format!("PUT /pages/{escaped}/tags?v=2&q={escaped}")
    );
    assert_eq!(request.json(), json!([text]));
}

#[tokio::test]
async fn a_request_that_cannot_be_built_is_a_dead_letter_and_is_not_sent() {
    let server = Server::accepting().await;
    let sink = HttpSink::builder(&server.origin).request(|message, request| {
        match page(message).as_str() {
            "refused" => Err("no such page".into()),
            "long" => Ok(request.segment("x".repeat(70_000))),
            page => Ok(request.segment(page).header("surrogate-key", page)),
        }
    });
    let publisher = Publisher::start(sink).await;
    let mut causes = Vec::new();
    for (page, cause) in [
        ("..", "a path segment"),
        (".", "a path segment"),
        ("", "a path segment"),
        ("a\r\nx-more: 1", "`surrogate-key` has a line break"),
        ("long", "too long"),
        ("refused", "no such page"),
    ] {
        causes.push((publisher.change(page).await, cause));
    }
    publisher.change("fine").await;

    let dead = publisher.settle().await;
    assert_eq!(dead.len(), causes.len());
    for (id, cause) in causes {
        let letter = dead.iter().find(|letter| letter.id == Some(id)).unwrap();
        assert!(letter.error.contains(cause), "{letter:?}");
        assert_eq!(letter.attempts, 1);
    }
    let [request] = &server.requests().try_into().unwrap();
    assert_eq!(request.line, "POST /fine");
    assert_eq!(request.headers["surrogate-key"], "fine");
    assert_eq!(request.headers["content-length"], "0");
}

#[tokio::test]
async fn concurrent_deliveries_share_the_rate_limit() {
    let server = Server::accepting().await;
    let sink = HttpSink::builder(&server.origin).rate_limit(4, Duration::from_secs(1));
    let publisher = Publisher::with(options().concurrency(4), sink).await;
    let start = Instant::now();
    for page in 0..6 {
        publisher.change(&page.to_string()).await;
    }
    assert_eq!(publisher.settle().await, []);

    let requests = server.requests();
    assert_eq!(requests.len(), 6);
    // Lower bounds, which a slow machine cannot break.
    for (earlier, request) in (0..).zip(requests) {
        assert!(request.at - start >= Duration::from_millis(250) * earlier);
    }
}
