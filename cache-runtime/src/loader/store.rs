//! The last step of a miss: stamp the provider's values, store them, and end the leases.

use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use super::Loader;
use super::flight::FlightResult;
use super::lease::{HeldLease, Load};
use super::load::LoadedValue;
use crate::Error;

use crate::freshness::{CacheStatus, Lifetime, Validity};
use crate::graph::KeyIx;
use crate::local::{LocalEntry, Stamp};
use crate::protocol::envelope::Envelope;
use crate::protocol::name::Name;
use crate::protocol::notice::Notice;
use crate::protocol::token::Token;
use crate::store::{Finish, Outcome};

impl Loader {
    /// Gives the result of each of `loads`.
    pub(super) async fn store(
        &self,
        key: KeyIx,
        loads: &[Load],
        values: Result<Vec<LoadedValue>, Error>,
    ) -> Vec<FlightResult> {
        let mut values = match values {
            Ok(values) => values,
            Err(error) => {
                let leases = loads.iter().filter_map(|load| load.lease.as_ref());
                let failed = leases.map(|lease| lease.end(Outcome::Failed, Duration::ZERO));
                self.backend.finish(&failed.collect::<Vec<_>>()).await;
                return vec![Err(error); loads.len()];
            }
        };
        let life = self.cx.timings(key).guard_life;
        let late = (self.tags).take_late_tokens(&self.backend, life, loads, &mut values);
        let late = late.await.unwrap_or_default();
        let (mut copies, mut writes) = (Vec::new(), Vec::new());
        for (load, value) in loads.iter().zip(values) {
            let stamp = stamp(load, &value, &late);
            let (copy, write) = self.prepare(load, value, stamp);
            copies.push(Arc::new(copy));
            writes.extend(write);
        }

        let mut still_current = self.backend.finish(&writes).await.into_iter();
        for (load, copy) in loads.iter().zip(&copies) {
            let overtaken = load.lease.is_some() && still_current.next() == Some(false);
            match copy.validity.status {
                CacheStatus::Cached if !overtaken => self.local.insert(copy),
                // The provider has answered, so its last answer must not stand in any more.
                CacheStatus::Uncached => {
                    (self.local.peek(&copy.entry)).inspect(|old| self.local.remove(old));
                }
                CacheStatus::Cached | CacheStatus::FromStandIn => {}
            }
        }
        copies.into_iter().map(Ok).collect()
    }

    /// The value's local copy, and what to write to the store if we have the lease.
    fn prepare(
        &self,
        load: &Load,
        value: LoadedValue,
        stamp: Stamp,
    ) -> (LocalEntry, Option<Finish>) {
        let (entry, now) = (load.miss.entry(), self.cx.clock.now());
        let (key, policy) = (&self.cx.graph[entry.key], &self.cx.graph[entry.key].policy);
        let (mut decoded, bytes) = (value.produced.decoded, value.produced.bytes);
        decoded.size = key.local_only.unwrap_or(decoded.size);

        // A value lives no longer than its sources, nor than its provider asks.
        let ttl = policy.ttl.mul_f64(1.0 - policy.jitter * fastrand::f64());
        let ends = value.sources.iter().map(|it| it.copy.validity.life.expires);
        let limits = ends.map(|end| end.since(now));
        let ttl = (limits.chain(value.produced.caching.ttl)).fold(ttl, Duration::min);
        let life = Lifetime::new(policy, now, ttl, Duration::ZERO, ttl);

        let guards = load.miss.guards.iter().chain(&stamp.tags);
        let mut validity = Validity::new(&self.freshness, policy, guards, life, load.since);
        validity.status = match value.status {
            CacheStatus::Cached if ttl.is_zero() => CacheStatus::Uncached,
            status => status,
        };
        let copy = LocalEntry::new(entry, decoded, validity, stamp);
        let write = (load.lease.as_ref()).map(|lease| self.seal(&copy, &bytes, ttl, lease));
        (copy, write)
    }

    fn seal(&self, copy: &LocalEntry, body: &[u8], ttl: Duration, held: &HeldLease) -> Finish {
        let stamp = match (copy.validity.status, &copy.stamp.tokens) {
            (CacheStatus::Cached, Some(tokens)) => tokens.clone(),
            (CacheStatus::FromStandIn, _) => return held.end(Outcome::Provisional, Duration::ZERO),
            _ => return held.end(Outcome::Unstorable, Duration::ZERO),
        };
        let key = &self.cx.graph[copy.entry.key];
        let life = ttl + key.policy.stale_on_error.unwrap_or_default();
        let (key, bytes, limit) = (key.name, body.len(), self.cx.settings.max_value_size);
        if bytes as u64 > limit {
            tracing::warn!(key, bytes, limit, "a value is too large to store");
            return held.end(Outcome::Unstorable, life);
        }
        let envelope = Envelope {
            fill: held.lease.owner,
            expires: held.store_time + copy.validity.life.expires.since(held.asked),
            life: ttl,
            stamp,
            tags: copy.stamp.tags.clone(),
        };
        held.end(Outcome::Value(Arc::new(envelope.seal(body))), life)
    }
}

/// The tokens of a value's guards, of its tags and of its sources' tags.
fn stamp(load: &Load, value: &LoadedValue, late: &HashMap<Name, Token>) -> Stamp {
    let early = load.tokens.as_ref();
    let own = value.tags.iter().map(|tag| {
        let token = early.and_then(|early| early.tags.get(tag));
        (tag, token.or(late.get(tag)).copied())
    });
    let inherited = (value.sources.iter()).flat_map(|it| it.copy.stamp.tag_tokens());
    let distinct: HashSet<(&Name, Option<Token>)> = own.chain(inherited).collect();
    let (tags, tag_tokens): (Vec<&Name>, Vec<_>) = distinct.into_iter().unzip();
    let guard_tokens = early.map(|early| early.stamp.iter().copied().map(Some));
    Stamp {
        tokens: guard_tokens.and_then(|tokens| tokens.chain(tag_tokens).collect()),
        tags: tags.into_iter().cloned().collect(),
        fill: load.lease.as_ref().map(|held| held.lease.owner),
    }
}

impl HeldLease {
    fn end(&self, outcome: Outcome, life: Duration) -> Finish {
        Finish {
            lease: self.lease.clone(),
            outcome,
            life,
            notice: Notice::release(&self.lease.place.entry),
        }
    }
}
