//! Moving a slot one step at a time.

use super::{Cluster, node_id};
use crate::server::{ADMIN_PASSWORD, ADMIN_USER};
use crate::{Redis, eventually};

/// A slot on its way to another primary. Until it has finished, clients meet `ASK` and `TRYAGAIN`.
#[derive(Debug)]
#[must_use = "the slot stays half moved until `finish`"]
pub struct Migration<'a> {
    cluster: &'a Cluster,
    slot: u16,
    from: &'a Redis,
    to: &'a Redis,
}

impl<'a> Migration<'a> {
    #[track_caller]
    pub(super) fn begin(cluster: &'a Cluster, slot: u16, to: &'a Redis) -> Self {
        let from = cluster.slot_owner(slot);
        assert_ne!(from.port(), to.port(), "slot {slot} is already there");
        let migration = Self {
            cluster,
            slot,
            from,
            to,
        };
        migration.set_slot(to, "IMPORTING", from);
        migration.set_slot(from, "MIGRATING", to);
        migration
    }

    /// Moves up to `limit` of the slot's keys, and returns how many it found.
    #[track_caller]
    pub fn move_keys(&self, limit: usize) -> usize {
        let keys: Vec<Vec<u8>> = redis::cmd("CLUSTER")
            .arg("GETKEYSINSLOT")
            .arg(self.slot)
            .arg(limit)
            .query(&mut self.from.connection())
            .expect("CLUSTER GETKEYSINSLOT failed");
        if !keys.is_empty() {
            self.transfer(&keys);
        }
        keys.len()
    }

    /// Moves one key, if it exists.
    #[track_caller]
    pub fn move_key(&self, key: impl AsRef<[u8]>) {
        self.transfer(&[key.as_ref().to_vec()]);
    }

    /// Moves the remaining keys, hands the slot over, and waits until every node knows.
    #[track_caller]
    pub fn finish(self) {
        while self.move_keys(100) > 0 {}
        // The target first: otherwise each would redirect to the other for a moment.
        self.set_slot(self.to, "NODE", self.to);
        self.set_slot(self.from, "NODE", self.to);
        eventually("every node to learn the slot's new owner", || {
            self.cluster.slot_owner(self.slot).port() == self.to.port()
        });
    }

    #[track_caller]
    fn transfer(&self, keys: &[Vec<u8>]) {
        let (no_single_key, database, timeout_ms) = ("", 0, 5000);
        redis::cmd("MIGRATE")
            .arg(("127.0.0.1", self.to.port()))
            .arg((no_single_key, database, timeout_ms))
            .arg(&["REPLACE", "AUTH2", ADMIN_USER, ADMIN_PASSWORD, "KEYS"])
            .arg(keys)
            .exec(&mut self.from.connection())
            .expect("MIGRATE failed");
    }

    #[track_caller]
    fn set_slot(&self, on: &Redis, state: &str, peer: &Redis) {
        let slot = self.slot.to_string();
        on.run(&["CLUSTER", "SETSLOT", &slot, state, &node_id(peer)]);
    }
}
