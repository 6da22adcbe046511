//! The first step of a miss: is the local copy, or the stored value, still valid?

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::flight::FlightGuard;
use super::{FetchReason, Loader};
use crate::backend::{Query, Reading};
use crate::codec;
use crate::freshness::{Lifetime, Moment, Tick, Validity};
use crate::graph::Graph;
use crate::id::EntryId;
use crate::local::LocalEntry;
use crate::protocol::envelope::{Envelope, mark};
use crate::protocol::name::Name;
use crate::protocol::token::Token;
use crate::store::{Place, Stored};

/// An entry whose flight has no value yet.
pub(super) struct Miss {
    pub flight: FlightGuard,
    /// The entry's own guard comes first.
    pub guards: Vec<Name>,
    /// What its lookup found, until a claim has used that.
    pub seen: Option<Reading>,
    /// The mark of a stored value that is of no use.
    pub rejected: Option<Vec<u8>>,
    /// The digest of the tokens that it took last, and how often those have changed while it waited.
    pub last_stamp: Option<Token>,
    pub setbacks: u32,
}

impl Miss {
    pub fn new(graph: &Graph, flight: FlightGuard) -> Self {
        Self {
            guards: flight.entry.guards(graph),
            flight,
            seen: None,
            rejected: None,
            last_stamp: None,
            setbacks: 0,
        }
    }

    pub fn entry(&self) -> &EntryId {
        &self.flight.entry
    }
}

/// A stored value for a miss, with the current tokens of the miss's guards.
pub(super) struct Candidate {
    pub miss: Miss,
    pub reading: Reading,
    pub stored: Stored,
}

impl Loader {
    /// Completes the flights that need no load, in one round trip. It gives the others, and whether
    /// the store answered.
    pub(super) async fn look_up(
        &self,
        misses: Vec<Miss>,
        reason: FetchReason,
    ) -> (Vec<Miss>, bool) {
        let sent = self.freshness.moment();
        let (mut asked, mut queries, mut missing) = (Vec::new(), Vec::new(), Vec::new());
        for mut miss in misses {
            let copy = self.local.peek(miss.entry());
            let copy = copy.filter(|copy| copy.validity.has_stamp());
            miss.seen = copy.is_none().then(|| self.just_made(&miss)).flatten();
            if miss.seen.is_some() {
                missing.push(miss);
            } else {
                queries.push(self.query(&miss, copy.as_deref(), reason, sent));
                asked.push((miss, copy));
            }
        }
        let Some(answers) = self.backend.look_up(queries, sent).await else {
            missing.extend(asked.into_iter().map(|(miss, _)| miss));
            return (missing, false);
        };

        let mut candidates = Vec::new();
        for ((mut miss, copy), answer) in asked.into_iter().zip(answers) {
            let mut reading = answer.reading;
            match copy {
                Some(copy) if copy.validity.matches(&reading.guards) => {
                    copy.validity.prove(reading.proof);
                    if reason.is_met_by(&copy.validity.life, sent.time) {
                        miss.flight.complete(Ok(copy));
                        continue;
                    }
                }
                Some(copy) => self.local.remove(&copy),
                None => {}
            }
            reading.guards.truncate(miss.guards.len());
            match answer.value {
                Some(stored) => candidates.push(Candidate {
                    miss,
                    reading,
                    stored,
                }),
                None => {
                    miss.seen = Some(reading);
                    missing.push(miss);
                }
            }
        }
        missing.extend(self.adopt(candidates, sent, reason).await);
        (missing, true)
    }

    /// The guards of an entry whose own guard was just made, for a key that is derived from it. Such
    /// an entry has no value to look up.
    fn just_made(&self, miss: &Miss) -> Option<Reading> {
        let now = self.cx.clock.now();
        let seen = |name| self.freshness.seen_lately(name, now);
        seen(&miss.guards[0])?.take_is_new().then(|| Reading {
            guards: miss.guards.iter().map(seen).collect(),
            proof: Tick::FIRST,
        })
    }

    fn query(
        &self,
        miss: &Miss,
        copy: Option<&LocalEntry>,
        reason: FetchReason,
        sent: Moment,
    ) -> Query {
        let key = &self.cx.graph[miss.entry().key];
        // It asks for the value too, unless the local copy will probably do.
        let will_do = copy.is_some_and(|copy| {
            reason.is_met_by(&copy.validity.life, sent.time)
                && !self.freshness.may_be_invalidated(&copy.validity.guards)
        });
        let value = (key.local_only.is_none() && !will_do).then(|| self.place(miss));
        let may_reuse = matches!(reason, FetchReason::Read(need) if !need.fresh)
            && self.retrying_readers.load(SeqCst) == 0;
        let names = miss
            .guards
            .iter()
            .chain(copy.iter().flat_map(|copy| &copy.tags));
        let guards = names.enumerate().map(|(at, name)| {
            let known = || self.freshness.reusable(name, &key.policy, sent.time);
            (name.clone(), (may_reuse && at > 0).then(known).flatten())
        });
        let guards = guards.collect();
        Query { guards, value }
    }

    /// The valid value that either tier has, without loading one.
    #[cfg(feature = "testing")]
    pub async fn cached(&self, entry: &EntryId) -> Result<Option<Arc<LocalEntry>>, crate::Error> {
        let guard = self.flights.start(entry, Arc::default(), None);
        let (flight, now) = (Arc::clone(&guard.flight), self.cx.clock.now());
        let (start, fresh) = (self.freshness.moment(), true);
        let reason = FetchReason::Read(crate::freshness::Need { start, fresh });
        let misses = vec![Miss::new(self.cx.graph, guard)];
        if let (_, false) = self.look_up(misses, reason).await {
            return Err(crate::Error::store("it did not answer"));
        }
        // The store cannot confirm a copy that has no stamp, but such a copy may be served.
        let found = flight.result.wait().await.clone().ok();
        Ok(found.or_else(|| self.local.get(entry.key, &entry.ids, now)))
    }

