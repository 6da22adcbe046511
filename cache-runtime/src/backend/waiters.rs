//! Wakes the misses that wait for another process's lease.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::protocol::name::NameHash;

#[derive(Default)]
pub(crate) struct Waiters(Mutex<HashMap<NameHash, Vec<Arc<Notify>>>>);

impl Waiters {
    /// Listens for the release of any of `entries`, until it is dropped.
    pub fn listen(&self, entries: Vec<NameHash>) -> Waiter<'_> {
        let released = Arc::new(Notify::new());
        let mut table = self.0.lock();
        for entry in &entries {
            table.entry(*entry).or_default().push(Arc::clone(&released));
        }
        Waiter {
            waiters: self,
            entries,
            released,
        }
    }

    pub fn wake(&self, entries: impl Iterator<Item = NameHash>) {
        let table = self.0.lock();
        entries
            .filter_map(|entry| table.get(&entry))
            .flatten()
            .for_each(|released| released.notify_one());
    }
}

pub(crate) struct Waiter<'a> {
    waiters: &'a Waiters,
    entries: Vec<NameHash>,
    released: Arc<Notify>,
}

impl Waiter<'_> {
    /// Returns at a release since the last call, or after `poll` in case its notice was lost.
    pub async fn wait(&self, poll: Duration) {
        let _ = tokio::time::timeout(poll, self.released.notified()).await;
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let mut table = self.waiters.0.lock();
        for entry in &self.entries {
            let Some(signals) = table.get_mut(entry) else {
                continue;
            };
            signals.retain(|released| !Arc::ptr_eq(released, &self.released));
            if signals.is_empty() {
                table.remove(entry);
            }
        }
    }
}
