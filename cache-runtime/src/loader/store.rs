//! The last step of a miss: stamp the provider's values, store them, and end the leases.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use super::Loader;
use super::flight::FlightResult;
use super::lease::{HeldLease, Load};
use super::load::LoadedValue;
use crate::Error;
use crate::freshness::{CacheStatus, Guard, Lifetime, Validity};
use crate::graph::KeyIx;
use crate::local::LocalEntry;
use crate::protocol::envelope::Envelope;
use crate::protocol::name::Name;
use crate::protocol::notice::Notice;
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
            let (copy, write) = self.prepare(load, value, &late);
            copies.push(Arc::new(copy));
            writes.extend(write);
        }

        let mut still_current = self.backend.finish(&writes).await.into_iter();
        for (load, copy) in loads.iter().zip(&copies) {
            let overtaken = load.lease.is_some() && still_current.next() == Some(false);
            match copy.validity.status {
                CacheStatus::Cached if !overtaken => {
                    self.local.insert(copy);
                    self.checker.track(copy);
                }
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
        late: &HashMap<Name, Arc<Guard>>,
    ) -> (LocalEntry, Option<Finish>) {
        let (entry, now) = (load.miss.entry(), self.cx.clock.now());
        let (key, policy) = (&self.cx.graph[entry.key], &self.cx.graph[entry.key].policy);
        let (guards, tags) = self.guards(load, &value, late);
        let (mut decoded, bytes) = (value.produced.decoded, value.produced.bytes);
        decoded.size = key.local_only.unwrap_or(decoded.size);

        // A value lives no longer than its sources, nor than its provider asks.
        let ttl = policy.ttl.mul_f64(1.0 - policy.jitter * fastrand::f64());
        let ends = value.sources.iter().map(|it| it.copy.validity.life.expires);
        let limits = ends.map(|end| end.since(now));
        let ttl = (limits.chain(value.produced.caching.ttl)).fold(ttl, Duration::min);
        let life = Lifetime::new(policy, now, ttl, Duration::ZERO, ttl);

        let mut validity = Validity::new(policy, guards, life, load.since.tick);
        validity.status = match value.status {
            CacheStatus::Cached if ttl.is_zero() => CacheStatus::Uncached,
            status => status,
        };
        let fill = load.lease.as_ref().map(|held| held.lease.owner);
        let copy = LocalEntry::new(key, entry, decoded, validity, tags, fill);
        let write = (load.lease.as_ref()).map(|lease| self.seal(&copy, &bytes, ttl, lease));
        (copy, write)
    }

    /// A value's guards, which end with those of its tags and its sources' tags, and those tags' names.
    fn guards(
        &self,
        load: &Load,
        value: &LoadedValue,
        late: &HashMap<Name, Arc<Guard>>,
    ) -> (Vec<Arc<Guard>>, Vec<Name>) {
        let (early, tokenless) = (&load.tokens, |name| {
            self.freshness.tokenless(name, load.since)
        });
        let mut guards = match early {
            Some(early) => early.stamp.clone(),
            None => load.miss.guards.iter().map(tokenless).collect(),
        };
        let own = value.tags.iter().map(|tag| {
            let guard = early.as_ref().and_then(|early| early.tags.get(tag));
            let guard = guard.or(late.get(tag)).cloned();
            (tag, guard.unwrap_or_else(|| tokenless(tag)))
        });
        let inherited = value.sources.iter().flat_map(|it| it.copy.tag_guards());
        let tags = own.chain(inherited.map(|(tag, guard)| (tag, Arc::clone(guard))));
        let distinct: HashMap<_, _> = tags.map(|(tag, it)| ((tag, it.token()), it)).collect();
        let (names, of_tags): (Vec<_>, Vec<_>) = distinct.into_iter().unzip();
        guards.extend(of_tags);
        (
            guards,
            names.iter().map(|(tag, _)| Name::clone(tag)).collect(),
        )
    }

    fn seal(&self, copy: &LocalEntry, body: &[u8], ttl: Duration, held: &HeldLease) -> Finish {
        let stamp = match (copy.validity.status, copy.validity.stamp()) {
            (CacheStatus::Cached, Some(tokens)) => tokens,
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
            tags: copy.tags.to_vec(),
        };
        held.end(Outcome::Value(Arc::new(envelope.seal(body))), life)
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
