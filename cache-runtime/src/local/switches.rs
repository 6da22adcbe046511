//! Which entries are served from the cache: by each key's mode, and by whether its outbox is in order.

use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::SeqCst};

use crate::graph::{Graph, KeyIx};
use crate::id::EntryId;
use crate::protocol::mode::{Mode, is_in_share};

// A share is kept as its percentage, and the other modes as these.
const ON: u8 = 101;
const SHADOW: u8 = 102;
const OFF: u8 = 103;

/// Where the reads of an entry go. A derived entry takes the greatest of its own and its sources'.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Route {
    /// Only these entries have local copies, so a hit need not ask.
    Cache,
    /// To the provider, and then in the background to the store.
    Shadow,
    Provider,
}

pub(crate) struct Switches {
    graph: &'static Graph,
    modes: Box<[AtomicU8]>,
    /// The keys that the outbox keeps off, whatever their mode.
    off: Box<[AtomicBool]>,
    /// The keys with `sql` that are off only because nobody has looked at their triggers.
    unverified: Box<[AtomicBool]>,
}

impl Switches {
    /// With `gated`, the keys with `sql` or `max_lag` start off. `modes` has one for each key.
    pub fn new(graph: &'static Graph, gated: bool, modes: &[Mode]) -> Self {
        let flags = || (graph.keys.iter()).map(|key| AtomicBool::new(gated && key.needs_outbox()));
        Self {
            graph,
            modes: modes.iter().map(|it| AtomicU8::new(packed(*it))).collect(),
            off: flags().collect(),
            unverified: flags().collect(),
        }
    }

    /// Tells whether that changed anything.
    pub(super) fn set(&self, key: KeyIx, is_on: bool) -> bool {
        self.unverified[key.0].store(false, SeqCst);
        self.off[key.0].swap(!is_on, SeqCst) == is_on
    }

    /// Tells whether that changed anything.
    pub(super) fn set_mode(&self, key: KeyIx, mode: Mode) -> bool {
        self.modes[key.0].swap(packed(mode), SeqCst) != packed(mode)
    }

    pub fn mode(&self, key: KeyIx) -> Mode {
        match self.modes[key.0].load(SeqCst) {
            ON => Mode::On,
            SHADOW => Mode::Shadow,
            OFF => Mode::Off,
            percent => Mode::Share(percent),
        }
    }

    pub fn route(&self, entry: &EntryId) -> Route {
        let tenant = || entry.get(self.graph, self.graph.tenant?);
        let own = |key: KeyIx| match self.mode(key) {
            _ if self.off[key.0].load(SeqCst) => Route::Provider,
            Mode::On => Route::Cache,
            Mode::Share(percent) if tenant().is_some_and(|it| is_in_share(it, percent)) => {
                Route::Cache
            }
            Mode::Shadow => Route::Shadow,
            Mode::Share(_) | Mode::Off => Route::Provider,
        };
        (self.graph.lineage(entry.key).map(own)).fold(Route::Cache, Route::max)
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

fn packed(mode: Mode) -> u8 {
    match mode {
        Mode::On => ON,
        Mode::Shadow => SHADOW,
        Mode::Off => OFF,
        Mode::Share(percent) => percent.min(100),
    }
}
