//! A flight's first step: is the local copy, or the stored value, still valid?

use std::sync::Arc;

use super::Engine;
use super::flight::Ticket;
use super::lookup::Query;
use super::reader::Need;
use crate::graph::KeyIx;
use crate::local::{Guarded, Held, Lifetime, Moment};
use crate::protocol::envelope::{Envelope, mark};
use crate::protocol::name::Name;
use crate::protocol::token::Token;
use crate::store::Stored;

/// Why entries are being fetched.
#[derive(Debug, Clone, Copy)]
pub(super) enum Errand {
    /// For the reader who started the flights.
    Read { need: Need, batch: bool },
    /// To replace values that are about to expire.
    Refresh { batch: bool },
}

impl Errand {
    pub fn is_batch(self) -> bool {
        let (Self::Read { batch, .. } | Self::Refresh { batch }) = self;
        batch
    }

    fn accepts(self, life: &Lifetime, at: Moment) -> bool {
        match self {
            Self::Read { .. } => at.time < life.expires,
            Self::Refresh { .. } => at.time < life.refresh_at,
        }
    }
}

/// One entry on its way through a flight. The jobs of one flight task share a key.
pub(super) struct Job {
    pub ticket: Ticket,
    pub guards: Vec<Name>,
    /// The mark of a stored value that is of no use.
    pub rejected: Option<Vec<u8>>,
}

impl Job {
    pub fn key(&self) -> KeyIx {
        self.ticket.entry.key
    }
}

/// A stored value for a job, with the current tokens of the job's guards.
pub(super) struct Offer {
    pub job: Job,
    pub tokens: Vec<Option<Token>>,
    pub stored: Stored,
}

impl Engine {
    /// Lands the flights of `tickets`.
    pub(super) async fn fetch(self: Arc<Self>, tickets: Vec<Ticket>, errand: Errand) {
        let job = |ticket: Ticket| Job {
            guards: ticket.entry.guards(self.graph),
            ticket,
            rejected: None,
        };
        let jobs: Vec<Job> = tickets.into_iter().map(job).collect();
        let stamped = |job: &Job| {
            self.local
                .entry(&job.ticket.entry)
                .filter(|held| held.stamp.is_some())
        };
        let copies: Vec<Option<Arc<Held>>> = jobs.iter().map(stamped).collect();

        let sent = self.moment();
        let queries = jobs
            .iter()
            .zip(&copies)
            .map(|(job, copy)| self.query(job, copy.as_deref(), errand, sent));
        let Some(answers) = self.look_up(queries.collect()).await else {
            return self.without_store(jobs, errand);
        };

        let (mut offers, mut missing) = (Vec::new(), Vec::new());
        for ((job, copy), mut answer) in jobs.into_iter().zip(copies).zip(answers) {
            match copy {
                Some(held) if held.is_stamped_with(&answer.tokens) => {
                    held.prove(sent);
                    if errand.accepts(&held.life, sent) {
                        job.ticket.land(Ok(held));
                        continue;
                    }
                }
                Some(held) => self.local.remove(&held),
                None => {}
            }
            answer.tokens.truncate(job.guards.len());
            match answer.value {
                Some(stored) => offers.push(Offer {
                    job,
                    tokens: answer.tokens,
                    stored,
                }),
                None => missing.push(job),
            }
        }
        missing.extend(self.adopt(offers, sent, errand).await);
        self.contend(missing, errand).await;
    }

    /// Asks for the value too, unless the local copy will probably do.
    fn query(&self, job: &Job, copy: Option<&Held>, errand: Errand, now: Moment) -> Query {
        let likely = copy.is_some_and(|held| {
            errand.accepts(&held.life, now) && held.is_quiet(&self.local.counters)
        });
        let wanted = !likely && self.graph[job.key()].local_only.is_none();
        Query {
            guards: [&job.guards[..], copy.map_or(&[], |held| &held.tags)].concat(),
            value: wanted.then(|| self.place(job.key(), &job.guards[0])),
        }
    }

