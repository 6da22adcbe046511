//! What is known about one copy.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use smallvec::SmallVec;

use super::atomic::{AtomicBool, AtomicU64};
use super::{Guard, Tick};
use crate::clock::Time;
use crate::graph::Policy;
use crate::protocol::token::Token;

pub(crate) struct Validity {
    pub life: Lifetime,
    pub status: CacheStatus,
    pub policy: &'static Policy,
    /// The key's guards, and then those of the value's tags.
    pub guards: SmallVec<[Arc<Guard>; 4]>,
    pub(super) removed: AtomicBool,
    proof: AtomicU64,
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
    /// For a cached value that was valid at `proof`.
    pub fn new(
        policy: &'static Policy,
        guards: Vec<Arc<Guard>>,
        life: Lifetime,
        proof: Tick,
    ) -> Self {
        let mut guards = SmallVec::from_vec(guards);
        guards.shrink_to_fit();
        Self {
            life,
            status: CacheStatus::Cached,
            policy,
            guards,
            removed: AtomicBool::new(false),
            proof: AtomicU64::new(proof.0),
        }
    }

    /// When the value's load began, or the last request that found all of its tokens was sent.
    #[inline]
    pub fn proof(&self) -> Tick {
        Tick(self.proof.load(SeqCst))
    }

    pub fn prove(&self, sent: Tick) {
        self.proof.fetch_max(sent.0, SeqCst);
    }

    /// What the store must still hold for the value to be valid. One that was loaded without the
    /// store has no stamp, and so can never be checked.
    pub fn stamp(&self) -> Option<Vec<Token>> {
        self.guards.iter().map(|guard| guard.token()).collect()
    }

    pub fn has_stamp(&self) -> bool {
        self.guards.iter().all(|guard| guard.token().is_some())
    }

    /// Whether the store had no room for one of its guards.
    pub fn is_unguarded(&self) -> bool {
        self.guards.iter().any(|guard| guard.was_refused)
    }

    /// Whether `current` are the copy's own guards. An equal token in another record will not do,
    /// since only that record is kept up to date.
    pub fn matches(&self, current: &[Option<Arc<Guard>>]) -> bool {
        let current = current.iter().map(|guard| guard.as_ref().map(Arc::as_ptr));
        current.eq(self.guards.iter().map(|own| Some(Arc::as_ptr(own))))
    }

    /// Says that the copy has left the local tier. [`note_change`](super::Freshness::note_change)
    /// must follow.
    pub fn mark_removed(&self) {
        self.removed.store(true, SeqCst);
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Lifetime {
    pub refresh_at: Time,
    pub expires: Time,
    pub stale_until: Time,
    /// The time from its load until `expires`, counted from [`Time::START`] to keep it small.
    ttl: Time,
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
            ttl: Time::START + ttl,
        }
    }

    pub fn age(&self, now: Time) -> Duration {
        (self.ttl - self.expires.since(now)).since(Time::START)
    }
}
