//! Lets one thread reuse a verdict, so that most hits touch neither the copy nor its guards.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use super::{Freshness, Need, Validity, Verdict};
use crate::clock::Time;

/// The count of changes at which a verdict to serve was last found to hold.
pub(crate) struct CachedVerdict(Cell<u64>);

impl CachedVerdict {
    pub fn new() -> Self {
        Self(Cell::new(u64::MAX))
    }

    /// For how long a verdict to serve, given at `now`, may be reused. That ends when a check or a
    /// refresh is due, so that some read starts it.
    pub fn reusable_for(freshness: &Freshness, copy: &Validity, now: Time) -> Duration {
        let mut trust = freshness.trust(&copy.guards, copy.policy);
        // The verdict must not carry `outage_ttl` past the end of an outage.
        trust.until = trust.until.min(now + copy.policy.local_ttl);
        let check = Some(trust.check_at).filter(|due| now < *due);
        let due = copy.life.refresh_at.min(check.unwrap_or(Time::NEVER));
        // Half of what is left, so that the promise does not rest on the precision of the caller's timer.
        (trust.until.min(copy.life.expires).since(now) / 2).min(due.since(now))
    }

    /// Whether the verdict still holds. The caller keeps to [`Self::reusable_for`]. After a change,
    /// `copy` is asked for the copy, and whoever makes it refuse must call [`Freshness::note_change`].
    #[inline(always)]
    pub fn holds<C: AsRef<Validity>>(
        &self,
        freshness: &Freshness,
        copy: impl FnOnce() -> Option<Arc<C>>,
    ) -> bool {
        // Read first, so that any change that it has counted is seen below.
        let changes = freshness.changes.load(SeqCst);
        self.0.get() == changes || self.judge_again(freshness, copy, changes)
    }

    #[inline(never)]
    fn judge_again<C: AsRef<Validity>>(
        &self,
        freshness: &Freshness,
        copy: impl FnOnce() -> Option<Arc<C>>,
        changes: u64,
    ) -> bool {
        let Some(copy) = copy() else { return false };
        let validity = (*copy).as_ref();
        // The caller watches the time, but by `local_ttl`, which does not apply in an outage.
        let holds = !freshness.in_outage()
            && !validity.removed.load(SeqCst)
            && freshness.judge(validity, Need::at(Time::START)) == Verdict::Serve;
        if holds {
            self.0.set(changes);
        }
        holds
    }
}
