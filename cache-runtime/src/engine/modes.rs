//! Keeps this process's modes in step with the store's table of them.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use parking_lot::{Mutex, Once};

use crate::Mode;
use crate::backend::Backend;
use crate::clock::AtomicTime;
use crate::context::Context;
use crate::graph::KeyIx;
use crate::local::Local;
use crate::protocol::mode_table::ModeTable;
use crate::store::StoreError;

/// The table is written again this often, so that it does not expire.
const RENEW_EVERY: Duration = Duration::from_secs(24 * 3600);
const DURING_OUTAGE: Duration = Duration::from_millis(200);
/// A write fails only if another has succeeded. All keys may be set together, so there is one more
/// try for each key.
const TRIES: usize = 64;

pub(super) struct Modes {
    cx: Arc<Context>,
    local: Arc<Local>,
    backend: Arc<Backend>,
    /// The latest setting that this process has seen of each key.
    known: Mutex<ModeTable>,
    next_renewal: AtomicTime,
    refusal_warning: Once,
}

impl Modes {
    pub fn new(cx: &Arc<Context>, local: &Arc<Local>, backend: &Arc<Backend>) -> Self {
        Self {
            cx: Arc::clone(cx),
            local: Arc::clone(local),
            backend: Arc::clone(backend),
            known: Mutex::default(),
            next_renewal: AtomicTime::default(),
            refusal_warning: Once::new(),
        }
    }

    /// Takes in every change, for ever.
    pub async fn follow(self: Arc<Self>) {
        let mut changes = self.backend.store.mode_changes();
        while changes.next().await.is_some() {
            // The breaker also stays open while only writes fail, and a change must still get through.
            let mut was_open = true;
            while was_open {
                was_open = self.backend.outage.is_open();
                if was_open {
                    tokio::time::sleep(DURING_OUTAGE).await;
                }
                self.refresh().await;
            }
        }
    }

    /// If it fails, the modes stay as they are, and the breaker does not open.
    pub async fn refresh(&self) {
        let now = self.cx.clock.now();
        let renews = self.next_renewal.claim(now, now + RENEW_EVERY);
        if let Err(error @ StoreError::Refused(_)) = self.exchange(None, renews).await {
            self.refusal_warning.call_once(|| {
                tracing::warn!(%error, "cannot follow the keys' modes; this process keeps those it has");
            });
        }
    }

    /// `None` stands for the builder's mode.
    pub async fn set(&self, key: KeyIx, mode: Option<Mode>) -> Result<(), StoreError> {
        self.exchange(Some((key, mode)), false).await.map(drop)
    }

    /// What has been set for each key.
    pub async fn stored(&self) -> Result<Vec<Option<Mode>>, StoreError> {
        let table = self.exchange(None, false).await?;
        let keys = self.cx.graph.keys.iter();
        Ok(keys.map(|key| table.get(key.name)).collect())
    }

    /// Takes in the store's table. It writes that back if it is to `change`, or lacks a setting that
    /// this process has seen, as after an eviction or a failover.
    async fn exchange(
        &self,
        change: Option<(KeyIx, Option<Mode>)>,
        renews: bool,
    ) -> Result<ModeTable, StoreError> {
        let (graph, store) = (self.cx.graph, &self.backend.store);
        for _ in 0..TRIES + graph.keys.len() {
            let bytes = store.modes().await?;
            let found = ModeTable::decode(&bytes);
            let mut wanted = self.adopt(&found);
            if let Some((key, mode)) = change {
                wanted.set(graph[key].name, mode);
            }
            if wanted == found && (!renews || found.is_empty()) {
                return Ok(wanted);
            }
            if store.replace_modes(&bytes, &wanted.encode()).await? {
                return Ok(self.adopt(&wanted));
            }
        }
        Err(StoreError::Refused("its modes keep changing".into()))
    }

    /// Puts the later settings of `table` in force, and gives all that is known.
    fn adopt(&self, table: &ModeTable) -> ModeTable {
        let (cx, mut known) = (&self.cx, self.known.lock());
        if known.merge(table) {
            let stored = |key: KeyIx| known.get(cx.graph[key].name);
            (self.local).set_modes(|key| stored(key).unwrap_or(cx.settings.modes[key.0]));
            cx.meter.mark_dirty();
        }
        known.clone()
    }
}
