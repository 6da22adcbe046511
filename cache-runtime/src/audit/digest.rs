//! What an encoded value means, whatever the order of its maps.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Decode an encoded value as this to get its digests.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Digest {
    /// Leaves out the order of maps.
    pub exact: u64,
    /// Also leaves out the order of lists, since a set is encoded as one.
    pub loose: u64,
}

#[derive(Clone, Copy)]
enum Kind {
    Nothing,
    Bool,
    Integer,
    Float,
    Text,
    Bytes,
    List,
    Map,
    Pair,
}

fn mix(kind: Kind, first: u64, second: u64) -> u64 {
    let both = u128::from(first) << 64 | u128::from(second);
    xxh3_64_with_seed(&both.to_le_bytes(), kind as u64)
}

impl Digest {
    fn leaf<E>(kind: Kind, bytes: &[u8]) -> Result<Self, E> {
        let [exact, loose] = [xxh3_64_with_seed(bytes, kind as u64); 2];
        Ok(Self { exact, loose })
    }

    fn closed<E>(kind: Kind, exact: u64, loose: u64) -> Result<Self, E> {
        let [exact, loose] = [exact, loose].map(|hash| mix(kind, hash, 0));
        Ok(Self { exact, loose })
    }
}

impl<'de> Deserialize<'de> for Digest {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Digester)
    }
}

struct Digester;

impl<'de> Visitor<'de> for Digester {
    type Value = Digest;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_unit<E: Error>(self) -> Result<Digest, E> {
        Digest::leaf(Kind::Nothing, &[])
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<Digest, E> {
        Digest::leaf(Kind::Bool, &[value.into()])
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<Digest, E> {
        Digest::leaf(Kind::Integer, &i128::from(value).to_le_bytes())
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<Digest, E> {
        Digest::leaf(Kind::Integer, &i128::from(value).to_le_bytes())
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<Digest, E> {
        Digest::leaf(Kind::Float, &value.to_le_bytes())
    }

    fn visit_str<E: Error>(self, value: &str) -> Result<Digest, E> {
        Digest::leaf(Kind::Text, value.as_bytes())
    }

    fn visit_bytes<E: Error>(self, value: &[u8]) -> Result<Digest, E> {
        Digest::leaf(Kind::Bytes, value)
    }

    // MessagePack's extension types.
    fn visit_newtype_struct<D: Deserializer<'de>>(self, inner: D) -> Result<Digest, D::Error> {
        Digest::deserialize(inner)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Digest, A::Error> {
        let (mut exact, mut loose) = (0, 0u64);
        while let Some(item) = items.next_element::<Digest>()? {
            exact = mix(Kind::List, exact, item.exact);
            loose = loose.wrapping_add(item.loose);
        }
        Digest::closed(Kind::List, exact, loose)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut pairs: A) -> Result<Digest, A::Error> {
        let (mut exact, mut loose) = (0u64, 0u64);
        while let Some((key, value)) = pairs.next_entry::<Digest, Digest>()? {
            exact = exact.wrapping_add(mix(Kind::Pair, key.exact, value.exact));
            loose = loose.wrapping_add(mix(Kind::Pair, key.loose, value.loose));
        }
        Digest::closed(Kind::Map, exact, loose)
    }
}

#[cfg(all(test, feature = "json"))]
mod tests {
    use super::*;
    use crate::Codec;

    /// Whether the exact digests of two values agree, and whether the loose ones do.
    fn agree(first: &str, second: &str) -> (bool, bool) {
        let [first, second] =
            [first, second].map(|json| Codec::Json.decode::<Digest>(json.as_bytes()).unwrap());
        (first.exact == second.exact, first.loose == second.loose)
    }

    #[test]
    fn the_order_of_a_map_is_left_out_at_any_depth() {
        let (first, second) = (
            r#"[{"a":{"x":1,"y":2},"b":3}]"#,
            r#"[{"b":3,"a":{"y":2,"x":1}}]"#,
        );
        assert_eq!(agree(first, second), (true, true));
    }

    #[test]
    fn the_order_of_a_list_counts_only_for_the_exact_digest() {
        assert_eq!(agree(r#"{"a":[1,2]}"#, r#"{"a":[2,1]}"#), (false, true));
    }

    #[test]
    fn any_other_change_shows_in_both() {
        for (first, second) in [
            (r#"{"a":1,"b":2}"#, r#"{"a":2,"b":1}"#),
            (r#"{"a":"b"}"#, r#"{"b":"a"}"#),
            ("[[1],[2,3]]", "[[1,2],[3]]"),
            ("[1,1]", "[2,2]"),
            ("[1]", "[1,1]"),
            ("[]", "{}"),
            ("null", "[]"),
            ("1", r#""1""#),
            ("-1", "18446744073709551615"),
            ("0.5", "0.25"),
            ("true", "false"),
        ] {
            assert_eq!(agree(first, second), (false, false), "{first} {second}");
        }
    }
}
