use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::value::typed;
use crate::engine::Engine;
use crate::graph::KeyIx;
use crate::id::{EntryId, IdValue};
use crate::loader::ReadOptions;
use crate::local::{AnyValue, PackedKey, Served};
use crate::{Error, Key, Receipt};

/// One entry of the key `K`. Await it to read the entry.
///
/// A local hit allocates nothing, but for a thread's first read.
///
/// Dropping it at any point harms nobody: a load that it started runs on for other readers. It
/// fails only if the provider does or an id is too long, and never because Redis is unreachable.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, org, user| {
/// assert!(cache.members(&org).peek().is_none());
/// let members = cache.members(&org).await?; // calls the provider
/// assert_eq!(members.count(), 1);
/// assert!(cache.members(&org).peek().is_some());
///
/// cache.members(&org).invalidate().await?;
/// assert!(cache.members(&org).peek().is_none());
/// # Ok(()) });
/// ```
#[must_use = "an entry is not read until it is awaited"]
pub struct Read<'a, K: Key> {
    engine: &'a Engine,
    ids: K::Parts<'a>,
    /// It is made in `new`, where the compiler still knows the forms of the ids.
    packed: PackedKey,
    fresh: bool,
    miss: Option<BoxFuture<'a, Result<Served, Error>>>,
}

impl<'a, K: Key> Read<'a, K> {
    #[inline(always)]
    pub(crate) fn new(engine: &'a Engine, ids: K::Parts<'a>) -> Self {
        Self {
            engine,
            packed: PackedKey::new(K::INDEX, ids.as_ref()),
            ids,
            fresh: false,
            miss: None,
        }
    }

    /// Checks the value against the store, whatever `local_ttl` says, so the read sees every emit
    /// that has returned on any process. While the store is unreachable it goes to the provider.
    pub fn fresh(self) -> Self {
        Self {
            fresh: true,
            miss: None,
            ..self
        }
    }

    /// A valid local copy, if there is one. It does no I/O.
    #[must_use]
    pub fn peek(self) -> Option<K> {
        let Engine { cx, local, .. } = self.engine;
        let copy = local.get(K::INDEX, self.ids.as_ref(), cx.clock.now())?;
        typed(Arc::clone(&copy.value)).ok()
    }

    /// Invalidates this entry, and those derived from it, on every process.
    ///
    /// # Errors
    ///
    /// If an id is too long, or the cache has shut down.
    pub async fn invalidate(self) -> Result<Receipt, Error> {
        self.engine.invalidate(K::INDEX, self.ids.as_ref()).await
    }
}

// Nothing in it is pinned.
impl<K: Key> Unpin for Read<'_, K> {}

impl<K: Key> Future for Read<'_, K> {
    type Output = Result<K, Error>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let read = self.get_mut();
        let hit = match read.miss.is_none() && !read.fresh {
            true => read.engine.hit(K::INDEX, read.packed, read.ids.as_ref()),
            false => None,
        };
        Poll::Ready(typed(match hit {
            Some(value) => value,
            None => ready!(read.poll_miss(cx))?,
        }))
    }
}

impl<K: Key> Read<'_, K> {
    /// It is not inlined, so that each `.await` is little more than its hit.
    #[cold]
    #[inline(never)]
    fn poll_miss(&mut self, cx: &mut Context<'_>) -> Poll<Result<AnyValue, Error>> {
        let start = || read_through(self.engine, K::INDEX, self.ids.as_ref(), self.fresh);
        let served = ready!(self.miss.get_or_insert_with(start).poll_unpin(cx));
        self.miss = None;
        Poll::Ready(served?.value::<K>())
    }
}

impl<K: Key> fmt::Debug for Read<'_, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Read")
            .field("key", &K::NAME)
            .field("fresh", &self.fresh)
            .finish_non_exhaustive()
    }
}

fn read_through<'a>(
    engine: &'a Engine,
    key: KeyIx,
    ids: &[IdValue<'_>],
    fresh: bool,
) -> BoxFuture<'a, Result<Served, Error>> {
    let (entry, batch) = (EntryId::new(engine.cx.graph, key, ids), false);
    let options = ReadOptions { fresh, batch };
    Box::pin(async move { Ok(engine.loader.read(&[entry?], options).await?.swap_remove(0)) })
}
