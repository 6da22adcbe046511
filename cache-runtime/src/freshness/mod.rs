//! Decides whether a local copy may be served. It does no I/O.
//!
//! Each of a copy's guards has a proof: a time at which the store still had its token. That is when
//! the last request that found it was *sent*, or the horizon if the store would have told us of a
//! change. `reports.rs` keeps the proofs up to date, and [`Freshness::judge`] weighs them.

/// In this crate's own tests, loom explores the orders in which these are used.
mod atomic {
    #[cfg(test)]
    pub use loom::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};
    #[cfg(not(test))]
    pub use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};
}
mod cached;
mod counters;
mod guard;
mod reports;
mod table;
#[cfg(test)]
mod tests;
mod validity;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use parking_lot::RwLock;

pub(crate) use cached::CachedVerdict;
pub(crate) use counters::Tick;
pub(crate) use guard::Guard;
pub(crate) use validity::{CacheStatus, Lifetime, Validity};

use self::atomic::{AtomicBool, AtomicU64};
use self::counters::{Counters, News};
use self::guard::State;
use self::table::GuardTable;
use crate::clock::{Activity, Clock, Time};
use crate::graph::Policy;
use crate::protocol::name::{Name, NameHash};

/// Heartbeats are too slow for a `local_ttl` below this, so such keys are polled.
pub(crate) const SHORTEST_TRACKED: Duration = Duration::from_millis(30);
/// A guard that is pushed all the time is read again at most this often.
const CHECK_AFTER_PUSH: Duration = Duration::from_millis(50);
/// Lookups read even a tracked guard this often, or the store would evict it as unused.
const REUSE_FOR: Duration = Duration::from_secs(1);

/// When a read started or a request was sent.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Moment {
    pub time: Time,
    pub tick: Tick,
}

/// What a reader will accept.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Need {
    pub start: Moment,
    /// It takes only a copy that has been proved after `start`.
    pub fresh: bool,
}

impl Need {
    /// An ordinary read that starts now. It takes no tick, because hits must not write to memory
    /// that other threads use.
    #[inline]
    pub fn at(time: Time) -> Self {
        let (tick, fresh) = (Tick::LAST, false);
        let start = Moment { time, tick };
        Self { start, fresh }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Serve,
    /// It has expired but nothing has invalidated it, so it may stand in for a failed or slow load.
    StandIn,
    /// It is too old even to stand in.
    Expired,
    /// Only the store can tell whether it has been invalidated.
    Unproven,
}

/// Why a load has no tokens.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NoTokens {
    /// The store was not asked, or did not answer.
    Unanswered,
    /// The store has no room. The value is kept for `outage_ttl`, as it would be in an outage.
    Full,
}

/// How long some guards can be relied on without asking the store.
#[derive(Clone, Copy)]
struct Trust {
    until: Time,
    /// A copy that is used from this time on is checked in the background.
    check_at: Time,
}

pub(crate) struct Freshness {
    pub clock: Clock,
    guards: GuardTable,
    counters: Counters,
    /// Notices or pushes may have been lost before this tick.
    floor: AtomicU64,
    /// The store tracks no guard that was read before this tick.
    tracked_from: AtomicU64,
    /// We have had the push for every change that the store made before this time.
    horizon: AtomicU64,
    /// The reads that were tracked before tracking was last lost, with the horizon that they reached.
    last_tracking: RwLock<Option<(Range<Tick>, Time)>>,
    is_tracking: AtomicBool,
    /// Whether the store's answers are only as recent as the horizon.
    store_lags: std::sync::atomic::AtomicBool,
    outage: AtomicBool,
    /// Goes up *after* anything but time has changed a verdict for the worse.
    changes: AtomicU64,
    /// Whether this process listens to notices. If not, a push is its only news of a delete.
    hears_notices: bool,
    /// Marked when some copy has probably been invalidated.
    pub invalidations: Activity,
    /// Marked when some copy may have been invalidated.
    pub doubts: Activity,
}

