//! Changing who replicates whom.

use super::{ADMIN_PASSWORD, Redis};
use crate::eventually;

impl Redis {
    /// Whether the server takes itself for a primary.
    #[track_caller]
    pub fn is_primary(&self) -> bool {
        self.info("role").as_deref() == Some("master")
    }

    /// Makes this replica a primary, with whatever data it has.
    #[track_caller]
    pub fn promote(&self) {
        self.run(&["REPLICAOF", "NO", "ONE"]);
        self.rejoin();
    }

    /// Makes this server a replica of `primary`. Its clients stay connected.
    #[track_caller]
    pub fn demote(&self, primary: &Redis) {
        self.rejoin();
        self.run(&["REPLICAOF", "127.0.0.1", &primary.port().to_string()]);
    }

    /// Waits until this replica has everything written to `primary` so far.
    #[track_caller]
    pub fn wait_for_sync(&self, primary: &Redis) {
        let offset = |server: &Redis| -> u64 {
            let offset = server.info("master_repl_offset");
            offset.and_then(|n| n.parse().ok()).expect("an offset")
        };
        let what = format!("{} to catch up with {}", self.port(), primary.port());
        eventually(&what, || {
            self.info("master_link_status").as_deref() == Some("up")
                && self.info("master_replid") == primary.info("master_replid")
        });
        // After a full sync the primary holds back writes until the replica's first
        // acknowledgement, up to a second later. A message moves the offset and so waits that out.
        primary.run(&["PUBLISH", "harness:sync", ""]);
        let written = offset(primary);
        eventually(&what, || offset(self) >= written);
    }

    /// Makes this replica miss every write from now on, while it stays up and can be promoted.
    #[track_caller]
    pub fn cut_off(&self) {
        // A wrong password keeps the link down without hiding the node from sentinels or peers.
        self.run(&["CONFIG", "SET", "masterauth", "cut-off"]);
        self.run(&["CLIENT", "KILL", "TYPE", "master"]);
    }

    /// Undoes [`cut_off`](Self::cut_off). The replica reconnects within a second.
    #[track_caller]
    pub fn rejoin(&self) {
        self.run(&["CONFIG", "SET", "masterauth", ADMIN_PASSWORD]);
    }
}
