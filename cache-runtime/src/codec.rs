//! How values become bytes.

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use crate::BoxError;

/// Deep enough for any real value, and shallow enough for a worker thread's stack.
const MAX_DEPTH: usize = 128;

/// The encoding of stored values. Processes with different codecs do not share values, but do
/// invalidate each other's.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Codec {
    /// MessagePack with field names.
    #[default]
    MessagePack,
    /// JSON. It cannot hold NaN, infinity, or maps whose keys are tuples or structs.
    #[cfg(feature = "json")]
    Json,
}

impl Codec {
    pub(crate) fn encode<T: Serialize + ?Sized>(self, value: &T) -> Result<Vec<u8>, BoxError> {
        let mut bytes = Vec::new();
        match self {
            // Serde reads flattened and untagged fields as human-readable whatever wrote them, so
            // the compact forms of types such as `IpAddr` would not come back.
            Self::MessagePack => {
                let writer = rmp_serde::Serializer::new(&mut bytes);
                value.serialize(&mut writer.with_struct_map().with_human_readable())?;
            }
            #[cfg(feature = "json")]
            Self::Json => serde_json::to_writer(&mut bytes, value)?,
        }
        Ok(bytes)
    }

    pub(crate) fn decode<T: DeserializeOwned>(self, bytes: &[u8]) -> Result<T, BoxError> {
        match self {
            Self::MessagePack => {
                let reader = || {
                    let mut reader =
                        rmp_serde::Deserializer::from_read_ref(bytes).with_human_readable();
                    reader.set_max_depth(MAX_DEPTH);
                    reader
                };
                // rmp-serde does not count an enum's variants towards the depth, but does as maps.
                IgnoredAny::deserialize(&mut reader())?;
                Ok(T::deserialize(&mut reader())?)
            }
            #[cfg(feature = "json")]
            Self::Json => Ok(serde_json::from_slice(bytes)?),
        }
    }

    /// Its number in stored formats.
    pub(crate) fn number(self) -> u8 {
        match self {
            Self::MessagePack => 0,
            #[cfg(feature = "json")]
            Self::Json => 1,
        }
    }

    pub(crate) fn from_number(number: u8) -> Option<Self> {
        match number {
            0 => Some(Self::MessagePack),
            #[cfg(feature = "json")]
            1 => Some(Self::Json),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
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
        assert_eq!(depth(&decode(MAX_DEPTH - 1).unwrap()), MAX_DEPTH - 1);
        assert!(decode(MAX_DEPTH).is_err());
        assert!(decode(1_000_000).is_err());
    }
}
