//! What an invalidation hands back.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::SetOnce;

use crate::backend::AppliedAt;

/// Tells how far an invalidation has come. On this process it is already in force.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, org, user| {
/// let receipt = cache.emit(events::MemberAdded { org, user }).await?;
/// assert!(!receipt.is_deferred());
/// receipt.settled().await; // now no other process serves the old value either
/// # Ok(()) });
/// ```
#[derive(Debug, Clone)]
pub struct Receipt {
    pub(super) parts: Vec<AppliedAt>,
    /// The longest `local_ttl` of the keys that it reaches.
    pub(super) settle: Duration,
    /// Its repeat after `replica_lag`.
    pub(super) repeat: Option<Arc<SetOnce<Receipt>>>,
}

impl Receipt {
    /// Whether the store has yet to take it. Until then other processes may serve the old value,
    /// and this one keeps trying.
    pub fn is_deferred(&self) -> bool {
        self.parts.iter().any(|part| !part.initialized())
    }

    /// Waits until the store has taken it, which is at once unless it is deferred.
    pub async fn applied(&self) {
        for part in &self.parts {
            part.wait().await;
        }
    }

    /// Waits until no process that can reach the store serves the old value: the store has taken
    /// it, its repeat after `replica_lag` too, and `local_ttl` has passed.
    ///
    /// It waits for as long as an outage lasts, and for ever if the cache shuts down during one.
    pub async fn settled(&self) {
        let repeat = match &self.repeat {
            Some(repeat) => &repeat.wait().await.parts[..],
            None => &[],
        };
        for part in self.parts.iter().chain(repeat) {
            tokio::time::sleep_until(*part.wait().await + self.settle).await;
        }
    }
}

/// For an invalidation that a cache which has shut down could not make. It stays deferred.
pub fn never_applied() -> Receipt {
    Receipt {
        parts: vec![AppliedAt::default()],
        settle: Duration::ZERO,
        repeat: None,
    }
}
