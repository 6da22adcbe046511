//! Building a sink, which connects to nothing.

use std::time::Duration;

use cache_outbox::{HttpSink, HttpSinkBuilder};

fn sink() -> HttpSinkBuilder {
    HttpSink::builder("http://127.0.0.1/hidden?key=hidden")
}

#[test]
fn bad_settings_are_named_and_not_quoted() {
    let at = HttpSink::builder;
    let crowded = (0..100).fold(sink(), |sink, n| sink.header(&format!("x-{n}"), "hidden"));
    for (builder, cause) in [
        (at("hidden"), "the URL is invalid"),
        (at("http://127.0.0.1:99999/hidden"), "port"),
        (at("ftp://127.0.0.1/hidden"), "http:// or https://"),
        (at("http://user:hidden@127.0.0.1"), "secret_header"),
        (at("http://hidden@127.0.0.1"), "secret_header"),
        (sink().header("x-key: hidden", ""), "a header's name"),
        (sink().secret_header("x-key", "hidden\n"), "`x-key` has"),
        (sink().header("Idempotency-Key", "hidden"), "by the sink"),
        (sink().header("content-length", "1"), "by the sink"),
        (crowded, "at most 100 headers"),
        (sink().timeout(Duration::ZERO), "timeout"),
        (sink().rate_limit(0, Duration::MAX), "rate limit"),
        (sink().rate_limit(1, Duration::ZERO), "rate limit"),
        (sink().authorities("hidden"), "https://"),
        (at("https://127.0.0.1").authorities("hidden"), "authority"),
    ] {
        let shown = format!("{builder:?}");
        let error = builder.build().unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
        assert!(!format!("{shown} {error} {error:?}").contains("hidden"));
    }
}

#[test]
fn debug_shows_the_server_and_the_headers_names_only() {
    let builder = sink()
        .header("x-a", "hidden")
        .secret_header("x-b", "hidden");
    let shown = format!("{:?}", builder.build().unwrap());
    assert!(shown.contains("http://127.0.0.1") && shown.contains("x-b"));
    assert!(!shown.contains("hidden"), "{shown}");
}
