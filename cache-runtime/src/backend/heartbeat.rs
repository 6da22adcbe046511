//! Keeps the horizon within `local_ttl` while the cache is in use.

use std::iter::{once, repeat};
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};

use super::Backend;
use crate::freshness::SHORTEST_TRACKED;
use crate::protocol::name::Name;

/// A beat follows the last by this share of `local_ttl`, which leaves the rest for its round trip.
const SHARE_OF_TTL: f64 = 0.3;
const SLOWEST: Duration = Duration::from_secs(1);
/// A beat does not wait for the reply to the last, unless this many are unanswered.
const UNANSWERED: usize = 4;
/// The heartbeat stops between one and two of these after the last read.
const IDLE: Duration = Duration::from_secs(5);

impl Backend {
    /// Runs for ever.
    pub async fn heartbeat(self: Arc<Self>) {
        let ttls = self.cx.graph.keys.iter().map(|key| key.policy.local_ttl);
        let Some(shortest) = ttls.filter(|ttl| *ttl >= SHORTEST_TRACKED).min() else {
            return std::future::pending().await;
        };
        let (every, reads) = (shortest.mul_f64(SHARE_OF_TTL).min(SLOWEST), &self.reads);
        loop {
            reads.wait().await;
            let pauses = once(Duration::ZERO).chain(repeat(every));
            let pauses = stream::iter(pauses).then(tokio::time::sleep);
            let beats = pauses.map(|()| self.beat()).buffer_unordered(UNANSWERED);
            let idle = async {
                while reads.take() && self.freshness.needs_heartbeat() {
                    tokio::time::sleep(IDLE).await;
                }
            };
            tokio::select! {
                biased;
                () = idle => {}
                () = beats.collect() => {}
            }
        }
    }

    /// Starts the heartbeat, or keeps it going.
    #[inline]
    pub fn mark_in_use(&self) {
        if self.freshness.needs_heartbeat() {
            self.reads.mark();
        }
    }

    async fn beat(&self) {
        let sent = self.freshness.moment();
        if let Ok(epoch) = self.ask(|store| store.heartbeat()).await {
            // The epoch is read because `SWAPDB` changes every guard without a push.
            self.freshness.on_read(&Name::epoch(), epoch, sent);
            self.freshness.on_heartbeat(sent);
        }
    }
}
