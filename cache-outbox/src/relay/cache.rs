//! The cache as a sink. It skips nothing, as an invalidation is never too late or one too many,
//! and makes no dead letters of its own.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use cache_runtime::plumbing::{Announced, Destination, Hop};
use tracing::Instrument;

use super::delivery::Ready;
use super::order::Order;
use super::queue::Claim;
use crate::Error;
use crate::meter::Count;

/// How long a deferred batch is held before other relays may try it.
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) async fn deliver(
    claim: &Claim<'_>,
    order: &Order,
    ready: Vec<Ready>,
) -> Result<(), Error> {
    let announce = |ready: &Ready| (ready.seq, ready.message.announced());
    let (rows, events): (Vec<i64>, Vec<Announced>) = ready.iter().map(announce).unzip();
    if rows.is_empty() {
        return Ok(());
    }
    let cache = &claim.shared.core.cache;
    let hop = Hop::process(
        Destination::Outbox,
        Some(claim.sink.as_str()),
        cache.graph(),
        &events,
    );
    let invalidate = async {
        let receipt = cache.deliver(events).await?;
        // A deferred invalidation lives only in this process's memory.
        tokio::time::timeout(PATIENCE, receipt.applied())
            .await
            .map_err(|_| Error::CacheUnavailable)
    };
    invalidate.instrument(hop.span()).await.inspect_err(|_| {
        hop.fail("cache_unavailable");
        claim.count(Count::Retries, rows.len());
    })?;
    drop(hop);
    claim.acknowledge(&rows, |_| Vec::new()).await?;
    claim.shared.delivered.fetch_add(rows.len() as u64, Relaxed);
    claim.count(Count::Deliveries, rows.len());
    for late in ready.iter().filter(|ready| order.is_late(ready)) {
        claim.count_stale(&late.message);
    }
    Ok(())
}
