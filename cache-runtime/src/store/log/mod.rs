//! The store in this process, kept in step with other processes by an ordered log of invalidations.
//!
//! Each process has its own tokens and values, and only deletes are shared. So the store answers at
//! once, but as of the last poll of the log: the horizon. Whatever must be newer waits for a poll.

mod entry;
mod follower;
mod writer;

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use tokio_util::sync::CancellationToken;

use self::entry::Change;
use self::follower::Follower;
use self::writer::Writer;
use super::memory::MemoryStore;
use super::{
    Churn, Claim, Claimed, Ensured, Finish, Found, Lease, Notices, Place, Reply, Store, StoreError,
    Tracker, Tracking,
};
use crate::Error;
use crate::graph::Graph;
use crate::protocol::build::BuildId;
use crate::protocol::name::{Name, Owner};
use crate::protocol::token::{Token, TokenSource};
use crate::tasks::{Supervisor, unless_silent};

/// A sequence of texts that all processes of a namespace read in one order, and this process's place
/// in it. One `append` and one `poll` are under way at most, and any call may be dropped at any point.
#[doc(hidden)]
pub trait Log: Send + Sync + 'static {
    /// How long a call may take.
    fn time_limit(&self) -> Duration;

    /// Once this has succeeded, every poll that begins finds `entry`, which is printable ASCII.
    fn append<'a>(&'a self, namespace: &'a str, entry: &'a str) -> LogReply<'a, ()>;

    /// Moves this process's place on. The first call gives [`Polled::Gap`].
    fn poll<'a>(&'a self, namespace: &'a str) -> LogReply<'a, Polled>;

    /// The text that is kept beside the log and never pruned. It is empty at first.
    fn modes<'a>(&'a self, namespace: &'a str) -> LogReply<'a, String>;

    /// Stores `new` as that text if it is still `old`, and gives what it is afterwards.
    fn replace_modes<'a>(
        &'a self,
        namespace: &'a str,
        old: &'a str,
        new: &'a str,
    ) -> LogReply<'a, String>;
}

#[doc(hidden)]
pub type LogReply<'a, T> = BoxFuture<'a, Result<T, LogError>>;

#[doc(hidden)]
pub enum Polled {
    /// The next entries, up to the log's end.
    Rest(Vec<String>),
    /// The next entries, which more may follow.
    Part(Vec<String>),
    /// The place is now the log's end, and entries before it may have been missed.
    Gap,
}

#[doc(hidden)]
pub enum LogError {
    /// Another try may succeed.
    Failed(String),
    /// The credentials or the rights do not suffice.
    Denied(String),
}

pub(crate) struct LogStore {
    shared: Arc<Shared>,
    follower: Arc<Follower>,
    writer: Arc<Writer>,
    supervisor: Arc<Supervisor>,
    /// Ends the jobs. They are not among the cache's loops, since its start and its shutdown need them.
    stop: CancellationToken,
}

/// What the follower and the writer both use.
struct Shared {
    memory: MemoryStore,
    log: Box<dyn Log>,
    namespace: String,
    /// Marks this process's entries, which it has applied before they are in the log.
    origin: Token,
}

impl Shared {
    async fn in_time<T>(&self, call: LogReply<'_, T>) -> Result<T, StoreError> {
        let limit = self.log.time_limit();
        match unless_silent(limit, call).await {
            Some(Ok(answer)) => Ok(answer),
            Some(Err(LogError::Failed(why))) => Err(StoreError::Unreachable(why.into())),
            Some(Err(LogError::Denied(why))) => Err(StoreError::Denied(why.into())),
            None => Err(silence(limit)),
        }
    }
}

fn closed() -> StoreError {
    StoreError::Unreachable("the cache has shut down".into())
}

fn silence(limit: Duration) -> StoreError {
    StoreError::Unreachable(format!("the log of invalidations gave no answer in {limit:?}").into())
}

impl LogStore {
    pub fn new(
        graph: &'static Graph,
        memory: MemoryStore,
        log: Box<dyn Log>,
        namespace: &str,
        supervisor: &Arc<Supervisor>,
    ) -> Result<Self, Error> {
        let shared = Arc::new(Shared {
            memory,
            log,
            namespace: namespace.to_owned(),
            origin: TokenSource::new()?.next(),
        });
        Ok(Self {
            follower: Arc::new(Follower::new(graph, &shared)),
            writer: Arc::new(Writer::new(&shared)),
            shared,
            supervisor: Arc::clone(supervisor),
            stop: CancellationToken::new(),
        })
    }

    /// The longest that a request takes: it waits for the call that is under way, and for its own.
    pub fn timeout(&self) -> Duration {
        self.shared.log.time_limit().saturating_mul(2)
    }

    async fn wait(
        &self,
        request: impl Future<Output = Result<(), StoreError>>,
    ) -> Result<(), StoreError> {
        let limit = self.timeout();
        let answer = unless_silent(limit, self.stop.run_until_cancelled(request)).await;
        (answer.ok_or_else(|| silence(limit))?).ok_or_else(closed)?
    }

    /// The time limit applies to each entry and not to the whole, since a long invalidation takes many.
    async fn append(&self, changes: Vec<Change>) -> Result<(), StoreError> {
        let answer = self.stop.run_until_cancelled(self.writer.append(changes));
        answer.await.ok_or_else(closed)?
    }

    async fn catch_up(&self) -> Result<(), StoreError> {
        self.wait(self.follower.catch_up()).await
    }

