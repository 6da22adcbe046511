//! Where guards and encoded values live. Every operation is atomic for one name at most, which is
//! all that a cluster offers.

#[cfg(test)]
mod conformance;
pub(crate) mod log;
pub(crate) mod memory;
#[cfg(feature = "redis")]
pub(crate) mod redis;

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryFutureExt};
use tokio::time::Instant;

use crate::Codec;
use crate::graph::KeyDesc;
use crate::protocol::build::{BuildId, Registration};
use crate::protocol::envelope::StoreTime;
use crate::protocol::name::{Name, NameHash, Owner};
use crate::protocol::token::Token;

/// How many tokens and tags a churn guard's log keeps.
pub(crate) const CHURN_LOG: usize = 256;
/// How long a lease lasts unless it is renewed.
pub(crate) const LEASE: Duration = Duration::from_millis(2500);

pub(crate) type Reply<'a, T> = BoxFuture<'a, Result<T, StoreError>>;
/// The stream ends when some notices may have been lost.
pub(crate) type Notices = BoxStream<'static, Vec<u8>>;

/// Lists in replies have one item for each one asked, in the same order.
pub(crate) trait Store: Send + Sync {
    /// Says whom to tell of changes. It is called once, before any request.
    fn attach(&self, _: Arc<dyn Tracker>) {}

    /// Has each `ensure` of the epoch also list this build, for as long as it asks the epoch to live.
    /// Tells whether the store can be shared with other builds.
    fn register(&self, _: Registration) -> bool {
        false
    }

    /// Those of `builds` that are still listed.
    fn registrations<'a>(&'a self, _builds: &'a [BuildId]) -> Reply<'a, Vec<Registration>> {
        Box::pin(ready(Ok(Vec::new())))
    }

    /// The token of the epoch. Once this has succeeded, the tracker has been told of every change
    /// that was made before the call.
    fn heartbeat(&self) -> Reply<'_, Option<Token>> {
        let epoch = async { Ok(self.read(&[Name::epoch()], &[]).await?.tokens.pop()) };
        Box::pin(epoch.map_ok(Option::flatten))
    }

    /// Whether a `read` of the entry with this own guard may miss changes that were made before the
    /// call, unless a `heartbeat` comes first.
    fn may_lag(&self, _entry: &Name) -> bool {
        false
    }

    /// The tokens of `guards` and the entries at `places`, in one round trip.
    fn read<'a>(&'a self, guards: &'a [Name], places: &'a [Place]) -> Reply<'a, Found>;

    /// The token of each guard, new if it had none. Each then lives at least as long as asked.
    fn ensure<'a>(&'a self, guards: &'a [(Name, Duration)]) -> Reply<'a, Vec<Ensured>>;

    /// Asks for the right to load each entry.
    fn claim<'a>(&'a self, claims: &'a [Claim]) -> Reply<'a, Vec<Claimed>>;

    /// Extends each lease that is still its owner's.
    fn renew<'a>(&'a self, leases: &'a [Lease]) -> Reply<'a, ()>;

    /// Ends each load, and tells whether the entry's own guard still had its token.
    fn finish<'a>(&'a self, loads: &'a [Finish]) -> Reply<'a, Vec<bool>>;

    /// Deletes the churn guards among `guards` and logs their tags there, then deletes the rest, and
    /// then publishes `notices`. It gives the builds that are listed.
    fn invalidate<'a>(
        &'a self,
        guards: &'a [Name],
        notices: &'a [Vec<u8>],
    ) -> Reply<'a, Vec<BuildId>>;

    fn churn<'a>(&'a self, guards: &'a [Name]) -> Reply<'a, Vec<Churn>>;

    fn put_once<'a>(&'a self, name: &'a Name, bytes: &'a [u8], life: Duration) -> Reply<'a, ()>;

    /// Removes the record that `put_once` stored. One caller at most gets it. One in a format that
    /// only another build knows is given too, but stays.
    fn take_once<'a>(&'a self, name: &'a Name) -> Reply<'a, Option<Vec<u8>>>;

    /// Removes all that `owner` owns, and counts the names.
    fn purge<'a>(&'a self, owner: &'a Owner) -> Reply<'a, u64>;

    /// The encoded table of modes, which is empty if none is set. No invalidation or purge removes it.
    fn modes(&self) -> Reply<'_, Vec<u8>> {
        Box::pin(ready(Ok(Vec::new())))
    }

    /// Stores `new` as that table if it is still `old`, and tells whether it was.
    fn replace_modes<'a>(&'a self, _old: &'a [u8], _new: &'a [u8]) -> Reply<'a, bool> {
        let refusal = StoreError::Refused("this kind of store cannot share modes".into());
        Box::pin(ready(Err(refusal)))
    }

    /// Gives an item whenever that table may have changed, at most half a second later.
    fn mode_changes(&self) -> BoxStream<'static, ()> {
        Box::pin(stream::pending())
    }

    /// Every name in the namespace, and perhaps some that have expired.
    #[cfg(feature = "testing")]
    fn names(&self) -> Reply<'_, Vec<Name>>;

    /// Succeeds if reads and invalidations would.
    fn probe(&self) -> Reply<'_, ()>;

    /// Every notice published after this has answered.
    fn subscribe(&self) -> Reply<'_, Notices>;

    /// The store's own housekeeping. It runs until it is dropped.
    fn maintain(&self) -> BoxFuture<'_, ()>;

    /// Lets go of connections.
    fn close(&self) {}
}

/// Hears from a store of changes to the guards that this process has read.
#[cfg_attr(not(feature = "redis"), allow(dead_code))]
pub(crate) trait Tracker: Send + Sync {
    /// The guard has been written to, and is no longer tracked.
    fn on_push(&self, name: NameHash);

