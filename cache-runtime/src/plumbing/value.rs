//! The edge between typed values and the engine's bytes.

use std::ops::Deref;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::engine::Served;
use crate::local::AnyValue;
use crate::{BoxError, Codec, Error, Key};

/// What an accessor holds.
pub struct Shared<T> {
    contents: Arc<T>,
    stand_in: bool,
}

impl<T> Shared<T> {
    pub fn is_stand_in(&self) -> bool {
        self.stand_in
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self {
            contents: Arc::clone(&self.contents),
            stand_in: self.stand_in,
        }
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;
    #[inline]
    fn deref(&self) -> &T {
        &self.contents
    }
}

impl<T> From<T> for Shared<T> {
    fn from(contents: T) -> Self {
        Self {
            contents: Arc::new(contents),
            stand_in: false,
        }
    }
}

impl Served {
    pub(crate) fn typed<K: Key>(&self) -> Result<K, Error> {
        typed(Arc::clone(&self.held.value), self.stand_in)
    }
}

#[inline(always)]
pub(crate) fn typed<K: Key>(value: AnyValue, stand_in: bool) -> Result<K, Error> {
    match value.downcast() {
        Ok(contents) => Ok(K::wrap(Shared { contents, stand_in })),
        Err(_) => Err(mistyped(K::NAME)),
    }
}

/// Each key's values are made by its own code, so only a hand-written `Key` gets here.
#[cold]
fn mistyped(key: &'static str) -> Error {
    Error::encoding(key, "it has another key's type".into())
}

/// A value that can leave the process. `Owner` only puts the key into the compiler's error.
#[diagnostic::on_unimplemented(
    message = "the `type` of `{Owner}` in cache.toml must implement `Serialize` and `Deserialize`",
    label = "`{Self}` cannot be stored",
    note = "derive both, or for a key set `local_only = true` to keep its values in the process"
)]
pub trait Storable<Owner>: Sized {
    fn encode(&self, codec: Codec) -> Result<Vec<u8>, BoxError>;
    fn decode(bytes: &[u8], codec: Codec) -> Result<Self, BoxError>;
}

#[diagnostic::do_not_recommend]
impl<Owner, T: Serialize + DeserializeOwned> Storable<Owner> for T {
    fn encode(&self, codec: Codec) -> Result<Vec<u8>, BoxError> {
        codec.encode(self)
    }

    fn decode(bytes: &[u8], codec: Codec) -> Result<Self, BoxError> {
        codec.decode(bytes)
    }
}

type Encode<T> = fn(&T, Codec) -> Result<Vec<u8>, BoxError>;
type Decode<T> = fn(&[u8], Codec) -> Result<T, BoxError>;

/// How values of `T` are stored, if they are.
pub struct Storage<T>(Option<(Encode<T>, Decode<T>)>);

impl<T> Storage<T> {
    pub fn local_only() -> Self {
        Self(None)
    }

    pub fn encoded<Owner>() -> Self
    where
        T: Storable<Owner>,
    {
        Self(Some((T::encode, T::decode)))
    }

    pub(crate) fn encode(&self, value: &T, codec: Codec) -> Option<Result<Vec<u8>, BoxError>> {
        self.0.map(|(encode, _)| encode(value, codec))
    }

    pub(crate) fn decode(&self, bytes: &[u8], codec: Codec) -> Result<T, BoxError> {
        let (_, decode) = self.0.ok_or("it is local_only")?;
        decode(bytes, codec)
    }
}

/// A value with its indexes.
pub(crate) struct Decoded {
    pub value: AnyValue,
    pub size: u64,
}

pub(super) fn decode<K: Key>(bytes: &[u8], codec: Codec) -> Result<Decoded, BoxError> {
    Ok(indexed::<K>(
        K::storage().decode(bytes, codec)?,
        bytes.len(),
    ))
}

/// Encodes a value that is held, if it can be.
pub(super) fn encode<K: Key>(value: &AnyValue, codec: Codec) -> Option<Vec<u8>> {
    K::storage()
        .encode(K::value(value.downcast_ref()?), codec)?
        .ok()
}

/// Encodes `value`, and hands out what decodes from that. The loader then sees what every other
/// process will, and a type that does not survive encoding fails on its first load.
pub(super) fn round_trip<K: Key>(
    value: K::Value,
    codec: Codec,
) -> Result<(Decoded, Vec<u8>), BoxError> {
    match K::storage().encode(&value, codec).transpose()? {
        Some(bytes) => Ok((decode::<K>(&bytes, codec)?, bytes)),
        None => Ok((indexed::<K>(value, 0), Vec::new())),
    }
}

fn indexed<K: Key>(value: K::Value, encoded: usize) -> Decoded {
    Decoded {
        value: Arc::new(K::index(value)),
        size: (size_of::<K::Contents>() + encoded) as u64,
    }
}