    fn spawn<F>(&self, job: impl Fn() -> F + Send + 'static)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let stop = self.stop.clone();
        (self.supervisor).spawn(move || stop.clone().run_until_cancelled_owned(job()).map(drop));
    }
}

impl Drop for LogStore {
    fn drop(&mut self) {
        self.close();
    }
}

fn no_tokens<'a, T: Send + 'a>() -> Reply<'a, T> {
    let why = "one-time tokens need Redis, since a log of invalidations shares no values";
    ready(Err(StoreError::Refused(why.into()))).boxed()
}

impl Store for LogStore {
    fn attach(&self, tracker: Arc<dyn Tracker>) {
        tracker.on_connected(Tracking::Lagging);
        let (follower, writer) = (Arc::clone(&self.follower), Arc::clone(&self.writer));
        self.spawn(move || Arc::clone(&follower).run(Arc::clone(&tracker)));
        self.spawn(move || Arc::clone(&writer).run());
    }

    fn heartbeat(&self) -> Reply<'_, Option<Token>> {
        Box::pin(async {
            self.catch_up().await?;
            self.shared.memory.heartbeat().await
        })
    }

    /// An entry that has no token yet can only get a value that is loaded after this call.
    fn may_lag(&self, entry: &Name) -> bool {
        self.shared.memory.has(entry)
    }

    fn read<'a>(&'a self, guards: &'a [Name], places: &'a [Place]) -> Reply<'a, Found> {
        self.shared.memory.read(guards, places)
    }

    fn ensure<'a>(&'a self, guards: &'a [(Name, Duration)]) -> Reply<'a, Vec<Ensured>> {
        Box::pin(async move {
            let memory = &self.shared.memory;
            // The claim that follows may find an earlier load's value, and these tokens then prove it.
            if guards.iter().any(|(name, _)| memory.was_claimed(name)) {
                self.catch_up().await?;
            }
            memory.ensure(guards).await
        })
    }

    fn claim<'a>(&'a self, claims: &'a [Claim]) -> Reply<'a, Vec<Claimed>> {
        self.shared.memory.claim(claims)
    }

    fn renew<'a>(&'a self, leases: &'a [Lease]) -> Reply<'a, ()> {
        self.shared.memory.renew(leases)
    }

    fn finish<'a>(&'a self, loads: &'a [Finish]) -> Reply<'a, Vec<bool>> {
        self.shared.memory.finish(loads)
    }

    fn invalidate<'a>(
        &'a self,
        guards: &'a [Name],
        notices: &'a [Vec<u8>],
    ) -> Reply<'a, Vec<BuildId>> {
        Box::pin(async move {
            self.shared.memory.delete(guards);
            // A delete without a notice is for another build's event. Each process applies that
            // event itself, so it is not logged.
            if !notices.is_empty() {
                let deletes = guards.iter().cloned().map(Change::Delete);
                let changes = deletes.chain(notices.iter().cloned().map(Change::Publish));
                self.append(changes.collect()).await?;
            }
            Ok(Vec::new())
        })
    }

    fn churn<'a>(&'a self, guards: &'a [Name]) -> Reply<'a, Vec<Churn>> {
        self.shared.memory.churn(guards)
    }

    fn put_once<'a>(&'a self, _: &'a Name, _: &'a [u8], _: Duration) -> Reply<'a, ()> {
        no_tokens()
    }

    fn take_once<'a>(&'a self, _: &'a Name) -> Reply<'a, Option<Vec<u8>>> {
        no_tokens()
    }

    /// It counts this process's names only.
    fn purge<'a>(&'a self, owner: &'a Owner) -> Reply<'a, u64> {
        Box::pin(async move {
            let purge = vec![Change::Purge(owner.clone())];
            self.append(purge).await?;
            self.shared.memory.purge(owner).await
        })
    }

    fn modes(&self) -> Reply<'_, Vec<u8>> {
        let Shared { log, namespace, .. } = &*self.shared;
        Box::pin(async {
            Ok(self
                .shared
                .in_time(log.modes(namespace))
                .await?
                .into_bytes())
        })
    }

    fn replace_modes<'a>(&'a self, old: &'a [u8], new: &'a [u8]) -> Reply<'a, bool> {
        let Shared { log, namespace, .. } = &*self.shared;
        Box::pin(async move {
            let [old, new] = [old, new].map(String::from_utf8_lossy);
            let held = self
                .shared
                .in_time(log.replace_modes(namespace, &old, &new));
            Ok(held.await? == new)
        })
    }

    fn mode_changes(&self) -> BoxStream<'static, ()> {
        super::mode_polls()
    }

    #[cfg(feature = "testing")]
    fn names(&self) -> Reply<'_, Vec<Name>> {
        self.shared.memory.names()
    }

    fn probe(&self) -> Reply<'_, ()> {
        Box::pin(self.catch_up())
    }

    fn subscribe(&self) -> Reply<'_, Notices> {
        self.shared.memory.subscribe()
    }

    fn maintain(&self) -> BoxFuture<'_, ()> {
        self.shared.memory.maintain()
    }

    fn close(&self) {
        self.stop.cancel();
    }
}

/// An entry, read and written again, for the fuzzers.
#[cfg(feature = "testing")]
pub(crate) fn rewrite_entry(text: &str) -> Option<Vec<String>> {
    entry::read(text).map(|(origin, changes)| entry::write(origin, changes.iter()))
}
