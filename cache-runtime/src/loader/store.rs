//! The last step of a miss: stamp the provider's values, store them, and end the leases.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use super::Loader;
use super::flight::FlightResult;
use super::lease::{HeldLease, Load};
use super::load::LoadedValue;
use crate::Error;
use crate::backend::Extension;
use crate::freshness::{CacheStatus, Guard, Lifetime, NoTokens, Validity};
use crate::graph::KeyIx;
use crate::local::LocalEntry;
use crate::meter::Count;
use crate::protocol::envelope::Envelope;
use crate::protocol::name::Name;
use crate::protocol::notice::Notice;
use crate::store::{Finish, Outcome};

type LateTokens = Result<HashMap<Name, Arc<Guard>>, NoTokens>;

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
        let late = self.take_late_tokens(key, loads, &mut values).await;
        let (mut copies, mut writes, mut guards) = (Vec::new(), Vec::new(), Vec::new());
        for (load, value) in loads.iter().zip(values) {
            let (copy, write) = self.prepare(load, value, &late);
            guards.extend(self.extensions(load, &copy));
            copies.push(Arc::new(copy));
            writes.extend(write);
        }

        let (still_current, ()) =
            tokio::join!(self.backend.finish(&writes), self.backend.extend(guards));
        let mut still_current = still_current.into_iter();
        for (load, copy) in loads.iter().zip(&copies) {
            let overtaken = load.lease.is_some() && still_current.next() == Some(false);
            match copy.validity.status {
                CacheStatus::Cached if overtaken => self.cx.meter.count(key, Count::Discarded),
                CacheStatus::Cached => {
                    if copy.validity.is_unguarded() {
                        self.cx.meter.count(key, Count::Unguarded);
                    }
                    self.local.insert(copy);
                    self.checker.track(copy);
                }
                // The provider has answered, so its last answer must not stand in any more.
                CacheStatus::Uncached => {
                    (self.local.peek(&copy.entry)).inspect(|old| self.local.remove(old));
                }
                CacheStatus::FromStandIn => {}
            }
        }
        copies.into_iter().map(Ok).collect()
    }

    /// The guards that must outlive `copy`. The entry's own guard is extended when its lease ends.
    fn extensions(&self, load: &Load, copy: &LocalEntry) -> Vec<Extension> {
        let validity = &copy.validity;
        if validity.status != CacheStatus::Cached || !validity.has_stamp() {
            return Vec::new();
        }
        let life = validity.life.stale_until.since(self.cx.clock.now());
        let guards = load
            .miss
            .guards
            .iter()
            .chain(&copy.tags)
            .zip(&validity.guards);
        let guards = guards.skip(usize::from(load.lease.is_some()));
        Vec::from_iter(guards.map(|(name, guard)| (name.clone(), Arc::clone(guard), life)))
    }

    /// The value's local copy, and what to write to the store if we have the lease.
    fn prepare(
        &self,
        load: &Load,
        value: LoadedValue,
        late: &LateTokens,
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
        let body = bytes
            .as_deref()
            .map(|bytes| (bytes, decoded.measured.fields));
        let copy = LocalEntry::new(key, entry, decoded, validity, tags, fill);
        let write = (load.lease.as_ref()).map(|lease| self.seal(&copy, body, ttl, lease));
        (copy, write)
    }

    /// A value's guards, which end with those of its tags and its sources' tags, and those tags' names.
    fn guards(
        &self,
        load: &Load,
        value: &LoadedValue,
        late: &LateTokens,
    ) -> (Vec<Arc<Guard>>, Vec<Name>) {
        let why = load.tokens.as_ref().err().or(late.as_ref().err());
        let why = why.copied().unwrap_or(NoTokens::Unanswered);
        let tokenless = |name| self.freshness.tokenless(name, load.since, why);
        let (early, late) = (load.tokens.as_ref().ok(), late.as_ref().ok());
        let mut guards = match early {
            Some(early) => early.stamp.clone(),
            None => load.miss.guards.iter().map(tokenless).collect(),
        };
        let own = value.tags.iter().map(|tag| {
            let guard = early.and_then(|early| early.tags.get(tag));
            let guard = guard.or_else(|| late?.get(tag)).cloned();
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

    /// `body` is the encoded value with the hash of its fields.
    fn seal(
        &self,
        copy: &LocalEntry,
        body: Option<(&[u8], u32)>,
        ttl: Duration,
        held: &HeldLease,
    ) -> Finish {
        let stamp = match (copy.validity.status, copy.validity.stamp()) {
            (CacheStatus::Cached, Some(tokens)) => tokens,
            (CacheStatus::FromStandIn, _) => return held.end(Outcome::Provisional, Duration::ZERO),
            _ => return held.end(Outcome::Unstorable, Duration::ZERO),
        };
        let key = &self.cx.graph[copy.entry.key];
        let life = ttl + key.policy.stale_on_error.unwrap_or_default();
        let Some((body, fields)) = body else {
            self.unstorable_warnings[copy.entry.key.0].call_once(|| {
                tracing::warn!(
                    key = key.name,
                    "its encoding would change a value, as it does `Some(None)`, so each process loads such values for itself"
                );
            });
            return held.end(Outcome::Unstorable, life);
        };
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
            fields: Some(fields),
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
