//! The user's providers and fan-outs, with their types erased.

use std::panic::catch_unwind;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::value::{self, Decoded};
use crate::api::loaded::Caching;
use crate::engine::Served;
use crate::graph::{FanOutIx, KeyIx};
use crate::id::IdValue;
use crate::local::AnyValue;
use crate::protocol::event::Occurrence;
use crate::{BoxError, Cause, Codec, Error, Id, Key, Loaded};

/// What a provider is given for one entry.
pub struct Args {
    pub(crate) ids: Arc<[IdValue<'static>]>,
    pub(crate) sources: Arc<[Served]>,
}

impl Args {
    pub fn ids<K: Key>(&self) -> Result<K::Ids, Error> {
        K::from_parts(&self.ids)
    }

    pub fn source<K: Key>(&self, at: usize) -> Result<K, Error> {
        self.sources[at].typed()
    }

    pub fn all_ids<K: Key>(all: &[Self]) -> Result<Vec<K::Ids>, Error> {
        all.iter().map(Self::ids::<K>).collect()
    }

    pub fn all_sources<K: Key>(all: &[Self], at: usize) -> Result<Vec<K>, Error> {
        all.iter().map(|args| args.source(at)).collect()
    }
}

pub(crate) struct Produced {
    pub decoded: Decoded,
    pub bytes: Vec<u8>,
    pub caching: Caching,
}

type Production = BoxFuture<'static, Result<Vec<Produced>, Error>>;
type Provide = Box<dyn Fn(Vec<Args>, Codec) -> Production + Send + Sync>;
type Fanning = BoxFuture<'static, Result<Vec<IdValue<'static>>, BoxError>>;

struct KeyCode {
    one: Provide,
    many: Option<Provide>,
    decode: fn(&[u8], Codec) -> Result<Decoded, BoxError>,
    encode: fn(&AnyValue, Codec) -> Option<Vec<u8>>,
    alias: fn(&AnyValue) -> Option<AnyValue>,
}

/// One item for each key and fan-out of the graph, in its order; or none, in a process that has
/// only the schema and reads nothing.
#[derive(Default)]
pub(crate) struct Code {
    keys: Vec<KeyCode>,
    fan_outs: Vec<Box<dyn Fn(Occurrence) -> Fanning + Send + Sync>>,
}

impl Code {
    /// Whether this process has only the schema.
    pub fn is_absent(&self) -> bool {
        self.keys.is_empty()
    }

    pub fn has_batch(&self, key: KeyIx) -> bool {
        self.keys[key.0].many.is_some()
    }

    /// None of the user's code runs until the future is polled.
    pub fn provide(&self, key: KeyIx, args: Vec<Args>, batch: bool, codec: Codec) -> Production {
        let code = &self.keys[key.0];
        code.many.as_ref().filter(|_| batch).unwrap_or(&code.one)(args, codec)
    }

    pub fn decode(&self, key: KeyIx, bytes: &[u8], codec: Codec) -> Result<Decoded, BoxError> {
        let decode = self.keys[key.0].decode;
        // Stored bytes must not fail a read, even by making the type's own code panic.
        catch_unwind(|| decode(bytes, codec)).unwrap_or_else(|_| Err("it panicked".into()))
    }

    pub fn encode(&self, key: KeyIx, value: &AnyValue, codec: Codec) -> Option<Vec<u8>> {
        (self.keys[key.0].encode)(value, codec)
    }

    pub fn alias(&self, key: KeyIx, value: &AnyValue) -> Option<AnyValue> {
        (self.keys[key.0].alias)(value)
    }

    pub fn fan_out(&self, fan_out: FanOutIx, event: Occurrence) -> Fanning {
        self.fan_outs[fan_out.0](event)
    }
}

/// Collects the code of a provider `P`. Each `call` is an `async` block, so it is lazy.
pub struct Providers<P> {
    provider: Arc<P>,
    code: Code,
}

impl<P> Providers<P> {
    pub(super) fn into_code(self) -> Code {
        self.code
    }
}

impl<P: Send + Sync + 'static> Providers<P> {
    pub fn new(provider: P) -> Self {
        Self {
            provider: Arc::new(provider),
            code: Code::default(),
        }
    }

    pub fn key<K: Key, F>(&mut self, call: fn(Arc<P>, Args) -> F)
    where
        F: Future<Output = Result<Loaded<K::Value>, BoxError>> + Send + 'static,
    {
        let provider = Arc::clone(&self.provider);
        let one = move |mut args: Vec<Args>, codec| {
            let loading = call(Arc::clone(&provider), args.swap_remove(0));
            loading
                .map(move |loaded| produce::<K>(loaded.map(|one| vec![one]), codec))
                .boxed()
        };
        self.code.keys.push(KeyCode {
            one: Box::new(one),
            many: None,
            decode: value::decode::<K>,
            encode: value::encode::<K>,
            alias: value::alias::<K>,
        });
    }

    pub fn batch<K: Key, V, F>(&mut self, call: fn(Arc<P>, Vec<Args>) -> F)
    where
        V: Into<Loaded<K::Value>>,
        F: Future<Output = Result<Vec<V>, BoxError>> + Send + 'static,
    {
        let provider = Arc::clone(&self.provider);
        let many = move |args, codec| {
            let loaded = |values: Vec<V>| values.into_iter().map(Into::into).collect();
            call(Arc::clone(&provider), args)
                .map(move |values| produce::<K>(values.map(loaded), codec))
                .boxed()
        };
        self.code.keys[K::INDEX.0].many = Some(Box::new(many));
    }

    pub fn fan_out<S, I: Id<S>, F>(&mut self, call: fn(Arc<P>, Occurrence) -> F)
    where
        F: Future<Output = Result<Vec<I>, BoxError>> + Send + 'static,
    {
        let provider = Arc::clone(&self.provider);
        self.code.fan_outs.push(Box::new(move |event| {
            let values = |ids: Vec<I>| ids.iter().map(|id| id.to_value().to_static()).collect();
            call(Arc::clone(&provider), event)
                .map(move |ids| ids.map(values))
                .boxed()
        }));
    }
}

fn produce<K: Key>(
    loaded: Result<Vec<Loaded<K::Value>>, BoxError>,
    codec: Codec,
) -> Result<Vec<Produced>, Error> {
    let loaded = loaded.map_err(|error| Error::Provider {
        key: K::NAME,
        source: Cause::new(error),
    })?;
    let one = |loaded: Loaded<K::Value>| {
        let (value, caching) = loaded.into_parts();
        let (decoded, bytes) = value::round_trip::<K>(value, codec)
            .map_err(|error| Error::encoding(K::NAME, error))?;
        Ok(Produced {
            decoded,
            bytes,
            caching,
        })
    };
    loaded.into_iter().map(one).collect()
}
