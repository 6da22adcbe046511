//! The edge between typed values and the engine's bytes.

#![allow(missing_docs)]

use std::ops::Deref;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::local::{AnyValue, Decoded, Served};
use crate::{BoxError, Codec, Error, Key};

/// What an accessor holds. It is one word, so that a read's result stays in a register.
pub struct Shared<T> {
    // The field has a name, because generated code uses `.0` on what this derefs to.
    kept: Arc<Kept<T>>,
}

/// What an [`AnyValue`] is.
enum Kept<T> {
    Own(T),
    StandIn(Shared<T>),
}

impl<T> Shared<T> {
    pub fn is_stand_in(&self) -> bool {
        matches!(*self.kept, Kept::StandIn(_))
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        let kept = Arc::clone(&self.kept);
        Self { kept }
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        let mut shared = self;
        loop {
            match &*shared.kept {
                Kept::Own(contents) => return contents,
                Kept::StandIn(original) => shared = original,
            }
        }
    }
}

impl<T> From<T> for Shared<T> {
    fn from(contents: T) -> Self {
        let kept = Arc::new(Kept::Own(contents));
        Self { kept }
    }
}

impl Served {
    /// The value, marked if it stands in.
    pub(crate) fn value<K: Key>(&self) -> Result<AnyValue, Error> {
        let value = Arc::clone(&self.copy.value);
        Ok(match self.stand_in {
            true => Arc::new(Kept::StandIn(shared::<K>(value)?)),
            false => value,
        })
    }

    pub(crate) fn typed<K: Key>(&self) -> Result<K, Error> {
        typed(self.value::<K>()?)
    }
}

#[inline(always)]
pub(crate) fn typed<K: Key>(value: AnyValue) -> Result<K, Error> {
    shared::<K>(value).map(K::wrap)
}

#[inline(always)]
fn shared<K: Key>(value: AnyValue) -> Result<Shared<K::Contents>, Error> {
    match value.downcast() {
        Ok(kept) => Ok(Shared { kept }),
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
    fn decode(bytes: &[u8], codec: Codec) -> Result<(Self, usize), BoxError>;
}

#[diagnostic::do_not_recommend]
impl<Owner, T: Serialize + DeserializeOwned> Storable<Owner> for T {
    fn encode(&self, codec: Codec) -> Result<Vec<u8>, BoxError> {
        codec.encode(self)
    }

    fn decode(bytes: &[u8], codec: Codec) -> Result<(Self, usize), BoxError> {
        codec.decode_weighed(bytes)
    }
}

type Encode<T> = fn(&T, Codec) -> Result<Vec<u8>, BoxError>;
type Decode<T> = fn(&[u8], Codec) -> Result<(T, usize), BoxError>;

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

    /// The value, and the bytes that it holds on the heap.
    pub(crate) fn decode(&self, bytes: &[u8], codec: Codec) -> Result<(T, usize), BoxError> {
        let (_, decode) = self.0.ok_or("it is local_only")?;
        decode(bytes, codec)
    }
}

pub(super) fn decode<K: Key>(bytes: &[u8], codec: Codec) -> Result<Decoded, BoxError> {
    let (value, heap) = K::storage().decode(bytes, codec)?;
    Ok(indexed::<K>(value, heap))
}

/// Encodes a value that is held, if it can be.
pub(super) fn encode<K: Key>(value: &AnyValue, codec: Codec) -> Option<Vec<u8>> {
    let contents = shared::<K>(Arc::clone(value)).ok()?;
    K::storage().encode(K::value(&contents), codec)?.ok()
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

fn indexed<K: Key>(value: K::Value, heap: usize) -> Decoded {
    let (indexes, contents) = K::index(value);
    Decoded {
        value: Arc::new(Kept::Own(contents)),
        size: (size_of::<K::Contents>() + heap + indexes) as u64,
    }
}