impl Freshness {
    /// `wide` names the guards that very many entries have.
    pub fn new(clock: Clock, wide: impl Iterator<Item = NameHash>, hears_notices: bool) -> Self {
        Self {
            clock,
            guards: GuardTable::new(),
            counters: Counters::new(wide),
            floor: AtomicU64::new(0),
            tracked_from: AtomicU64::new(0),
            horizon: AtomicU64::new(Time::START.0),
            last_tracking: RwLock::default(),
            is_tracking: AtomicBool::new(false),
            store_lags: false.into(),
            outage: AtomicBool::new(false),
            changes: AtomicU64::new(0),
            hears_notices,
            invalidations: Activity::default(),
            doubts: Activity::default(),
        }
    }

    /// The one rule for whether a reader may be given a copy.
    #[inline]
    pub fn judge(&self, copy: &Validity, need: Need) -> Verdict {
        let start = need.start;
        // A request that was sent after the read began has seen every emit that the read must see.
        let proved_for_reader = copy.proof() > start.tick;
        if copy.status != CacheStatus::Cached {
            return match proved_for_reader {
                true => Verdict::Serve,
                false => Verdict::Unproven,
            };
        }
        let trusted = || !need.fresh && start.time < self.trust(&copy.guards, copy.policy).until;
        if !proved_for_reader && !trusted() {
            Verdict::Unproven
        } else if start.time < copy.life.expires {
            Verdict::Serve
        } else if start.time < copy.life.stale_until {
            Verdict::StandIn
        } else {
            Verdict::Expired
        }
    }

    /// Trust lasts for `local_ttl` after the oldest proof, unless this process has reason to doubt a guard.
    #[inline]
    fn trust(&self, guards: &[Arc<Guard>], policy: &Policy) -> Trust {
        // This comes first. A push is handled before the reply that moves the horizon past it.
        let horizon = self.horizon();
        let in_outage = self.in_outage();
        let (ttl, floor) = match in_outage {
            true => (policy.outage_ttl, Tick::FIRST),
            false => (policy.local_ttl, Tick(self.floor.load(SeqCst))),
        };
        let tracked_from = Tick(self.tracked_from.load(SeqCst));
        let has_heartbeat = self.is_tracking() && policy.local_ttl >= SHORTEST_TRACKED;
        let (mut until, mut check_at) = (Time::NEVER, Time::NEVER);
        for guard in guards {
            let (state, read) = (guard.state(), guard.last_read());
            let may_be_deleted = state == State::Pushed && !self.hears_notices && !in_outage;
            if read <= floor || may_be_deleted || self.is_invalidated(guard, state) {
                let (until, check_at) = (Time::START, Time::START);
                return Trust { until, check_at };
            }
            let is_tracked = state == State::Quiet && read > tracked_from;
            let proved = match is_tracked {
                true => guard.proved().max(horizon),
                false if state == State::Quiet && in_outage => {
                    guard.proved().max(self.last_horizon_of(read))
                }
                false => guard.proved(),
            };
            // Only a notice can tell of the delete of a guard that the store had no room for.
            let ttl = match guard.was_refused && self.hears_notices {
                true => policy.outage_ttl,
                false => ttl,
            };
            until = until.min(proved + ttl);
            if state == State::Pushed {
                check_at = check_at.min(proved + CHECK_AFTER_PUSH.min(policy.local_ttl / 2));
            } else if !(is_tracked && has_heartbeat) {
                check_at = check_at.min(proved + policy.local_ttl / 2);
            }
        }
        Trust { until, check_at }
    }

    /// An outage often follows a new connection, and `outage_ttl` must not count from a guard's last
    /// read, which may be long ago.
    #[cold]
    fn last_horizon_of(&self, read: Tick) -> Time {
        let last = self.last_tracking.read();
        let vouching = last.as_ref().filter(|(reads, _)| reads.contains(&read));
        vouching.map_or(Time::START, |(_, horizon)| *horizon)
    }

