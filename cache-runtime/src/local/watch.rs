//! Whether a local copy has been invalidated or dropped since it was last proved.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use smallvec::SmallVec;

use super::atomic::{AtomicBool, AtomicU64};
use super::counters::{Counters, Slot, Tick};

/// Apart from the value, so that a thread can keep it without keeping the value alive.
pub(crate) struct Watch {
    seen: AtomicU64,
    dropped: AtomicBool,
    slots: SmallVec<[Slot; 6]>,
}

impl Watch {
    pub fn new(seen: Tick, slots: impl Iterator<Item = Slot>) -> Self {
        Self {
            seen: AtomicU64::new(seen.0),
            dropped: AtomicBool::new(false),
            slots: slots.collect(),
        }
    }

    #[inline]
    pub fn seen(&self) -> Tick {
        Tick(self.seen.load(SeqCst))
    }

    pub fn prove(&self, sent: Tick) {
        self.seen.fetch_max(sent.0, SeqCst);
    }

    /// The copy has left the local tier. [`Counters::changed`] must follow.
    pub fn drop_out(&self) {
        self.dropped.store(true, SeqCst);
    }

    /// Whether this process has seen none of its guards invalidated since it was last proved.
    #[inline]
    pub fn is_quiet(&self, counters: &Counters) -> bool {
        counters.quiet_since(&self.slots, self.seen())
    }

    /// Whether nothing but time stands against serving it, with the store up or down.
    fn is_clear(&self, counters: &Counters) -> bool {
        let seen = self.seen();
        !self.dropped.load(SeqCst)
            && seen > counters.floor()
            && counters.quiet_since(&self.slots, seen)
    }

    pub fn guards(&self) -> usize {
        self.slots.len()
    }
}

/// One thread's view of a watch. It looks again only when something has changed in the process, so
/// most hits touch neither the watch nor its counters.
pub(super) struct Lookout {
    pub watch: Arc<Watch>,
    clear_at: Cell<u64>,
}

impl Lookout {
    pub fn new(watch: &Arc<Watch>) -> Self {
        Self {
            watch: Arc::clone(watch),
            clear_at: Cell::new(u64::MAX),
        }
    }

    /// Whether the watch is clear, and `also` holds. Whoever makes that false must then call
    /// [`Counters::changed`].
    #[inline(always)]
    pub fn is_clear(&self, counters: &Counters, also: impl FnOnce() -> bool) -> bool {
        // Read first: a change that it has counted is then seen below.
        let changes = counters.changes();
        self.clear_at.get() == changes || also() && self.look(counters, changes)
    }

    #[inline(never)]
    fn look(&self, counters: &Counters, changes: u64) -> bool {
        let clear = self.watch.is_clear(counters);
        if clear {
            self.clear_at.set(changes);
        }
        clear
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Graph;
    use crate::protocol::name::NameHash;

    const GUARD: NameHash = NameHash(1);
    static EMPTY: Graph = Graph {
        namespace: "",
        tenant: None,
        fingerprint: 0,
        ids: &[],
        keys: &[],
        events: &[],
        fan_outs: &[],
        tokens: &[],
        tables: &[],
    };

    /// In every order of a thread's looks and another's `end`, no look after `end` is clear.
    fn ends_trust(end: fn(&Counters, &Watch)) {
        loom::model(move || {
            let counters = Arc::new(Counters::new(&EMPTY));
            let slots = [counters.slot(GUARD)].into_iter();
            let watch = Arc::new(Watch::new(counters.tick(), slots));
            let lookout = Lookout::new(&watch);
            assert!(Lookout::new(&watch).is_clear(&counters, || true));
            let theirs = Arc::clone(&counters);
            let ending = loom::thread::spawn(move || end(&theirs, &watch));
            for _ in 0..2 {
                lookout.is_clear(&counters, || true);
            }
            ending.join().unwrap();
            assert!(!lookout.is_clear(&counters, || true));
        });
    }

    #[test]
    fn no_look_after_an_invalidation_is_clear() {
        ends_trust(|counters, _| counters.bump([GUARD]));
    }

    #[test]
    fn no_look_after_a_lost_subscription_is_clear() {
        ends_trust(|counters, _| counters.raise_floor());
    }

    #[test]
    fn no_look_after_the_copy_is_dropped_is_clear() {
        ends_trust(|counters, watch| {
            watch.drop_out();
            counters.changed();
        });
    }

    #[test]
    fn a_proof_that_was_sent_before_an_invalidation_does_not_undo_it() {
        ends_trust(|counters, watch| {
            let sent = counters.tick();
            counters.bump([GUARD]);
            watch.prove(sent);
        });
    }
}
