//! What arrives over pub/sub.

use std::time::{Duration, UNIX_EPOCH};

use cache_runtime::plumbing::{Announced, wire};
use cache_runtime::{TraceContext, Uuid};

use crate::app::{TRACEPARENT, assert_applies, events, graph};
use crate::{Target, in_proportion};

/// The events that are read can be applied, and are the same when they are sent on.
pub const TARGET: Target = Target {
    check,
    seeds,
    words: b"\xc0 \x90 \x91 \x80 \x81\xa0 \xdc\x00\x7f \xdc\x01\x00 \xde\x01\x00 \
        \xdd\xff\xff\xff\xff \xdf\xff\xff\xff\xff \xdb\xff\xff\xff\xff \
        \xcf\xff\xff\xff\xff\xff\xff\xff\xff \xa6guards \xa8released \xaatracestate \
        \xb39223372036854775807 \xb4-9223372036854775808 \xaa9999-12-31 \xad-009999-01-01",
};

fn check(bytes: &[u8]) -> bool {
    let read = |bytes: &[u8]| in_proportion(bytes, || wire::read_notice(graph(), bytes));
    let Some(events) = read(bytes) else {
        return false;
    };
    for event in &events {
        assert_applies(&event.occurrence);
    }
    let sent = wire::write_notices(graph(), &events);
    let again = sent.iter().flat_map(|notice| read(notice).unwrap());
    assert_eq!(Vec::from_iter(again), events);
    true
}

fn seeds() -> Vec<Vec<u8>> {
    let announced = events().map(|occurrence| Announced {
        id: Uuid::from_u128(7).into(),
        correlation: Some("request".into()),
        trace: TraceContext::new(TRACEPARENT, Some("a=1")).ok(),
        time: UNIX_EPOCH + Duration::from_secs(1_800_000_000),
        occurrence,
    });
    let batches = announced.chunks(1).chain([&announced[..], &[]]);
    let notices = batches.flat_map(|events| wire::write_notices(graph(), events));
    notices.collect()
}
