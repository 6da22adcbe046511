//! Which keys are turned off. Every read of such a key goes to its provider.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crate::graph::{Graph, KeyIx};

pub(crate) struct Switches {
    graph: &'static Graph,
    off: Box<[AtomicBool]>,
    /// The keys with `sql` that are off only because nobody has looked at their triggers.
    unverified: Box<[AtomicBool]>,
}

impl Switches {
    /// With `gated`, the keys with `sql` or `max_lag` start off.
    pub fn new(graph: &'static Graph, gated: bool) -> Self {
        let flags = || (graph.keys.iter()).map(|key| AtomicBool::new(gated && key.needs_outbox()));
        Self {
            graph,
            off: flags().collect(),
            unverified: flags().collect(),
        }
    }

    /// Tells whether that changed anything.
    pub(super) fn set(&self, key: KeyIx, is_on: bool) -> bool {
        self.unverified[key.0].store(false, SeqCst);
        self.off[key.0].swap(!is_on, SeqCst) == is_on
    }

    /// Whether the key is off, or one that it is derived from.
    pub fn is_off(&self, key: KeyIx) -> bool {
        (self.graph.lineage(key)).any(|key| self.off[key.0].load(SeqCst))
    }

    /// Warns at the first read of a key whose triggers nobody has looked at.
    pub fn on_read(&self, key: KeyIx) {
        let unverified = &self.unverified[key.0];
        if unverified.load(SeqCst) && unverified.swap(false, SeqCst) {
            tracing::warn!(
                key = self.graph[key].name,
                "a key with `sql` or `max_lag` is not cached until this process has seen its outbox; \
                 call `Outbox::install` or `Outbox::verify`"
            );
        }
    }
}
