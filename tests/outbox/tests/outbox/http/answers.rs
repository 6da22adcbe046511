//! What each answer does to the event.

use std::time::{Duration, SystemTime};

use cache_harness::eventually_async;
use cache_outbox::HttpSink;

use super::publisher::{Publisher, SINK, options};
use super::server::{Reply, Server};

/// Answers an event's first request with the status that is its page's name, and accepts the second.
async fn first_answers(statuses: &[u16], headers: String) -> (Server, Publisher) {
    let server = Server::start(move |request, earlier| match earlier {
        0 => Reply::new(request.page().parse().unwrap(), &headers, ""),
        _ => Reply::ok(),
    })
    .await;
    let publisher = Publisher::start(HttpSink::builder(&server.origin)).await;
    for status in statuses {
        publisher.change(&status.to_string()).await;
    }
    (server, publisher)
}

#[tokio::test]
async fn any_success_is_a_delivery() {
    let (server, publisher) = first_answers(&[200, 201, 202, 204], String::new()).await;
    assert_eq!(publisher.settle().await, []);
    assert_eq!(server.requests().len(), 4);
}

#[tokio::test]
async fn a_passing_failure_is_retried_with_the_same_key_and_body() {
    let statuses = [408, 425, 429, 500, 502, 503, 504, 599];
    let (server, publisher) = first_answers(&statuses, "retry-after: soon\r\n".into()).await;
    assert_eq!(publisher.settle().await, []);
    for status in statuses {
        let mut requests = server.requests();
        requests.retain(|request| request.page() == status.to_string());
        let [first, second] = &requests.try_into().unwrap();
        assert_eq!(first.headers, second.headers);
        assert_eq!(first.body, second.body);
    }
}

#[tokio::test]
async fn a_refusal_or_a_redirect_is_a_dead_letter_at_once() {
    let elsewhere = Server::accepting().await;
    let statuses = [301, 302, 307, 308, 400, 401, 403, 404, 409, 410, 422];
    let headers = format!("location: {}\r\nretry-after: 0\r\n", elsewhere.origin);
    let (server, publisher) = first_answers(&statuses, headers).await;
    let dead = publisher.settle().await;
    for status in statuses {
        let cause = format!("{} answered {status}", server.origin);
        let named = dead.iter().any(|letter| letter.error.starts_with(&cause));
        assert!(named, "{status}: {dead:?}");
    }
    assert_eq!(server.requests().len(), statuses.len());
    assert!(elsewhere.requests().is_empty());
}

/// `headers` must ask for a pause of at least a second.
async fn the_whole_sink_waits(status: u16, headers: impl Fn() -> String + Send + Sync + 'static) {
    let server = Server::start(move |request, earlier| match (&*request.page(), earlier) {
        ("first", 0) => Reply::new(status, &headers(), ""),
        _ => Reply::ok(),
    })
    .await;
    let publisher = Publisher::start(HttpSink::builder(&server.origin)).await;
    publisher.change("first").await;
    eventually_async("a request", async || !server.requests().is_empty()).await;
    publisher.change("second").await;
    assert_eq!(publisher.settle().await, []);

    let [refused, later @ ..]: [_; 3] = server.requests().try_into().unwrap();
    for request in later {
        assert!(request.at - refused.at >= Duration::from_secs(1));
    }
}

#[tokio::test]
async fn retry_after_pauses_the_sink_for_seconds_or_until_a_date() {
    let by_our_clock = || {
        let date = httpdate::fmt_http_date(SystemTime::now() + Duration::from_secs(2));
        format!("retry-after: {date}\r\n")
    };
    let by_its_own_clock = "date: Sat, 01 Jan 2000 00:00:00 GMT\r\n\
                            retry-after: Sat, 01 Jan 2000 00:00:01 GMT\r\n";
    tokio::join!(
        the_whole_sink_waits(429, || "retry-after: 1\r\n".into()),
        the_whole_sink_waits(503, by_our_clock),
        the_whole_sink_waits(503, || by_its_own_clock.into()),
    );
}

#[tokio::test]
async fn a_retry_after_in_the_past_is_an_ordinary_retry() {
    let past = "retry-after: Sat, 01 Jan 2000 00:00:00 GMT\r\n";
    let (server, publisher) = first_answers(&[503], past.into()).await;
    assert_eq!(publisher.settle().await, []);
    assert_eq!(server.requests().len(), 2);
}

#[tokio::test]
async fn a_retry_after_beyond_any_clock_keeps_the_event() {
    let never = format!("retry-after: {}\r\n", "9".repeat(40));
    let (server, publisher) = first_answers(&[503], never).await;
    eventually_async("the retry to be put off", async || {
        publisher.relay.summary().postponed == 1
    })
    .await;
    assert_eq!(publisher.site.backlog(SINK).await.pending, 1);
    assert_eq!(server.requests().len(), 1);
}

#[tokio::test]
async fn an_error_keeps_only_the_start_of_an_endless_body() {
    let head = "HTTP/1.1 400 Bad\r\n\r\nno\0such\r\ntag\x1b";
    let server = Server::start(move |_, _| Reply::Endless(head)).await;
    let sink = HttpSink::builder(&server.origin).timeout(Duration::MAX);
    let publisher = Publisher::start(sink).await;
    publisher.change("home").await;
    let (origin, rest) = (&server.origin, "x".repeat(499));
    assert_eq!(
        publisher.only_error().await,
        format!("{origin} answered 400 Bad Request: no such  tag {rest}…")
    );
}

#[tokio::test]
async fn secrets_that_the_server_repeats_are_masked() {
    let server = Server::start(|request, _| {
        let (line, token) = (&request.line, &request.headers["authorization"]);
        // The second token lies across the end of the excerpt.
        let body = format!("{:<505}{}", format!("{line} {token}"), &token[7..]);
        Reply::new(500, "", &body)
    })
    .await;
    let sink = HttpSink::builder(format!("{}/?v=2&key=hidden%2B1", server.origin))
        .secret_header("authorization", "Bearer hidden-2");
    let publisher = Publisher::with(options().max_attempts(1), sink).await;
    publisher.change("home").await;
    let error = publisher.only_error().await;
    assert!(error.contains("POST /?v=2&key=********** ***"), "{error}");
    assert!(!error.contains("hidden"), "{error}");
}
