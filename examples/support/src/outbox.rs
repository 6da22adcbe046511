use std::time::{Duration, Instant};

use cache_outbox::SinkName;
use cache_runtime::BoxError;

/// The outbox on either database.
pub type Outbox = cache_outbox::Outbox<sqlx::Any>;

const PATIENCE: Duration = Duration::from_secs(30);

/// Waits until a relay has given the cache every committed event.
///
/// An application need not wait. The tours do, because the relay invalidates once more after a
/// commit has, and that would otherwise turn one of their hits into a load now and then.
pub async fn relayed(outbox: &Outbox) -> Result<(), BoxError> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        let status = outbox.status().await?;
        let cache = status.sinks.get(&SinkName::cache());
        if cache.is_some_and(|cache| cache.total.pending == 0) {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    Err(format!("the relay has not reached the cache in {PATIENCE:?}; is Redis up?").into())
}
