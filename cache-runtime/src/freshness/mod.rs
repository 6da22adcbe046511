//! Decides whether a local copy may be served. It does no I/O.
//!
//! A copy carries a proof: the moment at which the last request that found it valid was *sent*.
//! The backend reports what has happened since, and [`Freshness::judge`] weighs the two.

/// In this crate's own tests, loom explores the orders in which these are used.
mod atomic {
    #[cfg(test)]
    pub use loom::sync::atomic::{AtomicBool, AtomicU64};
    #[cfg(not(test))]
    pub use std::sync::atomic::{AtomicBool, AtomicU64};
}
mod cached;
mod counters;
#[cfg(test)]
mod tests;
mod validity;

use std::sync::atomic::Ordering::SeqCst;

pub(crate) use cached::CachedValidity;
pub(crate) use validity::{CacheStatus, Lifetime, Validity};

use self::atomic::{AtomicBool, AtomicU64};
use self::counters::{Counters, Tick};
use crate::clock::{Clock, Time};
use crate::protocol::name::NameHash;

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

pub(crate) struct Freshness {
    pub clock: Clock,
    counters: Counters,
    /// Notices may have been lost before this tick.
    floor: AtomicU64,
    outage: AtomicBool,
    /// Goes up *after* anything but time has changed a verdict for the worse.
    changes: AtomicU64,
}

impl Freshness {
    /// `wide` names the guards that very many entries have.
    pub fn new(clock: Clock, wide: impl Iterator<Item = NameHash>) -> Self {
        Self {
            clock,
            counters: Counters::new(wide),
            floor: AtomicU64::new(0),
            outage: AtomicBool::new(false),
            changes: AtomicU64::new(0),
        }
    }

    /// The one rule for whether a reader may be given a copy.
    #[inline]
    pub fn judge(&self, copy: &Validity, need: Need) -> Verdict {
        let (proof, start) = (copy.proof(), need.start);
        // A request that was sent after the read began has seen every emit that the read must see.
        let proved_for_reader = proof.tick > start.tick;
        if copy.status != CacheStatus::Cached {
            return match proved_for_reader {
                true => Verdict::Serve,
                false => Verdict::Unproven,
            };
        }
        // An older proof holds for a while, unless this process knows of a reason to doubt it.
        let recent = match self.in_outage() {
            true => start.time < proof.time + copy.policy.outage_ttl,
            false => {
                start.time < proof.time + copy.policy.local_ttl
                    && proof.tick > Tick(self.floor.load(SeqCst))
            }
        };
        let trusted = !need.fresh && recent && !self.may_be_invalidated(copy);
        if !proved_for_reader && !trusted {
            Verdict::Unproven
        } else if start.time < copy.life.expires {
            Verdict::Serve
        } else if start.time < copy.life.stale_until {
            Verdict::StandIn
        } else {
            Verdict::Expired
        }
    }

    /// Whether this process has seen one of the copy's guards change since its proof. Guards share
    /// counters, so it may have been another guard.
    #[inline]
    pub fn may_be_invalidated(&self, copy: &Validity) -> bool {
        self.counters.changed_since(&copy.slots, copy.proof().tick)
    }

    /// Take it before a request is sent, and before looking at the breaker. What the reply proves is
    /// then true of this moment, whatever is invalidated meanwhile.
    pub fn moment(&self) -> Moment {
        let (time, tick) = (self.clock.now(), self.counters.tick());
        Moment { time, tick }
    }

    pub fn on_guards_changed(&self, guards: impl IntoIterator<Item = NameHash>) {
        self.counters.bump(guards);
        self.note_change();
    }

    /// Has every copy checked before its next use, unless the store is unreachable.
    pub fn on_notices_lost(&self) {
        self.floor.fetch_max(self.counters.tick().0, SeqCst);
        self.note_change();
    }

    /// Puts `outage_ttl` in the place of `local_ttl`.
    pub fn on_store_lost(&self) {
        self.outage.store(true, SeqCst);
        self.note_change();
    }

    pub fn on_store_back(&self) {
        self.on_notices_lost();
        self.outage.store(false, SeqCst);
    }

    #[inline]
    pub fn in_outage(&self) -> bool {
        self.outage.load(SeqCst)
    }

    /// Makes every [`CachedValidity`] ask for a new verdict.
    pub fn note_change(&self) {
        self.changes.fetch_add(1, SeqCst);
    }
}
