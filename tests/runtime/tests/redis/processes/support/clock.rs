//! Time that moves only when the test says so, even while it waits for a real Redis.

use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};

use cache_harness::DEADLINE;

/// While it lives, no timer of the test's runtime fires unless it is advanced.
pub struct StoppedClock {
    since: Instant,
    _alive: Sender<()>,
}

impl StoppedClock {
    pub fn new() -> Self {
        let since = Instant::now();
        tokio::time::pause();
        // Tokio skips ahead whenever it is idle, unless a blocking task is running. That task gives
        // up in the end, so that a test that would hang fails instead.
        let (alive, dropped) = mpsc::channel();
        tokio::task::spawn_blocking(move || dropped.recv_timeout(DEADLINE));
        Self {
            since,
            _alive: alive,
        }
    }

    pub async fn advance(&self, by: Duration) {
        tokio::time::advance(by).await;
    }

    /// Advances by a millisecond at a time until `condition` holds.
    pub async fn creep_until(&self, what: &str, condition: impl Fn() -> bool) {
        cache_harness::eventually_async(what, async || {
            self.advance(Duration::from_millis(1)).await;
            condition()
        })
        .await;
    }
}

impl Drop for StoppedClock {
    fn drop(&mut self) {
        assert!(
            std::thread::panicking() || self.since.elapsed() < DEADLINE,
            "the test got no further until the clock ran again"
        );
    }
}
