//! The memory store, with the faults that a test has switched on.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::protocol::build::BuildId;
use crate::protocol::name::{Name, Owner};
use crate::store::memory::{MemoryStore, changes};
use crate::store::{
    Churn, Claim, Claimed, Ensured, Finish, Found, Lease, Notices, Place, Reply, Store, StoreError,
};

/// A point at which a [`Hold`] pauses a cache.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// An invalidation has been sent, and the store has not applied it.
    Invalidation,
    /// The store has answered a read, and the cache has not got the answer.
    ReadReply,
}

/// Pauses one step, until it is released or dropped.
#[derive(Debug)]
#[must_use = "a dropped hold pauses nothing"]
pub struct Hold {
    reached: CancellationToken,
    _release: DropGuard,
}

impl Hold {
    /// Waits until a cache is paused here.
    pub async fn reached(&self) {
        self.reached.cancelled().await;
    }

    /// Lets it go on.
    pub fn release(self) {}
}

struct Pause {
    step: Step,
    reached: CancellationToken,
    released: CancellationToken,
}

#[derive(Default)]
pub(super) struct Faults {
    pub down: watch::Sender<bool>,
    pub drop_notices: AtomicBool,
    pauses: Mutex<Vec<Pause>>,
}

impl Faults {
    pub fn hold(&self, step: Step) -> Hold {
        let (reached, released) = (CancellationToken::new(), CancellationToken::new());
        self.pauses.lock().push(Pause {
            step,
            reached: reached.clone(),
            released: released.clone(),
        });
        Hold {
            reached,
            _release: released.drop_guard(),
        }
    }

    async fn pass(&self, step: Step) {
        let pause = {
            let mut pauses = self.pauses.lock();
            pauses.retain(|pause| !pause.released.is_cancelled());
            pauses.extract_if(.., |pause| pause.step == step).next()
        };
        if let Some(pause) = pause {
            pause.reached.cancel();
            pause.released.cancelled().await;
        }
    }
}

/// It tracks nothing, so that a test can lose notices and see `local_ttl` at work.
pub(super) struct Faulty {
    pub store: Arc<MemoryStore>,
    pub faults: Arc<Faults>,
}

impl Faulty {
    fn if_up<'a, T: Send + 'a>(
        &'a self,
        request: impl FnOnce(&'a MemoryStore) -> Reply<'a, T>,
    ) -> Reply<'a, T> {
        let down = async { Err(StoreError::Unreachable("the test store is down".into())) };
        match *self.faults.down.borrow() {
            true => Box::pin(down),
            false => request(&self.store),
        }
    }
}

impl Store for Faulty {
    fn read<'a>(&'a self, guards: &'a [Name], places: &'a [Place]) -> Reply<'a, Found> {
        Box::pin(async move {
            let found = self.if_up(|store| store.read(guards, places)).await;
            self.faults.pass(Step::ReadReply).await;
            found
        })
    }

    fn ensure<'a>(&'a self, guards: &'a [(Name, Duration)]) -> Reply<'a, Vec<Ensured>> {
        self.if_up(|store| store.ensure(guards))
    }

    fn claim<'a>(&'a self, claims: &'a [Claim]) -> Reply<'a, Vec<Claimed>> {
        self.if_up(|store| store.claim(claims))
    }

    fn renew<'a>(&'a self, leases: &'a [Lease]) -> Reply<'a, ()> {
        self.if_up(|store| store.renew(leases))
    }

    fn finish<'a>(&'a self, loads: &'a [Finish]) -> Reply<'a, Vec<bool>> {
        self.if_up(|store| store.finish(loads))
    }

    fn invalidate<'a>(
        &'a self,
        guards: &'a [Name],
        notices: &'a [Vec<u8>],
    ) -> Reply<'a, Vec<BuildId>> {
        Box::pin(async move {
            self.faults.pass(Step::Invalidation).await;
            let lost = self.faults.drop_notices.load(SeqCst);
            let notices = if lost { &[] } else { notices };
            self.if_up(|store| store.invalidate(guards, notices)).await
        })
    }

    fn churn<'a>(&'a self, guards: &'a [Name]) -> Reply<'a, Vec<Churn>> {
        self.if_up(|store| store.churn(guards))
    }

    fn put_once<'a>(&'a self, name: &'a Name, bytes: &'a [u8], life: Duration) -> Reply<'a, ()> {
        self.if_up(|store| store.put_once(name, bytes, life))
    }

    fn take_once<'a>(&'a self, name: &'a Name) -> Reply<'a, Option<Vec<u8>>> {
        self.if_up(|store| store.take_once(name))
    }

    fn purge<'a>(&'a self, owner: &'a Owner) -> Reply<'a, u64> {
        self.if_up(|store| store.purge(owner))
    }

    fn modes(&self) -> Reply<'_, Vec<u8>> {
        self.if_up(Store::modes)
    }

    fn replace_modes<'a>(&'a self, old: &'a [u8], new: &'a [u8]) -> Reply<'a, bool> {
        self.if_up(|store| store.replace_modes(old, new))
    }

    fn mode_changes(&self) -> BoxStream<'static, ()> {
        stream::select(self.store.mode_changes(), changes(&self.faults.down)).boxed()
    }

    fn names(&self) -> Reply<'_, Vec<Name>> {
        self.if_up(Store::names)
    }

    fn probe(&self) -> Reply<'_, ()> {
        self.if_up(Store::probe)
    }

    fn subscribe(&self) -> Reply<'_, Notices> {
        Box::pin(async move {
            let mut down = self.faults.down.subscribe();
            let notices = self.if_up(Store::subscribe).await?;
            let outage = async move { down.wait_for(|down| *down).await.is_ok() };
            Ok(notices.take_until(outage).boxed())
        })
    }

    fn maintain(&self) -> BoxFuture<'_, ()> {
        self.store.maintain()
    }
}
