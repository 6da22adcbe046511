//! What processes leave in the store for each other: the log's entries, the table of modes, the list
//! of builds, and each build's description.

use cache_runtime::Codec;
use cache_runtime::plumbing::wire;
use serde_json::json;

use crate::app::{events, graph};
use crate::{Target, in_proportion, owned};

/// Nothing is lost by being written back, and any description that is accepted can be followed.
pub const TARGET: Target = Target {
    check,
    seeds,
    words: b"\n \r : 1 d p n 00 + 0123456789abcdef 18446744073709551615 on:5% default \xc3\xa9 \
        \xc0 \x90 \x91\x00 \x92\x00\x01 \x03 \xcf\xff\xff\xff\xff\xff\xff\xff\xff \xdd\xff\xff\xff\xff \
        \xa3org \xa3day \xa4item \xa4sold \xa6closed",
};

fn check(bytes: &[u8]) -> bool {
    log_entry(bytes) | modes(bytes) | list_of_builds(bytes) | description(bytes)
}

fn log_entry(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let Some(entries) = in_proportion(bytes, || wire::rewrite_log_entry(&text)) else {
        return false;
    };
    // Only the hex digits of the origin and of a notice have more than one spelling.
    let changes = |entry: &str| {
        let words = entry.split(' ').skip(2);
        Vec::from_iter(words.map(|word| match word.starts_with('n') {
            true => word.replace('+', "0").to_lowercase(),
            false => word.to_owned(),
        }))
    };
    let written = entries.iter().flat_map(|entry| changes(entry));
    assert_eq!(Vec::from_iter(written), changes(&text));
    true
}

fn modes(bytes: &[u8]) -> bool {
    let written = in_proportion(bytes, || wire::rewrite_modes(bytes));
    // Or each process would keep writing back what it takes to have been lost.
    assert_eq!(wire::rewrite_modes(&written), written);
    !written.is_empty()
}

fn list_of_builds(bytes: &[u8]) -> bool {
    let builds = in_proportion(bytes, || wire::listed_builds(bytes));
    // What comes before a build in the list must not hide it.
    let longer = wire::listed_builds(&[bytes, b" 0000000000000007:1"].concat());
    assert_eq!(longer, [&builds[..], &[7]].concat());
    !builds.is_empty()
}

/// The runtime first checks a description's hash, which no damage would get past.
fn description(bytes: &[u8]) -> bool {
    let events = events();
    let guards = in_proportion(bytes, || wire::guards_of_build(graph(), bytes, &events));
    guards.is_some()
}

fn seeds() -> Vec<Vec<u8>> {
    let edge = |every: &[u8], via: Option<u8>, tag: Option<u8>| json!({ "key": 0, "every": every, "via": via, "tag": tag });
    let other = json!({
        "origin": "other",
        "tenant": 2,
        "ids": [["day", "Date"], ["item", "Int"], ["org", "Uuid"]],
        "keys": [{
            "name": "stock", "ids": [2, 0, 1], "scope_len": 1, "optional": [0], "local_ttl_ms": 100,
            "guards": [[0, [0, 1, 2]], [0, [1, 2]], [0, []], [null, [2]], [null, []]],
        }],
        "events": [
            { "name": "sold", "edges": [edge(&[], None, Some(1)), edge(&[0], Some(0), None)], "flush": [] },
            { "name": "closed", "edges": [edge(&[], None, None)], "flush": [1] },
        ],
        "fan_outs": [["orgs_of_item", 2]],
    });
    let other = wire::encode(Codec::MessagePack, &other).unwrap();
    assert!(description(&other));
    let mut seeds = owned(&[
        "1 00000000000000ff d{org=a%20b}:stock d{org=7}:search:#item=1 n01a0 porg=7",
        "open on:25% 1800000000000\npage default 7\nsearch shadow 18446744073709551615\n",
        "00000000000000ff:1800000000000 fedcba9876543210:1800000060000",
    ]);
    seeds.extend([wire::describe_build(graph()), other]);
    seeds
}