    pub(super) fn place(&self, miss: &Miss) -> Place {
        let key = &self.cx.graph[miss.entry().key];
        Place::new(key, &miss.guards[0], self.cx.settings.codec)
    }

    /// Completes each miss whose stored value was valid at `sent`, and returns the others. Values
    /// with tags cost a second round trip.
    pub(super) async fn adopt(
        &self,
        candidates: Vec<Candidate>,
        sent: Moment,
        reason: FetchReason,
    ) -> Vec<Miss> {
        let (mut rejected, mut tagged, mut queries) = (Vec::new(), Vec::new(), Vec::new());
        for mut candidate in candidates {
            let Candidate { miss, stored, .. } = &mut candidate;
            miss.rejected = Some(mark(&stored.bytes).to_vec());
            match Envelope::open(&stored.bytes) {
                Some((envelope, _)) if !envelope.tags.is_empty() => {
                    self.tags.remember(miss.entry(), &envelope.tags);
                    // All guards are read again: a failover since would show only in the epoch.
                    let guards = [&miss.guards[..], &envelope.tags].concat();
                    queries.push(Query::tokens_of(guards));
                    tagged.push(candidate);
                }
                _ => rejected.extend(self.adopt_one(candidate, sent, reason)),
            }
        }
        let answers = self.backend.look_up(queries, sent).await;
        let mut answers = answers.into_iter().flatten();
        for mut candidate in tagged {
            match answers.next() {
                Some(answer) => candidate.reading = answer.reading,
                None => candidate.reading.guards.clear(),
            }
            rejected.extend(self.adopt_one(candidate, sent, reason));
        }
        rejected
    }

    fn adopt_one(&self, candidate: Candidate, sent: Moment, reason: FetchReason) -> Option<Miss> {
        let (decoded, mut miss) = (self.decode(&candidate, sent, reason), candidate.miss);
        let Some(copy) = decoded.map(Arc::new) else {
            miss.seen = Some(candidate.reading);
            return Some(miss);
        };
        if let Some(at) = miss.guards.iter().position(Name::is_epoch) {
            self.backend.on_value_of(&copy.validity.guards[at]);
        }
        // One that has expired is kept too, as a stand-in.
        self.local.insert(&copy);
        self.checker.track(&copy);
        if !reason.is_met_by(&copy.validity.life, sent.time) {
            *miss.flight.flight.stand_in.lock() = Some(copy);
            return Some(miss);
        }
        miss.flight.complete(Ok(copy));
        None
    }

    /// The candidate's value, if its stamp is current and it is of some use.
    fn decode(
        &self,
        candidate: &Candidate,
        sent: Moment,
        reason: FetchReason,
    ) -> Option<LocalEntry> {
        let Candidate {
            miss,
            reading,
            stored,
        } = candidate;
        let (cx, entry) = (&self.cx, miss.entry());
        let (key, policy) = (cx.graph[entry.key].name, &cx.graph[entry.key].policy);
        let undecodable = || {
            // The codec's error is left out, since it may quote the value.
            tracing::warn!(
                key,
                "a stored value cannot be decoded as this build's type; loading it again"
            );
            cx.meter.undecodable();
            None
        };
        let Some((envelope, body)) = Envelope::open(&stored.bytes) else {
            return undecodable();
        };
        let left = envelope.expires.saturating_sub(stored.now);
        let left = left.min(envelope.life).min(policy.ttl);
        let over = stored.now.saturating_sub(envelope.expires);
        let life = Lifetime::new(policy, sent.time, left, over, envelope.life);
        let guards: Vec<_> = reading.guards.iter().cloned().collect::<Option<_>>()?;
        let tokens = guards.iter().filter_map(|guard| guard.token());
        let is_current = guards.len() == miss.guards.len() + envelope.tags.len()
            && tokens.eq(envelope.stamp.iter().copied());
        let fill = Some(envelope.fill);
        // A second copy of a value that is due for reloading would forget the first one's failures.
        let is_as_good = |copy: Arc<LocalEntry>| {
            copy.validity.matches(&reading.guards)
                && (copy.fill == fill || copy.validity.life.expires > life.expires)
        };
        if !is_current
            || sent.time >= life.stale_until
            || !reason.is_met_by(&life, sent.time) && self.local.peek(entry).is_some_and(is_as_good)
        {
            return None;
        }
        let Ok(value) = cx.providers.decode(entry.key, body, cx.settings.codec) else {
            return undecodable();
        };
        // A field that the writer's type lacked has just been given its default. Where its name may
        // be unknown, it shows when the value is encoded again.
        let is_same_again = || {
            let again = cx
                .providers
                .encode(entry.key, &value.value, cx.settings.codec);
            again.is_some_and(|again| codec::is_reordering(&again, body))
        };
        let has_same_fields = match envelope.fields {
            Some(fields) if fields != value.measured.fields => false,
            Some(_) if !value.measured.hides_fields => true,
            _ => is_same_again(),
        };
        if !has_same_fields {
            return undecodable();
        }
        let validity = Validity::new(policy, guards, life, reading.proof);
        let (key, tags) = (&cx.graph[entry.key], envelope.tags);
        Some(LocalEntry::new(key, entry, value, validity, tags, fill))
    }
}
