//! The payload of an outbox row, which any SQL can write.

use cache_outbox::plumbing::{read_payload, write_payload};
use cache_runtime::plumbing::Occurrence;

use crate::app::{assert_applies, events, graph};
use crate::{Target, in_proportion};

/// The event that is read can be applied, and is the same when it is recorded again.
pub const TARGET: Target = Target {
    check,
    seeds: || Vec::from(events().map(|event| write_payload(graph(), &event).into_bytes())),
    words: b"[ ] { } , : \" {\"\": null true - 0 .0 e9 1e999 \\u0000 \\ud800 \"org\": \"slug\": \
        \"item\": \"day\": 9223372036854775807 -9223372036854775808 \"9999-12-31\" \
        \"-009999-01-01\" \"$v\":1,",
};

fn check(bytes: &[u8]) -> bool {
    let payload = String::from_utf8_lossy(bytes);
    let mut accepted = false;
    for name in graph().events.iter().map(|event| event.name) {
        match in_proportion(bytes, || read_payload(graph(), name, &payload)) {
            Ok(event) => {
                assert_applies(&event);
                assert_records(name, event);
                accepted = true;
            }
            // It is stored with the dead letter, and logged.
            Err(error) => assert!(error.to_string().len() < 200, "{error}"),
        }
    }
    accepted
}

fn assert_records(name: &str, event: Occurrence) {
    let again = read_payload(graph(), name, &write_payload(graph(), &event));
    // Only a row can have a null tenant: `record` always knows it.
    let tenant = graph().tenant.unwrap();
    if event.get(tenant).is_some() || !graph()[event.event].ids.contains(&tenant) {
        assert_eq!(again, Ok(event));
    }
}
