//! What is known about one copy.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use smallvec::SmallVec;

use super::atomic::{AtomicBool, AtomicU64};
use super::counters::{Slot, Tick};
use super::{Freshness, Moment};
use crate::clock::{AtomicTime, Time};
use crate::graph::Policy;
use crate::protocol::name::Name;

/// It is apart from the value, so that a thread can keep it without keeping the value alive.
pub(crate) struct Validity {
    pub life: Lifetime,
    pub status: CacheStatus,
    pub(super) policy: &'static Policy,
    pub(super) slots: SmallVec<[Slot; 6]>,
    pub(super) removed: AtomicBool,
    proof_time: AtomicTime,
    proof_tick: AtomicU64,
}

/// Who may be given a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CacheStatus {
    /// Any reader may, while it is valid.
    Cached,
    /// Only readers that started before its load may.
    Uncached,
    /// It is uncached, and was derived from a stand-in.
    FromStandIn,
}

impl Validity {
    /// For a cached value that has `guards`, and was valid at `proof`.
    pub fn new<'a>(
        freshness: &Freshness,
        policy: &'static Policy,
        guards: impl IntoIterator<Item = &'a Name>,
        life: Lifetime,
        proof: Moment,
    ) -> Self {
        let slot = |guard: &Name| freshness.counters.slot(guard.hashed());
        Self {
            life,
            status: CacheStatus::Cached,
            policy,
            slots: guards.into_iter().map(slot).collect(),
            removed: AtomicBool::new(false),
            proof_time: AtomicTime::new(proof.time),
            proof_tick: AtomicU64::new(proof.tick.0),
        }
    }

    /// When the last request that found the copy valid was sent.
    #[inline]
    pub fn proof(&self) -> Moment {
        let (time, tick) = (self.proof_time.get(), Tick(self.proof_tick.load(SeqCst)));
        Moment { time, tick }
    }

    /// Records that a request sent at `sent` found the copy's stamp current.
    pub fn prove(&self, sent: Moment) {
        self.proof_time.raise(sent.time);
        self.proof_tick.fetch_max(sent.tick.0, SeqCst);
    }

    /// A copy that is used from this time on is checked in the background.
    pub fn check_due(&self) -> Time {
        self.proof_time.get() + self.policy.local_ttl / 2
    }

    /// Says that the copy has left the local tier. [`Freshness::note_change`] must follow.
    pub fn mark_removed(&self) {
        self.removed.store(true, SeqCst);
    }

    pub fn guard_count(&self) -> usize {
        self.slots.len()
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Lifetime {
    pub refresh_at: Time,
    pub expires: Time,
    pub stale_until: Time,
    /// The time from its load until `expires`.
    ttl: Duration,
}

impl Lifetime {
    /// For a value that lives for `ttl` in all, ending `left` after `now` or `over` before it.
    pub fn new(policy: &Policy, now: Time, left: Duration, over: Duration, ttl: Duration) -> Self {
        // A value that starts inside its refresh window would be reloaded without pause.
        let ahead = (policy.refresh_ahead).map(|ahead| if ahead < ttl { ahead } else { ttl / 2 });
        Self {
            refresh_at: ahead.map_or(Time::NEVER, |ahead| now + left - over - ahead),
            expires: now + left - over,
            stale_until: now + left + policy.stale_on_error.unwrap_or_default() - over,
            ttl,
        }
    }

    pub fn age(&self, now: Time) -> Duration {
        self.ttl.saturating_sub(self.expires.since(now))
    }
}
