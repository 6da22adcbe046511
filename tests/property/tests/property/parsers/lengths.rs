//! A length that the input declares, and does not have, allocates next to nothing.

use cache_property_tests::entry::Tree;
use cache_property_tests::{graph, in_proportion, within};
use cache_runtime::Codec;
use cache_runtime::plumbing::wire;
use serde_json::Value;

const HUGE: &[u8] = &[0xff; 4];
/// MessagePack's list, map, text, bytes and extension, each with a length of four bytes.
const MARKERS: [u8; 5] = [0xdd, 0xdf, 0xdb, 0xc6, 0xc9];

#[test]
fn in_an_envelope() {
    let (head, none, one) = (&[1; 25][..], &[0; 4][..], &[0, 0, 0, 1][..]);
    assert!(wire::reseal_entry(&[head, none, one, none].concat()).is_some());
    // The stamp, the tags, and a tag's name.
    for counts in [&[HUGE][..], &[none, HUGE], &[none, one, HUGE]] {
        let entry = [head, &counts.concat(), &[0; 8]].concat();
        assert!(within(1024, || wire::reseal_entry(&entry)).is_none());
    }
}

#[test]
fn in_a_value() {
    let places: [&[u8]; 5] = [
        b"",
        b"\x81\xa4List",
        b"\x81\xa3Set",
        b"\x81\xa3Map",
        b"\x81\xa3Row\x81\xa5loose",
    ];
    for (place, marker) in places.iter().flat_map(|at| MARKERS.map(|of| (at, of))) {
        let value = [place, &[marker][..], HUGE].concat();
        within(2048, || {
            assert!(wire::decode::<Tree>(Codec::MessagePack, &value).is_err());
            assert!(wire::decode::<Value>(Codec::MessagePack, &value).is_err());
        });
    }
}

#[test]
fn in_a_notice() {
    let places: [&[u8]; 4] = [
        b"\xa6guards",
        b"\xa6events",
        b"\xa6events\x91\x81\xa3ids",
        b"\xa6events\x91\x81\xaatracestate",
    ];
    for (place, marker) in places.iter().flat_map(|at| MARKERS.map(|of| (at, of))) {
        let notice = [&b"\x01\x81"[..], place, &[marker], HUGE].concat();
        assert_eq!(within(2048, || wire::read_notice(graph(), &notice)), None);
    }
}

#[test]
fn in_lists_that_each_claim_the_whole_input() {
    let padded = |mut bytes: Vec<u8>| {
        bytes.resize(0x8000, 0xc1);
        bytes
    };
    for level in [
        &b"\x81\xa4List\xdc\x7f\x00"[..],
        b"\x81\xa3Map\xde\x7f\x00\xa0",
    ] {
        let value = padded(level.repeat(60));
        let decode = || wire::decode::<Tree>(Codec::MessagePack, &value);
        assert!(in_proportion(&value, decode).is_err());
    }
    let field = b"\x01\x81\xa6events\x91\x81\xaatracestate".to_vec();
    let notice = padded([field, b"\xdc\x7f\x00".repeat(120)].concat());
    let read = || wire::read_notice(graph(), &notice);
    assert_eq!(in_proportion(&notice, read), None);
}
