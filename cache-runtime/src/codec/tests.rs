use std::collections::{BTreeMap, HashMap, HashSet};

use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::gauge::MAX_DEPTH;
use super::*;

#[derive(Debug, Deserialize)]
enum Rule {
    Not(Box<Rule>),
    Always,
}

fn depth(rule: &Rule) -> usize {
    match rule {
        Rule::Not(inner) => 1 + depth(inner),
        Rule::Always => 0,
    }
}

#[test]
fn a_recursive_enum_is_held_to_the_nesting_limit() {
    let decode = |levels| {
        Codec::MessagePack
            .decode::<Rule>(&[&b"\x81\xa3Not".repeat(levels)[..], b"\xa6Always"].concat())
    };
    assert_eq!(depth(&decode(MAX_DEPTH).unwrap()), MAX_DEPTH);
    assert!(decode(MAX_DEPTH + 1).is_err());
    assert!(decode(1_000_000).is_err());
}

#[test]
fn so_is_a_field_that_is_ignored_and_a_type_that_recurses_without_reading() {
    #[derive(Debug, Deserialize)]
    struct Empty {}
    #[derive(Debug, Deserialize)]
    struct Chain(#[expect(dead_code)] Option<Box<Chain>>);

    let deep = [&b"\x81\xa1x"[..], &b"\x91".repeat(1_000_000), b"\x01"].concat();
    let errors = [
        Codec::MessagePack.decode::<Empty>(&deep).unwrap_err(),
        Codec::MessagePack.decode::<Chain>(b"\x01").unwrap_err(),
    ];
    assert!(
        errors
            .iter()
            .all(|error| error.to_string().contains("nested too deeply"))
    );
}

#[test]
fn a_type_is_not_told_a_length_that_the_input_cannot_have() {
    #[derive(Debug)]
    struct Claimed;
    impl<'de> Visitor<'de> for Claimed {
        type Value = Self;
        fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("a list or map")
        }
        fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self, A::Error> {
            Err(A::Error::custom(format!("{:?}", list.size_hint())))
        }
        fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self, A::Error> {
            Err(A::Error::custom(format!("{:?}", map.size_hint())))
        }
    }
    impl<'de> Deserialize<'de> for Claimed {
        fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
            from.deserialize_any(Self)
        }
    }

    let told = |bytes: &[u8]| {
        Codec::MessagePack
            .decode::<Claimed>(bytes)
            .unwrap_err()
            .to_string()
    };
    assert_eq!(told(b"\x92\x01\x01"), "Some(2)");
    assert_eq!(told(b"\xdd\xff\xff\xff\xff"), "None");
    assert_eq!(told(b"\xdf\xff\xff\xff\xff"), "None");
}

#[derive(Serialize, Deserialize)]
struct Row {
    id: uuid::Uuid,
    a_long_name_for_a_flag: bool,
    text: String,
    more: Option<Box<[u64; 20]>>,
}

fn row(number: u64) -> Row {
    Row {
        id: uuid::Uuid::from_u128(number.into()),
        a_long_name_for_a_flag: true,
        text: "x".repeat(40),
        more: number.is_multiple_of(2).then(|| Box::new([1; 20])),
    }
}

/// The estimate may leave out a tenth of what is allocated, and counts the allocator's share too.
fn assert_weighed<T: Serialize + DeserializeOwned>(value: T) {
    let bytes = Codec::MessagePack.encode(&value).unwrap();
    let mut decoded = None;
    let decode = || decoded = Some(Codec::MessagePack.decode_weighed::<T>(&bytes).unwrap());
    let used = allocation_counter::measure(decode);
    let (estimate, asked) = (decoded.unwrap().1.heap as i64, used.bytes_current);
    let bounds = asked * 9 / 10..(asked + 32 * used.count_current) * 3 / 2;
    assert!(
        bounds.contains(&estimate),
        "{}: {estimate}, {used:?}",
        std::any::type_name::<T>()
    );
}

#[test]
fn the_weight_of_a_value_is_near_what_it_allocates() {
    let numbers = || 0..1000u64;
    assert_weighed("x".repeat(1000));
    assert_weighed(vec![1u64; 1000]);
    assert_weighed(vec![200u8; 1000]);
    assert_weighed(numbers().map(|n| n.to_string()).collect::<Vec<_>>());
    assert_weighed(numbers().map(row).collect::<Vec<_>>());
    assert_weighed(numbers().collect::<HashSet<_>>());
    assert_weighed(numbers().map(|n| (n, row(n))).collect::<HashMap<_, _>>());
    assert_weighed(
        numbers()
            .map(|n| (n, vec![n; 3]))
            .collect::<BTreeMap<_, _>>(),
    );
    assert_weighed(
        numbers()
            .map(|n| serde_json::json!({ "n": n, "on": [true] }))
            .collect::<Vec<_>>(),
    );
}
