//! The engine's figures.

use super::Engine;
use crate::Stats;

impl Engine {
    /// Also brings the `metrics` recorder up to date.
    pub fn stats(&self) -> Stats {
        self.meter.publish(|| {
            self.meter
                .snapshot(&self.local, self.outage.backlog(), self.is_breaker_open())
        })
    }

    pub fn is_breaker_open(&self) -> bool {
        self.outage.is_open()
    }

    pub fn namespace(&self) -> &str {
        self.meter.namespace()
    }
}
