//! A read that a local copy answers, and the rule for when one may.

use std::sync::Arc;

use super::Engine;
use super::reader::{Need, Served};
use crate::clock::Time;
use crate::graph::KeyIx;
use crate::id::IdValue;
use crate::local::{AnyValue, Held, Print, Standing};

impl Engine {
    /// A valid local copy, with no I/O now or later.
    pub fn peek(&self, key: KeyIx, ids: &[IdValue<'_>]) -> Option<Served> {
        let held = self.local.get(key, ids)?;
        self.is_current(&held, self.clock.now()).then_some(Served {
            held,
            stand_in: false,
        })
    }

    /// A valid local copy, which is then kept valid in the background.
    #[inline(always)]
    pub fn hit(
        self: &Arc<Self>,
        key: KeyIx,
        print: Print,
        ids: &[IdValue<'_>],
    ) -> Option<AnyValue> {
        // A pass is for `local_ttl`, so it is no good in an outage. The end of one voids all passes.
        let passed = match self.outage.is_open() {
            false => self.local.front.get(&self.local.counters, key, print, ids),
            true => None,
        };
        let value = match passed {
            Some(value) => value,
            None => self.shared_hit(key, ids)?,
        };
        if self.audit.is_some() {
            self.sample_local(key, ids);
        }
        Some(value)
    }

    /// Takes the copy from the shared table, and gives this thread a pass for its next reads.
    #[inline(never)]
    fn shared_hit(self: &Arc<Self>, key: KeyIx, ids: &[IdValue<'_>]) -> Option<AnyValue> {
        let begun = self.local.front.begin();
        let (held, now) = self.use_local(key, ids)?;
        if now >= held.life.refresh_at {
            self.refresh(self.claim_refresh(&held, now).into_iter().collect(), false);
        }
        let trusted = held.as_of() + self.graph[key].policy.local_ttl;
        // Half of what is left, so that the promise does not rest on the stopwatch's precision.
        let safe = trusted.min(held.life.expires).since(now) / 2;
        let mut length = safe.min(held.life.refresh_at.since(now));
        if now < self.check_due(&held) {
            length = length.min(self.check_due(&held).since(now));
        }
        // The table must see a second hit, which is how it tells a hot entry from a scan.
        if !length.is_zero() && !held.first_hit.begin() {
            let alias = || self.code.alias(key, &held.value);
            self.local.front.issue(&held, begun, length, alias);
        }
        self.local.front.count(key);
        Some(Arc::clone(&held.value))
    }

    fn check_due(&self, held: &Held) -> Time {
        held.as_of() + self.graph[held.entry.key].policy.local_ttl / 2
    }

    pub(super) fn use_local(&self, key: KeyIx, ids: &[IdValue<'_>]) -> Option<(Arc<Held>, Time)> {
        let held = self.local.get(key, ids)?;
        let now = self.clock.now();
        if !self.is_current(&held, now) {
            return None;
        }
        self.meter.stir();
        if now >= self.check_due(&held) && !self.outage.is_open() && held.begin_check() {
            // The receiver is gone only after shutdown.
            let _ = self.checks.send(Arc::clone(&held));
        }
        Some((held, now))
    }

    fn is_current(&self, held: &Held, start: Time) -> bool {
        start < held.life.expires && self.trusts(held, start)
    }

    /// Whether a reader that started at `start` may take `held`'s guards as intact without asking.
    pub(super) fn trusts(&self, held: &Held, start: Time) -> bool {
        let policy = &self.graph[held.entry.key].policy;
        let recent = match self.outage.is_open() {
            true => start < held.as_of() + policy.outage_ttl,
            false => {
                start < held.as_of() + policy.local_ttl && held.seen() > self.local.counters.floor()
            }
        };
        recent && held.is_quiet(&self.local.counters)
    }

    pub(super) fn satisfies(&self, held: &Held, need: Need) -> bool {
        let shareable = !need.fresh && held.standing == Standing::Cached;
        held.seen() > need.start.tick || shareable && self.is_current(held, need.start.time)
    }
}
