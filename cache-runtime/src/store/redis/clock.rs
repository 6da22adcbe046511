//! An estimate of Redis's clock, for hosts that refuse `TIME` in scripts or everywhere.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use redis::Value;

use super::reply;
use crate::protocol::envelope::StoreTime;
use crate::store::StoreError;

#[derive(Default)]
pub(super) struct RedisClock {
    /// By how many microseconds the last answer was ahead of our wall clock.
    ahead: AtomicI64,
    was_refused: AtomicBool,
}

impl RedisClock {
    /// The time in a reply to `TIME`, or else the estimate.
    pub fn read(&self, reply: &Value) -> Result<StoreTime, StoreError> {
        if matches!(reply, Value::ServerError(_)) {
            if !self.was_refused.swap(true, Relaxed) {
                tracing::warn!(
                    "Redis refuses TIME, so values expire by the processes' wall clocks"
                );
            }
            return Ok(Duration::from_micros(self.micros()));
        }
        let time = reply::time(reply)?;
        (self.ahead).store(micros(time).saturating_sub(wall_clock()), Relaxed);
        Ok(time)
    }

    /// At least a second, so that it has more than six digits.
    pub fn micros(&self) -> u64 {
        let estimate = wall_clock().saturating_add(self.ahead.load(Relaxed));
        estimate.max(1_000_000).cast_unsigned()
    }
}

fn wall_clock() -> i64 {
    micros(
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default(),
    )
}

fn micros(time: Duration) -> i64 {
    time.as_micros().try_into().unwrap_or(i64::MAX)
}
