//! The cache as a sink. It skips nothing, as an invalidation is never too late or one too many,
//! and makes no dead letters of its own.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use cache_runtime::Receipt;
use cache_runtime::plumbing::{Announced, Destination, Hop};
use tracing::Instrument;

use super::delivery::{Batch, Ready};
use super::order::Order;
use super::queue::Claim;
use crate::Error;
use crate::invalidation::Invalidation;
use crate::meter::Count;
use crate::payload::Unreadable;

/// How long a deferred batch is held before other relays may try it.
const PATIENCE: Duration = Duration::from_secs(1);

/// Which of an event's invalidations this is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pass {
    /// The one that is announced. Another follows after this `replica_lag`, unless it is zero.
    First(Duration),
    Repeat,
}

pub(super) async fn deliver(
    claim: &Claim<'_>,
    order: &Order,
    batch: &mut Batch,
    pass: Pass,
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
    let respelled = events.iter().map(|event| &event.occurrence);
    let mut respelled =
        Vec::from_iter(respelled.filter_map(|event| core.own_ids.respell_event(event)));
    let recorded = Vec::from_iter(changes.iter().map(|(.., recorded)| &recorded.change));
    let derived = Invalidation::of(core, &recorded).await?;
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
    let Pass::First(replica_lag) = pass else {
        respelled.extend(events.into_iter().map(|event| event.occurrence));
        applied(cache.apply_again(respelled, derived.guards).await?).await?;
        return claim.acknowledge(&rows, |_| Vec::new()).await;
    };
    let hop = Hop::process(
        Destination::Outbox,
        Some(claim.sink.as_str()),
        cache.graph(),
        &events,
    );
    let invalidate = async {
        if !respelled.is_empty() {
            applied(cache.apply_quietly(respelled, Vec::new()).await?).await?;
        }
        applied(cache.deliver(events, derived.guards).await?).await
    };
    invalidate.instrument(hop.span()).await.inspect_err(|_| {
        hop.fail("cache_unavailable");
        claim.count(Count::Retries, rows.len());
    })?;
    drop(hop);
    match replica_lag.is_zero() {
        true => claim.acknowledge(&rows, |_| Vec::new()).await?,
        false => claim.repeat_after(&rows, replica_lag).await?,
    }
    claim.shared.delivered.fetch_add(rows.len() as u64, Relaxed);
    claim.count(Count::Deliveries, rows.len());
    for late in ready.iter().filter(|ready| order.is_late(ready)) {
        claim.count_stale(&late.message);
    }
    Ok(())
}

/// A deferred invalidation lives only in this process's memory.
async fn applied(receipt: Receipt) -> Result<(), Error> {
    let applied = tokio::time::timeout(PATIENCE, receipt.applied()).await;
    applied.map_err(|_| Error::CacheUnavailable)
}
