//! Erases the types of the user's providers and fan-outs, for the engine.

#![allow(missing_docs)]

use std::sync::Arc;

use futures_util::FutureExt;

use super::value;
use crate::context::{Args, ErasedProviders, KeyCode, Produced};
use crate::protocol::event::Occurrence;
use crate::{BoxError, Cause, Codec, Error, Id, Key, Loaded};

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

/// Collects the code of a provider `P`. Each `call` is an `async` block, so it is lazy.
pub struct Providers<P> {
    provider: Arc<P>,
    code: ErasedProviders,
}

impl<P> Providers<P> {
    pub(crate) fn into_code(self) -> ErasedProviders {
        self.code
    }
}

impl<P: Send + Sync + 'static> Providers<P> {
    pub fn new(provider: P) -> Self {
        Self {
            provider: Arc::new(provider),
            code: ErasedProviders::default(),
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
        });
    }

    pub fn batch<K: Key, F>(&mut self, call: fn(Arc<P>, Vec<Args>) -> F)
    where
        F: Future<Output = Result<Vec<Loaded<K::Value>>, BoxError>> + Send + 'static,
    {
        let provider = Arc::clone(&self.provider);
        let many = move |args, codec| {
            call(Arc::clone(&provider), args)
                .map(move |values| produce::<K>(values, codec))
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

/// The values of a batch provider that leaves their caching to the tier.
pub fn all_loaded<T>(values: Vec<T>) -> Vec<Loaded<T>> {
    values.into_iter().map(Loaded::new).collect()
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
