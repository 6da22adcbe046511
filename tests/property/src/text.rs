//! One-line texts: ids, trace contexts and Redis URLs. Nothing here connects to a URL.

use cache_runtime::plumbing::{Form, IdValue, parse, received_context, wire};
use cache_runtime::{RedisConfig, TraceContext};
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::app::{ORG, TRACEPARENT, assert_applies, graph};
use crate::{Target, in_proportion, owned};

/// An id has one spelling, a trace is safe in a header, and a password is never shown.
pub const TARGET: Target = Target {
    check,
    seeds: || {
        owned(&[
            ORG,
            "-9223372036854775808",
            "2028-02-29",
            "-009999-01-01",
            "1..9 2027-02-01..2027-02-03",
            &format!("{TRACEPARENT} a=1,b=2"),
            "redis://user:p%2Fw@[::1]:6379/0",
            "rediss+sentinel://:pw@a:1,b/main/3?sentinel_password=s%26",
            "redis+cluster://a,b:7000",
            "redis+unix://:pw@/run/redis.sock?db=2",
        ])
    },
    words: b"- + .. 0 9999 T00:00 [UTC] urn:uuid: { } : / ? # @ @/ & = , % %FF [ ] \r\n \
        \xc3\xa9 :// valkey db= sentinel_username= sentinel_password=",
};

fn check(bytes: &[u8]) -> bool {
    let text = &*String::from_utf8_lossy(bytes);
    in_proportion(bytes, || {
        any_text_is_an_id_of_its_own(text);
        a_password_is_hidden(text);
    });
    let accepted = in_proportion(bytes, || [id(text), trace(text), url(text)]);
    ranges(text) || accepted.contains(&true)
}

fn id(text: &str) -> bool {
    let read = |form| {
        let id = IdValue::parse(form, text).ok()?;
        assert_eq!(IdValue::parse(form, &id.to_string()).as_ref(), Ok(&id));
        Some(id)
    };
    let ids = [Form::Uuid, Form::Int, Form::Date].map(read);
    ids.iter().any(Option::is_some)
}

/// The text can be had back from its guard's name, so no two texts share one.
fn any_text_is_an_id_of_its_own(text: &str) {
    let event = parse::event(graph(), "renamed", &[("slug".into(), text.into())]);
    assert_eq!(event.is_ok(), text.len() <= 1024);
    if let Ok(event) = event {
        let [name] = &wire::guards(graph(), &event)[..] else {
            panic!("{event:?} has one guard");
        };
        let value = name.strip_prefix("{slug=").unwrap();
        let value = value.strip_suffix("}:page").unwrap();
        assert!(!value.contains(|c| "{}:#=!*?[\\ ".contains(c)), "{name}");
        assert_eq!(percent_decode_str(value).decode_utf8().unwrap(), text);
    }
}

fn ranges(text: &str) -> bool {
    let (items, days) = text.split_once(' ').unwrap_or((text, ""));
    let given = [("org", ORG), ("item", items), ("day", days)];
    let given = given.map(|(id, text)| (id.to_owned(), text.to_owned()));
    let event = parse::event(graph(), "closed", &given);
    event.inspect(assert_applies).is_ok()
}

fn trace(text: &str) -> bool {
    let (parent, state) = text.split_once(' ').unwrap_or((text, ""));
    let received = received_context(Some(parent), Some(state));
    assert_eq!(received.is_some(), TraceContext::new(parent, None).is_ok());
    let Some(trace) = received else { return false };
    for header in [trace.traceparent(), trace.tracestate().unwrap_or_default()] {
        let printable = header.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        assert!(printable && header.len() <= 512, "{header:?}");
    }
    let again = TraceContext::new(trace.traceparent(), trace.tracestate());
    assert_eq!(again.as_ref(), Ok(&trace));
    true
}

fn shown(url: &str) -> String {
    format!("{:?}", RedisConfig::from(url))
}

fn url(text: &str) -> bool {
    shown(text).contains("location: Ok(")
}

fn a_password_is_hidden(text: &str) {
    const MARK: &str = "sesame";
    let encoded = utf8_percent_encode(text, NON_ALPHANUMERIC).to_string();
    for (scheme, place) in [
        ("redis", "host/1"),
        ("redis+cluster", "a,b"),
        ("redis+sentinel", "a,b/main"),
        ("redis+unix", "/redis.sock"),
    ] {
        let with = |password: &str| shown(&format!("{scheme}://user:{MARK}{password}@{place}"));
        assert_eq!(with(&encoded), with(""));
        // Left unencoded, it may make the URL a bad one.
        assert!(text.contains(MARK) || !with(text).contains(MARK));
    }
}
