//! An estimate of Redis's clock, for hosts that refuse `TIME` in scripts or everywhere.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use parking_lot::Once;
use redis::{ServerError, Value};

use super::reply;
use crate::protocol::envelope::StoreTime;
use crate::store::StoreError;

#[derive(Default)]
pub(super) struct RedisClock {
    /// By how many microseconds the last answer was ahead of our wall clock.
    ahead: AtomicI64,
    has_answered: AtomicBool,
    refusal_warning: Once,
}

impl RedisClock {
    /// The time in a reply to `TIME`, or else the estimate.
    pub fn read(&self, reply: &Value) -> Result<StoreTime, StoreError> {
        if let Value::ServerError(error) = reply {
            if self.is_refusal(error) {
                self.refusal_warning.call_once(|| {
                    tracing::warn!(
                        code = error.code(),
                        details = error.details(),
                        "Redis refuses TIME, so values expire by the processes' wall clocks"
                    );
                });
            }
            return Ok(Duration::from_micros(self.micros()));
        }
        let time = reply::time(reply)?;
        (self.ahead).store(micros(time).saturating_sub(wall_clock()), Relaxed);
        self.has_answered.store(true, Relaxed);
        Ok(time)
    }

    /// Hosts have no common words for a refusal, so any error counts until Redis has told the time.
    /// After that only Redis's own refusals count, and other errors are taken to be passing faults.
    fn is_refusal(&self, error: &ServerError) -> bool {
        let details = error.details().unwrap_or_default();
        !self.has_answered.load(Relaxed)
            || error.code() == "NOPERM"
            || details.starts_with("unknown command")
    }

    /// The estimate. It is at least a second, because `clock.lua` splits off its last six digits.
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
