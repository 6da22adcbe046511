//! The cache as a sink. It skips nothing, as an invalidation is never too late or one too many,
//! and makes no dead letters of its own.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use cache_runtime::plumbing::Announced;

use super::queue::Claim;
use super::worker::Ready;
use crate::Error;

/// How long a deferred batch is held before other relays may try it.
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) async fn deliver(claim: &Claim<'_>, ready: Vec<Ready>) -> Result<(), Error> {
    let announce = |Ready { seq, message, .. }| {
        let (id, correlation, time) = (message.id, message.correlation_id, message.created);
        (
            seq,
            Announced {
                id,
                correlation,
                time,
                occurrence: message.occurrence,
            },
        )
    };
    let (rows, events): (Vec<i64>, Vec<Announced>) = ready.into_iter().map(announce).unzip();
    if rows.is_empty() {
        return Ok(());
    }
    let receipt = claim.shared.core.cache.deliver(events).await?;
    // A deferred invalidation lives only in this process's memory.
    tokio::time::timeout(PATIENCE, receipt.applied())
        .await
        .map_err(|_| Error::CacheUnavailable)?;
    claim.acknowledge(&rows, |_| Vec::new()).await?;
    claim.shared.delivered.fetch_add(rows.len() as u64, Relaxed);
    Ok(())
}
