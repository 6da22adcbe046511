//! How values become bytes.

use serde::Serialize;
use serde::de::DeserializeOwned;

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
                let mut reader =
                    rmp_serde::Deserializer::from_read_ref(bytes).with_human_readable();
                reader.set_max_depth(MAX_DEPTH);
                Ok(T::deserialize(&mut reader)?)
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