    /// No guard that has been read so far is tracked any more.
    fn on_tracking_lost(&self);

    /// A new connection is about to be used. It has none of the last one's tracking.
    fn on_connected(&self, tracking: Tracking);

    /// The store has just deleted these guards for another process.
    fn on_deleted(&self, guards: &[Name]);

    /// The tracker has been told of every change that was made before this time.
    fn on_caught_up(&self, time: Instant);
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(feature = "redis"), allow(dead_code))]
pub(crate) enum Tracking {
    Off,
    On,
    /// No other process can change the store.
    Needless,
    /// The store itself hears of changes late, so a read proves nothing past the horizon.
    Lagging,
}

/// A guard whose life must be extended gets this much, so that it seldom is: each extension makes
/// every process that tracks the guard read it again.
fn with_slack(life: Duration) -> Duration {
    life + life / 4
}

/// A shared store's modes are polled, because a notice can be lost.
fn mode_polls() -> BoxStream<'static, ()> {
    let pause = |()| tokio::time::sleep(Duration::from_millis(500));
    stream::repeat(()).then(pause).boxed()
}

/// What a churn guard holds.
#[derive(Debug, Default)]
pub(crate) struct Churn {
    token: Option<Token>,
    /// Its last few tokens, each followed by the hashes of the tags that were deleted after it.
    log: Vec<u64>,
}

impl Churn {
    /// Whether it is certain that none of `tags` has been deleted since the guard had `token`.
    pub fn spares(&self, token: Token, tags: &[Name]) -> bool {
        let since = self.log.iter().position(|word| *word == token.0);
        let is_spared = |at: usize| {
            !tags
                .iter()
                .any(|it| self.log[at..].contains(&it.hashed().0))
        };
        self.token == Some(token) || since.is_some_and(is_spared)
    }
}

/// Each churn guard among `guards`, with the hashes of its tags among them.
fn churn_with_tags(guards: &[Name]) -> Vec<(&Name, Vec<u64>)> {
    let churn = guards.iter().filter(|name| name.is_churn());
    let mut all: HashMap<_, _> = churn.map(|it| (it.text(), (it, Vec::new()))).collect();
    for tag in guards.iter().filter(|name| !name.is_churn()) {
        if let Some((_, tags)) = tag.churn_text().and_then(|text| all.get_mut(text)) {
            tags.push(tag.hashed().0);
        }
    }
    all.into_values().collect()
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Ensured {
    pub token: Token,
    /// How long the guard will live.
    pub life: Duration,
    pub is_new: bool,
}

/// Names one build's encoding of an entry's value. `docs/storage.md` calls it the shape.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct ValueShape(pub u64);

#[derive(Debug, Clone)]
pub(crate) struct Place {
    /// The entry's own guard.
    pub entry: Name,
    pub shape: ValueShape,
}

impl Place {
    pub fn new(key: &KeyDesc, own_guard: &Name, codec: Codec) -> Self {
        let shape = ValueShape(key.fingerprint ^ u64::from(codec.number()));
        let entry = own_guard.clone();
        Self { entry, shape }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Stored {
    pub bytes: Arc<Vec<u8>>,
    /// The store's clock as it answered.
    pub now: StoreTime,
}

#[derive(Debug, Default)]
pub(crate) struct Found {
    pub tokens: Vec<Option<Token>>,
    pub entries: Vec<FoundEntry>,
}

#[derive(Debug, Clone)]
pub(crate) struct FoundEntry {
    /// The token of the entry's own guard.
    pub token: Option<Token>,
    pub value: Option<Stored>,
}

/// The right to load one entry under one stamp.
#[derive(Debug, Clone)]
pub(crate) struct Lease {
    pub place: Place,
    /// The token of the entry's own guard.
    pub token: Token,
    /// The digest of the whole stamp.
    pub stamp: Token,
    pub owner: Token,
}

#[derive(Debug)]
pub(crate) struct Claim {
    pub lease: Lease,
    /// If the entry's guard has no token, it gets the lease's, which must never have been used.
    pub creates: bool,
    /// How long the entry must live at least, if the lease is won.
    pub life: Duration,
    /// The mark of a stored value that the claimant has seen and cannot use.
    pub rejected: Option<Vec<u8>>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Claimed {
    /// Load it. Gives the store's clock.
    Won(StoreTime),
    /// Someone else is loading it under this stamp.
    Busy,
    /// There is a value other than the rejected one.
    Filled(Stored),
    /// The entry's own guard has been deleted since.
    Overtaken,
}

#[derive(Debug)]
pub(crate) struct Finish {
    pub lease: Lease,
    pub outcome: Outcome,
    /// How long the entry must live at least.
    pub life: Duration,
    /// Published if anyone waits for the lease.
    pub notice: Vec<u8>,
}

#[derive(Debug)]
pub(crate) enum Outcome {
    /// Stored, unless a load under another stamp has started or the lease's last holder is done.
    Value(Arc<Vec<u8>>),
    /// The provider's answer cannot be stored, and outdates what is. For a while all may load at
    /// once rather than in turn.
    Unstorable,
    /// The value was made from a stand-in. All may load at once, but what is stored stays.
    Provisional,
    /// The load failed. Those who have waited for it all load at once, or each would wait for the
    /// failures of all before it.
    Failed,
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
#[cfg_attr(not(feature = "redis"), allow(dead_code))]
pub(crate) enum StoreError {
    /// No answer, or one that says the store cannot serve now. What was asked may still happen.
    Unreachable(Arc<str>),
    /// The store works but would not do this.
    Refused(Arc<str>),
    /// It is out of memory.
    Full(Arc<str>),
    /// The store does not accept our credentials, or we do not accept its.
    Denied(Arc<str>),
}