    /// Lands each job whose stored value was valid at `sent`, and returns the others.
    pub(super) async fn adopt(
        self: &Arc<Self>,
        offers: Vec<Offer>,
        sent: Moment,
        errand: Errand,
    ) -> Vec<Job> {
        let (mut rejected, mut tagged) = (Vec::new(), Vec::new());
        for mut offer in offers {
            offer.job.rejected = Some(mark(&offer.stored.bytes).to_vec());
            match Envelope::open(&offer.stored.bytes) {
                Some((envelope, _)) if !envelope.tags.is_empty() => {
                    self.tag_hints
                        .insert(offer.job.ticket.entry.clone(), envelope.tags[..].into());
                    // All guards again: had the store failed over since, only the epoch would show it.
                    let guards = [&offer.job.guards[..], &envelope.tags].concat();
                    tagged.push((
                        offer,
                        Query {
                            guards,
                            value: None,
                        },
                    ));
                }
                _ => rejected.extend(self.adopt_one(offer, sent, errand)),
            }
        }
        let (offers, queries): (Vec<_>, _) = tagged.into_iter().unzip();
        let mut answers = self.look_up(queries).await.into_iter().flatten();
        for offer in offers {
            let tokens = answers
                .next()
                .map(|answer| answer.tokens)
                .unwrap_or_default();
            rejected.extend(self.adopt_one(Offer { tokens, ..offer }, sent, errand));
        }
        rejected
    }

    fn adopt_one(&self, offer: Offer, sent: Moment, errand: Errand) -> Option<Job> {
        match self.decode(&offer, sent, errand) {
            Some(held) => {
                // One that has expired is kept too, as a stand-in.
                self.local.insert(&held);
                if !errand.accepts(&held.life, sent) {
                    offer.job.ticket.carry(held);
                    return Some(offer.job);
                }
                offer.job.ticket.land(Ok(held));
                None
            }
            None => Some(offer.job),
        }
    }

    fn decode(
        &self,
        Offer {
            job,
            tokens,
            stored,
        }: &Offer,
        sent: Moment,
        errand: Errand,
    ) -> Option<Arc<Held>> {
        let (entry, key) = (&job.ticket.entry, &self.graph[job.key()]);
        let undecodable = || {
            // The codec's error is left out, since it may quote the value.
            tracing::warn!(
                key = key.name,
                "a stored value cannot be decoded; loading it again"
            );
            self.meter.undecodable();
            None
        };
        let Some((envelope, body)) = Envelope::open(&stored.bytes) else {
            return undecodable();
        };
        let left = envelope
            .expires
            .saturating_sub(stored.now)
            .min(envelope.life)
            .min(key.policy.ttl);
        let over = stored.now.saturating_sub(envelope.expires);
        let life = Lifetime::new(&key.policy, sent.time, left, over, envelope.life);
        let current = envelope.stamp.len() == job.guards.len() + envelope.tags.len()
            && envelope
                .stamp
                .iter()
                .copied()
                .map(Some)
                .eq(tokens.iter().copied());
        // A second copy of a value that is due for reloading would forget its failures.
        let held_already = || {
            self.local.entry(entry).is_some_and(|held| {
                held.is_stamped_with(tokens)
                    && (held.fill == Some(envelope.fill) || held.life.expires > life.expires)
            })
        };
        if !current
            || sent.time >= life.stale_until
            || !errand.accepts(&life, sent) && held_already()
        {
            return None;
        }
        let Ok(value) = self.code.decode(job.key(), body, self.settings.codec) else {
            return undecodable();
        };
        let guarded = Guarded {
            counters: &self.local.counters,
            guards: &job.guards,
            tags: envelope.tags,
            stamp: Some(envelope.stamp),
        };
        let mut held = Held::new(entry.clone(), value.value, value.size, life, sent, guarded);
        held.fill = Some(envelope.fill);
        Some(Arc::new(held))
    }

    /// Lands `jobs` with what is held or what the provider says.
    pub(super) fn without_store(self: &Arc<Self>, jobs: Vec<Job>, errand: Errand) {
        let usable = |job: &Job| match errand {
            Errand::Read { need, .. } => self
                .local
                .entry(&job.ticket.entry)
                .filter(|held| need.start.time < held.life.expires && self.satisfies(held, need)),
            Errand::Refresh { .. } => None,
        };
        let mut loads = Vec::new();
        for job in jobs {
            match usable(&job) {
                Some(held) => job.ticket.land(Ok(held)),
                None => loads.push(self.unstamped(job)),
            }
        }
        self.start_loads(loads, errand);
    }
}
