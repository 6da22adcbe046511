//! The cache as a sink. It skips nothing, as an invalidation is never too late or one too many,
//! and makes no dead letters of its own.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use cache_runtime::plumbing::{Announced, Destination, Hop};
use tracing::Instrument;

use super::delivery::{Batch, Ready};
use super::order::Order;
use super::queue::Claim;
use crate::Error;
use crate::derived::Invalidation;
use crate::meter::Count;
use crate::payload::Unreadable;

/// How long a deferred batch is held before other relays may try it.
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) async fn deliver(
    claim: &Claim<'_>,
    order: &Order,
    batch: &mut Batch,
) -> Result<(), Error> {
    let Batch {
        ready,
        changes,
        unreadable,
    } = batch;
    let core = &claim.shared.core;
    let cache = &core.cache;
    let announce = |ready: &Ready| (ready.seq, ready.message.announced());
    let (mut rows, mut events): (Vec<i64>, Vec<Announced>) = ready.iter().map(announce).unzip();
    let recorded = Vec::from_iter(changes.iter().map(|(.., recorded)| &recorded.change));
    let derived = Invalidation::of(cache.graph(), &core.plans, &core.pool, &recorded).await?;
    let derived_events = derived.events.into_iter();
    events.extend(derived_events.map(|(at, event)| changes[at].2.announced(event)));
    for (at, (seq, waited, recorded)) in changes.iter().enumerate() {
        match derived.unknown.binary_search(&at) {
            Ok(_) => unreadable.push((
                *seq,
                *waited,
                Unreadable::NoPlan(recorded.change.plan.to_string()),
            )),
            Err(_) => rows.push(*seq),
        }
    }
    if rows.is_empty() {
        return Ok(());
    }
    let hop = Hop::process(
        Destination::Outbox,
        Some(claim.sink.as_str()),
        cache.graph(),
        &events,
    );
    let invalidate = async {
        let receipt = cache.deliver(events, derived.guards).await?;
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
