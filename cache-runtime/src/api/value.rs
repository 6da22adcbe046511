//! The edge between typed values and the engine's bytes.

#![allow(missing_docs)]

use std::ops::Deref;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::codec::{self, Measured};
use crate::local::{AnyValue, Decoded, Served};
use crate::{BoxError, Codec, Error, Key};

/// What an accessor holds. It is one word, so that a read's result stays in a register.
pub struct Shared<T> {
    // The field has a name, because generated code uses `.0` on what this derefs to.
    kept: Arc<Kept<T>>,
}

/// What an [`AnyValue`] is.
enum Kept<T> {
    /// With its version.
    Own(T, u64),
    StandIn(Shared<T>),
}

impl<T> Shared<T> {
    pub fn is_stand_in(&self) -> bool {
        matches!(*self.kept, Kept::StandIn(_))
    }

    pub(super) fn version(&self) -> u64 {
        match &*self.kept {
            Kept::Own(_, version) => *version,
            Kept::StandIn(original) => original.version(),
        }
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
                Kept::Own(contents, _) => return contents,
                Kept::StandIn(original) => shared = original,
            }
        }
    }
}

impl<T> From<T> for Shared<T> {
    fn from(contents: T) -> Self {
        let kept = Arc::new(Kept::Own(contents, fastrand::u64(..)));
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
    const FORMAT: Format<Self>;
}

#[diagnostic::do_not_recommend]
impl<Owner, T: Serialize + DeserializeOwned> Storable<Owner> for T {
    const FORMAT: Format<T> = Format {
        encode: |value, codec| codec.encode(value),
        decode: |bytes, codec| codec.decode_weighed(bytes),
        is_same: codec::is_same,
    };
}

type Decode<T> = fn(&[u8], Codec) -> Result<(T, Measured), BoxError>;

pub struct Format<T> {
    encode: fn(&T, Codec) -> Result<Vec<u8>, BoxError>,
    decode: Decode<T>,
    is_same: fn(&T, &T) -> bool,
}

pub(crate) struct RoundTrip<T> {
    pub bytes: Vec<u8>,
    /// None if it has come back changed.
    pub decoded: Option<T>,
    measured: Measured,
}

/// How values of `T` are stored, if they are.
pub struct Storage<T>(Option<Format<T>>);

impl<T> Storage<T> {
    pub fn local_only() -> Self {
        Self(None)
    }

    pub fn encoded<Owner>() -> Self
    where
        T: Storable<Owner>,
    {
        Self(Some(T::FORMAT))
    }

    pub(crate) fn encode(&self, value: &T, codec: Codec) -> Option<Result<Vec<u8>, BoxError>> {
        Some((self.0.as_ref()?.encode)(value, codec))
    }

    /// Encodes `value`, and decodes that again.
    pub(crate) fn round_trip(
        &self,
        value: &T,
        codec: Codec,
    ) -> Option<Result<RoundTrip<T>, BoxError>> {
        let format = self.0.as_ref()?;
        Some((format.encode)(value, codec).and_then(|bytes| {
            let (decoded, measured) = (format.decode)(&bytes, codec)?;
            let decoded = Some(decoded).filter(|it| (format.is_same)(value, it));
            Ok(RoundTrip {
                bytes,
                decoded,
                measured,
            })
        }))
    }

    pub(crate) fn decode(&self, bytes: &[u8], codec: Codec) -> Result<(T, Measured), BoxError> {
        (self.0.as_ref().ok_or("it is local_only")?.decode)(bytes, codec)
    }
}

pub(super) fn decode<K: Key>(bytes: &[u8], codec: Codec) -> Result<Decoded, BoxError> {
    let (value, measured) = K::storage().decode(bytes, codec)?;
    Ok(indexed::<K>(value, measured, Some(bytes)))
}

/// Encodes a value that is held, if it can be.
pub(super) fn encode<K: Key>(value: &AnyValue, codec: Codec) -> Option<Vec<u8>> {
    let contents = shared::<K>(Arc::clone(value)).ok()?;
    K::storage().encode(K::value(&contents), codec)?.ok()
}

/// Encodes `value`, and hands out what decodes from that. The loader then sees what every other
/// process will, and a type that cannot be decoded fails on its first load. A value that would come
/// back changed is handed out as it is, with no bytes to store.
pub(super) fn round_trip<K: Key>(
    value: K::Value,
    codec: Codec,
) -> Result<(Decoded, Option<Vec<u8>>), BoxError> {
    let Some(trip) = K::storage().round_trip(&value, codec).transpose()? else {
        return Ok((indexed::<K>(value, Measured::default(), None), None));
    };
    Ok(match trip.decoded {
        Some(decoded) => (
            indexed::<K>(decoded, trip.measured, Some(&trip.bytes)),
            Some(trip.bytes),
        ),
        None => (indexed::<K>(value, trip.measured, None), None),
    })
}

fn indexed<K: Key>(value: K::Value, measured: Measured, stored: Option<&[u8]>) -> Decoded {
    let version = stored.map_or_else(|| fastrand::u64(..), xxhash_rust::xxh3::xxh3_64);
    let (indexes, contents) = K::index(value);
    Decoded {
        value: Arc::new(Kept::Own(contents, version)),
        size: (size_of::<K::Contents>() + measured.heap + indexes) as u64,
        measured,
    }
}
