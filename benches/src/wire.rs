//! What passes between a client and Redis.

use cache_harness::{Links, Proxy, Redis};

use crate::Result;
use crate::rounds::median;

/// What one operation costs on the wire.
pub struct Cost {
    pub round_trips: f64,
    /// Both ways.
    pub bytes: f64,
}

/// Runs `operation` on `0..count`, untimed, and gives the medians, which leave heartbeats out.
pub fn cost(proxy: &Proxy, count: u64, mut operation: impl FnMut(u64) -> Result) -> Result<Cost> {
    let (mut round_trips, mut bytes) = (Vec::new(), Vec::new());
    for number in 0..count {
        // What the last one left for the background is over by then.
        std::thread::sleep(std::time::Duration::from_millis(7));
        proxy.reset_traffic();
        operation(number)?;
        let traffic = proxy.traffic(Links::Commands);
        round_trips.push(traffic.round_trips as f64);
        bytes.push((traffic.request_bytes + traffic.reply_bytes) as f64);
    }
    Ok(Cost {
        round_trips: median(&round_trips),
        bytes: median(&bytes),
    })
}

/// A number from `INFO`.
pub fn info(redis: &Redis, field: &str) -> Result<f64> {
    let value = redis.info(field);
    Ok(value.ok_or(format!("INFO has no `{field}`"))?.parse()?)
}

/// Runs `work`, and also gives the bytes that Redis sent meanwhile.
pub fn sent_during<T>(redis: &Redis, work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let before = info(redis, "total_net_output_bytes")?;
    let output = work()?;
    Ok((output, info(redis, "total_net_output_bytes")? - before))
}
