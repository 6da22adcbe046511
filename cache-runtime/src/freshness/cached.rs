//! Lets one thread reuse a verdict, so that most hits touch neither the copy nor its counters.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::{Freshness, Need, Validity, Verdict};
use crate::clock::Time;

pub(crate) struct CachedValidity {
    validity: Arc<Validity>,
    /// The count of changes at which the verdict was last found to hold.
    judged_at: Cell<u64>,
}

impl CachedValidity {
    pub fn new(validity: &Arc<Validity>) -> Self {
        let (validity, judged_at) = (Arc::clone(validity), Cell::new(u64::MAX));
        Self {
            validity,
            judged_at,
        }
    }

    /// For how long a verdict to serve, given at `now`, may be reused. That ends when a check or a
    /// refresh is due, so that some read starts it.
    pub fn reusable_for(copy: &Validity, now: Time) -> Duration {
        let end = (copy.proof().time + copy.policy.local_ttl).min(copy.life.expires);
        let check = Some(copy.check_due()).filter(|due| now < *due);
        let due = copy.life.refresh_at.min(check.unwrap_or(Time::NEVER));
        // Half of what is left, so that the promise does not rest on the precision of the caller's timer.
        (end.since(now) / 2).min(due.since(now))
    }

    /// Whether the verdict still holds, and `also` does. The caller keeps to [`Self::reusable_for`],
    /// and whoever makes `also` false must then call [`Freshness::note_change`].
    #[inline(always)]
    pub fn holds(&self, freshness: &Freshness, also: impl FnOnce() -> bool) -> bool {
        // Read first, so that any change that it has counted is seen below.
        let changes = freshness.changes.load(SeqCst);
        self.judged_at.get() == changes || also() && self.judge_again(freshness, changes)
    }

    #[inline(never)]
    fn judge_again(&self, freshness: &Freshness, changes: u64) -> bool {
        // The caller watches the time, but by `local_ttl`, which does not apply in an outage.
        let holds = !freshness.in_outage()
            && !self.validity.removed.load(SeqCst)
            && freshness.judge(&self.validity, Need::at(Time::START)) == Verdict::Serve;
        if holds {
            self.judged_at.set(changes);
        }
        holds
    }
}
