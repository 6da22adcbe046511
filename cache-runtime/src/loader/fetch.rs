//! The first step of a miss: is the local copy, or the stored value, still valid?

use std::sync::Arc;

use super::flight::FlightGuard;
use super::{FetchReason, Loader};
use crate::backend::Query;
use crate::freshness::{Lifetime, Moment, Validity};
use crate::graph::Graph;
use crate::id::EntryId;
use crate::local::{LocalEntry, Stamp};
use crate::protocol::envelope::{Envelope, mark};
use crate::protocol::name::Name;
use crate::protocol::token::Token;
use crate::store::{Place, Stored};

/// An entry whose flight has no value yet.
pub(super) struct Miss {
    pub flight: FlightGuard,
    /// The entry's own guard comes first.
    pub guards: Vec<Name>,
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
    pub tokens: Vec<Option<Token>>,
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
        let has_stamp = |copy: &Arc<LocalEntry>| copy.stamp.tokens.is_some();
        let copy = |miss: &Miss| self.local.peek(miss.entry()).filter(has_stamp);
        let copies: Vec<Option<Arc<LocalEntry>>> = misses.iter().map(copy).collect();

        let sent = self.freshness.moment();
        let query = |(miss, copy): (&Miss, &Option<Arc<LocalEntry>>)| {
            // It asks for the value too, unless the local copy will probably do.
            let will_do = copy.as_ref().is_some_and(|copy| {
                reason.is_met_by(&copy.validity.life, sent.time)
                    && !self.freshness.may_be_invalidated(&copy.validity)
            });
            let is_stored = self.cx.graph[miss.entry().key].local_only.is_none();
            let tags = copy.as_ref().map_or(&[][..], |copy| &copy.stamp.tags);
            Query {
                guards: [&miss.guards[..], tags].concat(),
                value: (is_stored && !will_do).then(|| self.place(miss)),
            }
        };
        let queries = misses.iter().zip(&copies).map(query).collect();
        let Some(answers) = self.backend.look_up(queries).await else {
            return (misses, false);
        };

        let (mut candidates, mut missing) = (Vec::new(), Vec::new());
        for ((miss, copy), answer) in misses.into_iter().zip(copies).zip(answers) {
            let mut tokens = answer.tokens;
            match copy {
                Some(copy) if copy.stamp.matches(&tokens) => {
                    copy.validity.prove(sent);
                    if reason.is_met_by(&copy.validity.life, sent.time) {
                        miss.flight.complete(Ok(copy));
                        continue;
                    }
                }
                Some(copy) => self.local.remove(&copy),
                None => {}
            }
            tokens.truncate(miss.guards.len());
            match answer.value {
                Some(stored) => candidates.push(Candidate {
                    miss,
                    tokens,
                    stored,
                }),
                None => missing.push(miss),
            }
        }
        missing.extend(self.adopt(candidates, sent, reason).await);
        (missing, true)
    }

    /// The valid value that either tier has, without loading one.
    #[cfg(feature = "testing")]
    pub async fn cached(&self, entry: &EntryId) -> Result<Option<Arc<LocalEntry>>, crate::Error> {
        let guard = self.flights.start_unlisted(entry, None);
        let (flight, now) = (Arc::clone(&guard.flight), self.cx.clock.now());
        let reason = FetchReason::Read(crate::freshness::Need::at(now));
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
        let mut answers = self.backend.look_up(queries).await.into_iter().flatten();
        for mut candidate in tagged {
            candidate.tokens = answers.next().map_or(Vec::new(), |answer| answer.tokens);
            rejected.extend(self.adopt_one(candidate, sent, reason));
        }
        rejected
    }

    fn adopt_one(&self, candidate: Candidate, sent: Moment, reason: FetchReason) -> Option<Miss> {
        let (decoded, miss) = (self.decode(&candidate, sent, reason), candidate.miss);
        let Some(copy) = decoded.map(Arc::new) else {
            return Some(miss);
        };
        // One that has expired is kept too, as a stand-in.
        self.local.insert(&copy);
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
        let (miss, tokens, stored) = (&candidate.miss, &candidate.tokens, &candidate.stored);
        let (cx, entry) = (&self.cx, miss.entry());
        let (key, policy) = (cx.graph[entry.key].name, &cx.graph[entry.key].policy);
        let undecodable = || {
            // The codec's error is left out, since it may quote the value.
            tracing::warn!(key, "a stored value cannot be decoded; loading it again");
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
        let is_whole = envelope.stamp.len() == miss.guards.len() + envelope.tags.len();
        let stamp = Stamp {
            tokens: Some(envelope.stamp),
            tags: envelope.tags,
            fill: Some(envelope.fill),
        };
        // A second copy of a value that is due for reloading would forget the first one's failures.
        let is_as_good = |copy: Arc<LocalEntry>| {
            copy.stamp.matches(tokens)
                && (copy.stamp.fill == stamp.fill || copy.validity.life.expires > life.expires)
        };
        if !(is_whole && stamp.matches(tokens))
            || sent.time >= life.stale_until
            || !reason.is_met_by(&life, sent.time) && self.local.peek(entry).is_some_and(is_as_good)
        {
            return None;
        }
        let Ok(value) = cx.providers.decode(entry.key, body, cx.settings.codec) else {
            return undecodable();
        };
        let guards = miss.guards.iter().chain(&stamp.tags);
        let validity = Validity::new(&self.freshness, policy, guards, life, sent);
        Some(LocalEntry::new(entry, value, validity, stamp))
    }
}
