//! How values become bytes.

mod gauge;
mod outline;

use serde::Serialize;
use serde::de::DeserializeOwned;

pub use gauge::Measured;

use crate::BoxError;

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
        Ok(self.decode_weighed(bytes)?.0)
    }

    pub(crate) fn decode_weighed<T: DeserializeOwned>(
        self,
        bytes: &[u8],
    ) -> Result<(T, Measured), BoxError> {
        match self {
            Self::MessagePack => {
                let reader = rmp_serde::Deserializer::from_read_ref(bytes);
                Ok(gauge::decode(
                    &mut reader.with_human_readable(),
                    bytes.len(),
                )?)
            }
            #[cfg(feature = "json")]
            Self::Json => {
                let mut reader = serde_json::Deserializer::from_slice(bytes);
                let decoded = gauge::decode(&mut reader, bytes.len())?;
                reader.end()?;
                Ok(decoded)
            }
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

/// Whether `Serialize` shows the same of both.
pub(crate) fn is_same<T: Serialize>(one: &T, other: &T) -> bool {
    outline::of(one) == outline::of(other)
}

/// Whether two encodings are the same, but perhaps for the order of the items in hash sets and maps.
pub(crate) fn is_reordering(one: &[u8], other: &[u8]) -> bool {
    let sum = |bytes: &[u8]| bytes.iter().map(|it| u64::from(*it).pow(2)).sum::<u64>();
    one.len() == other.len() && sum(one) == sum(other)
}

#[cfg(test)]
mod tests;
