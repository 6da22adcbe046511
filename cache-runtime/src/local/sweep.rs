//! Frees the copies that have expired or been invalidated, and that nobody reads again.

use std::sync::Arc;
use std::time::Duration;

use super::{Local, LocalEntry};
use crate::tasks::run_blocking;

/// A sweep visits every copy, so it waits for more invalidations, and longer the more copies there are.
const FREE_AFTER: Duration = Duration::from_secs(2);
const FREE_PER_ENTRY: Duration = Duration::from_micros(5);

impl Local {
    /// Waits until some copies have expired, and frees them.
    pub async fn free_expired(self: &Arc<Self>) {
        self.expiries.wait(&self.freshness.clock).await;
        let (this, now) = (Arc::clone(self), self.freshness.clock.now());
        run_blocking(move || {
            this.retain(|copy| this.expiries.keeps(now, copy.validity.life.stale_until));
        })
        .await;
    }

    /// Waits until some copies have been invalidated, and frees them. A `local_only` value may hold
    /// a connection or a secret, so each such copy that stays is given to `check`.
    pub async fn free_invalidated(
        self: &Arc<Self>,
        check: impl Fn(&Arc<LocalEntry>) + Send + 'static,
    ) {
        let (graph, freshness) = (self.graph, &self.freshness);
        let has_local_only = graph.keys.iter().any(|key| key.local_only.is_some());
        tokio::select! {
            () = freshness.invalidations.wait() => {}
            () = freshness.doubts.wait(), if has_local_only => {}
        }
        tokio::time::sleep(FREE_AFTER + FREE_PER_ENTRY.mul_f64(self.len() as f64)).await;
        freshness.invalidations.take();
        freshness.doubts.take();
        let this = Arc::clone(self);
        run_blocking(move || {
            this.retain(|copy| {
                let stays = !this.freshness.may_be_invalidated(&copy.validity.guards);
                if stays && graph[copy.entry.key].local_only.is_some() {
                    check(copy);
                }
                stays
            });
        })
        .await;
    }
}
