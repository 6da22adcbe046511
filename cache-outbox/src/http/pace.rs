//! The rate limit.

use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

use super::error::Mistake;

/// Spaces requests evenly. With no bursts, the limit holds over any window that a server counts in.
pub(super) struct Pace {
    gap: Duration,
    last: Mutex<Option<Instant>>,
}

impl Pace {
    pub fn new((requests, period): (u32, Duration)) -> Result<Self, Mistake> {
        if requests == 0 || period.is_zero() {
            return Err(Mistake::RateLimit);
        }
        Ok(Self {
            gap: period / requests,
            last: Mutex::new(None),
        })
    }

    /// Sleeps with the lock, so that callers go in order and a cancelled one uses up no turn.
    pub async fn turn(&self) {
        let mut last = self.last.lock().await;
        if let Some(wait) = last.and_then(|last| self.gap.checked_sub(last.elapsed())) {
            tokio::time::sleep(wait).await;
        }
        *last = Some(Instant::now());
    }
}
