//! The user's providers and fan-outs, with their types erased.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;

use crate::graph::{FanOutIx, KeyIx};
use crate::id::IdValue;
use crate::local::{AnyValue, Decoded, Served};
use crate::protocol::event::Occurrence;
use crate::{BoxError, Codec, Error};

/// What a provider is given for one entry.
pub struct Args {
    pub(crate) ids: Arc<[IdValue<'static>]>,
    pub(crate) sources: Arc<[Served]>,
}

/// What a provider asks for its value.
#[derive(Debug, Clone, Default)]
pub(crate) struct Caching {
    pub ttl: Option<Duration>,
    pub declined: bool,
    pub tags: Vec<(&'static str, IdValue<'static>)>,
}

pub(crate) struct Produced {
    pub decoded: Decoded,
    /// None if the value must stay in this process.
    pub bytes: Option<Vec<u8>>,
    pub caching: Caching,
}

type ProviderFuture = BoxFuture<'static, Result<Vec<Produced>, Error>>;
type Provide = Box<dyn Fn(Vec<Args>, Codec) -> ProviderFuture + Send + Sync>;
type FanOutFuture = BoxFuture<'static, Result<Vec<IdValue<'static>>, BoxError>>;

pub(crate) struct KeyCode {
    pub one: Provide,
    pub many: Option<Provide>,
    pub decode: fn(&[u8], Codec) -> Result<Decoded, BoxError>,
    pub encode: fn(&AnyValue, Codec) -> Option<Vec<u8>>,
}

/// One item for each key and fan-out of the graph, in its order; or none, in a process that has
/// only the schema and reads nothing.
#[derive(Default)]
pub(crate) struct ErasedProviders {
    pub keys: Vec<KeyCode>,
    pub fan_outs: Vec<Box<dyn Fn(Occurrence) -> FanOutFuture + Send + Sync>>,
}

impl ErasedProviders {
    /// Whether this process has only the schema.
    pub fn is_absent(&self) -> bool {
        self.keys.is_empty()
    }

    pub fn has_batch(&self, key: KeyIx) -> bool {
        self.keys[key.0].many.is_some()
    }

    /// None of the user's code runs until the future is polled.
    pub fn provide(
        &self,
        key: KeyIx,
        args: Vec<Args>,
        batch: bool,
        codec: Codec,
    ) -> ProviderFuture {
        let code = &self.keys[key.0];
        code.many.as_ref().filter(|_| batch).unwrap_or(&code.one)(args, codec)
    }

    pub fn decode(&self, key: KeyIx, bytes: &[u8], codec: Codec) -> Result<Decoded, BoxError> {
        let decode = self.keys[key.0].decode;
        // Stored bytes must not fail a read, even by making the type's own code panic.
        catch_unwind(|| decode(bytes, codec)).unwrap_or_else(|_| Err("it panicked".into()))
    }

    pub fn encode(&self, key: KeyIx, value: &AnyValue, codec: Codec) -> Option<Vec<u8>> {
        let encode = self.keys[key.0].encode;
        catch_unwind(AssertUnwindSafe(|| encode(value, codec))).ok()?
    }

    pub fn fan_out(&self, fan_out: FanOutIx, event: Occurrence) -> FanOutFuture {
        self.fan_outs[fan_out.0](event)
    }
}