    #[inline]
    fn is_invalidated(&self, guard: &Guard, state: State) -> bool {
        match state {
            State::Quiet | State::Pushed => false,
            State::Invalidated => true,
            State::Tokenless => {
                (self.counters).has_since(News::Invalidation, guard.slot, guard.last_read())
            }
        }
    }

    /// Whether this process has heard that one of `guards` was deleted since it was last read.
    pub fn may_be_invalidated(&self, guards: &[Arc<Guard>]) -> bool {
        (guards.iter()).any(|guard| self.is_invalidated(guard, guard.state()))
    }

    /// Whether a guard of `copy` is due for a check that nobody has begun. The caller must then end
    /// the check of each guard. So when many copies share a guard, only one is checked for it.
    #[inline]
    pub fn begin_check(&self, copy: &Validity, now: Time) -> bool {
        let is_due = |guards: &[Arc<Guard>]| now >= self.trust(guards, copy.policy).check_at;
        let begin = |guard: &[Arc<Guard>]| is_due(guard) && guard[0].begin_check();
        is_due(&copy.guards)
            && !self.in_outage()
            && copy.has_stamp()
            && copy.guards.chunks(1).any(begin)
    }

    /// Whether a guard of the copy has been pushed since it was last read.
    pub fn was_pushed(&self, copy: &Validity) -> bool {
        copy.guards
            .iter()
            .any(|guard| guard.state() == State::Pushed)
            && copy.policy.local_ttl >= SHORTEST_TRACKED
    }

    /// Whether the heartbeat alone keeps `guard` trusted, so that it need not be read again.
    pub fn is_tracked(&self, guard: &Arc<Guard>, policy: &Policy, now: Time) -> bool {
        let trust = self.trust(std::slice::from_ref(guard), policy);
        trust.check_at == Time::NEVER && now < trust.until
    }

    /// The guard called `name`, if a lookup need not read it.
    pub fn reusable(&self, name: &Name, policy: &Policy, now: Time) -> Option<Arc<Guard>> {
        let guard = self.is_tracking().then(|| self.seen_lately(name, now))??;
        self.is_tracked(&guard, policy, now).then_some(guard)
    }

    /// The token that was found for `name` a moment ago, if any.
    pub fn seen_lately(&self, name: &Name, now: Time) -> Option<Arc<Guard>> {
        let guard = self.guards.get(name)?;
        (now < guard.proved() + REUSE_FOR).then_some(guard)
    }

    /// Stands for `name` in a value that was loaded after `since` without the store.
    pub fn tokenless(&self, name: &Name, since: Moment, why: NoTokens) -> Arc<Guard> {
        let slot = self.counters.slot(name.hashed());
        let mut guard = Guard::new(None, slot, 0, since);
        guard.was_refused = why == NoTokens::Full;
        Arc::new(guard)
    }

    /// Take it before a request is sent, and before looking at the breaker. What the reply proves is
    /// then true of this moment, whatever is invalidated meanwhile.
    pub fn moment(&self) -> Moment {
        let (time, tick) = (self.clock.now(), self.counters.tick());
        Moment { time, tick }
    }

    /// Whether the store tells us of changes, so that nothing needs polling.
    #[inline]
    pub fn is_tracking(&self) -> bool {
        self.is_tracking.load(SeqCst)
    }

    #[inline]
    fn horizon(&self) -> Time {
        Time(self.horizon.load(SeqCst))
    }

    /// Whether trust in tracked guards lapses without heartbeats.
    pub fn needs_heartbeat(&self) -> bool {
        self.is_tracking() && self.horizon() != Time::NEVER
    }

    #[inline]
    pub fn in_outage(&self) -> bool {
        self.outage.load(SeqCst)
    }

    /// Frees what is known of the guards that no copy has any more.
    pub fn prune(&self) {
        self.guards.prune();
    }
}
