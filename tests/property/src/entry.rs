//! What Redis holds: the envelopes of entries and one-time tokens, and the values in them.

use std::collections::{HashMap, HashSet};
use std::fmt::Debug;

use cache_runtime::plumbing::wire;
use cache_runtime::{Codec, Date, Uuid};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{Target, in_proportion};

/// An envelope has one spelling, and a value that decodes survives being stored again.
pub const TARGET: Target = Target {
    check,
    seeds,
    words: b"\x00\x00\x00\x00 \x00\x00\x00\x01 \xff\xff\xff\xff \xc0 \xc1 \x91 \x81 \x81\xa0 \
        \xdc\x00\x7f \xdc\x01\x00 \xde\x01\x00 \xdd\xff\xff\xff\xff \xdf\xff\xff\xff\xff \
        \xdb\xff\xff\xff\xff \xc6\xff\xff\xff\xff \xc9\xff\xff\xff\xff \x81\xa4List \x81\xa3Map \
        \x81\xa5Maybe [ ] { } {\"\": null 1e999 \\ud800 {\"List\":[ {\"Maybe\":",
};

/// A value with each of serde's shapes.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Tree {
    Leaf,
    Pair(i64, char),
    List(Vec<Tree>),
    Set(HashSet<u16>),
    Map(HashMap<String, Tree>),
    Maybe(Option<Box<Tree>>),
    Row { id: Uuid, day: Date, loose: Loose },
}

/// Serde buffers its input before it picks a variant.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[allow(missing_docs)]
pub enum Loose {
    Flag(bool),
    Texts(Vec<String>),
}

const CODECS: [Codec; 2] = [Codec::MessagePack, Codec::Json];

fn check(bytes: &[u8]) -> bool {
    let opened = [wire::reseal_entry, wire::reseal_voucher].map(|reseal| {
        let (sealed, body) = in_proportion(bytes, || reseal(bytes))?;
        assert_eq!(sealed, bytes);
        Some(body)
    });
    let bodies = opened.into_iter().flatten();
    let decodes =
        |body| CODECS.map(|codec| value::<Tree>(codec, body) | value::<Value>(codec, body));
    bodies.flat_map(decodes).filter(|decoded| *decoded).count() > 0
}

fn value<T: Debug + PartialEq + Serialize + DeserializeOwned>(codec: Codec, body: &[u8]) -> bool {
    let Ok(value) = in_proportion(body, || wire::decode::<T>(codec, body)) else {
        return false;
    };
    let stored = wire::encode(codec, &value).unwrap();
    assert_eq!(wire::decode::<T>(codec, &stored).unwrap(), value);
    true
}

/// The layouts are those of `docs/storage.md`.
fn seeds() -> Vec<Vec<u8>> {
    let row = Tree::Row {
        id: Uuid::from_u128(7),
        day: Date::constant(2027, 2, 1),
        loose: Loose::Texts(vec!["a".into()]),
    };
    let tree = Tree::List(vec![
        Tree::Pair(-300, 'é'),
        Tree::Set([9].into()),
        Tree::Map([("k".into(), row)].into()),
        Tree::Maybe(Some(Box::new(Tree::Leaf))),
    ]);
    let any = json!({ "a": [1, -2, 0.5, null, true], "b": { "c": "text" } });
    let (number, count) = (&7u64.to_be_bytes()[..], |count: u32| count.to_be_bytes());
    let stamp = [&count(2), number, number].concat();
    let tags = [&count(1)[..], &count(9), b"{k}:#id=1"].concat();
    let entry = [&[1], number, number, number, &stamp, &tags].concat();
    let trailer = b"\r\r\t\r \t\t\r \t\n\r \t\n\r \t\n\r \t\n\r";
    let mut seeds = Vec::new();
    for (codec, at) in CODECS.into_iter().zip(0..) {
        for body in [wire::encode(codec, &tree), wire::encode(codec, &any)] {
            let body = body.unwrap();
            seeds.push([&entry[..], &body].concat());
            seeds.push([&entry[..], &body, trailer].concat());
            seeds.push([&[1, at], number, &body].concat());
        }
    }
    seeds
}
