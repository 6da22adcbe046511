//! A flight's last step: stamp the provider's value, store it, and hand it out.

use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use super::Engine;
use super::code::Produced;
use super::load::{Leased, Loading};
use super::lookup::Query;
use super::reader::Served;
use crate::Error;
use crate::graph::KeyIx;
use crate::id::EntryId;
use crate::local::{Guarded, Held, Lifetime, Standing};

use crate::protocol::envelope::Envelope;
use crate::protocol::name::Name;
use crate::protocol::notice::Notice;
use crate::protocol::token::Token;
use crate::store::{Finish, Outcome};

const MAX_TAGS: usize = 128;

/// A provider's value, with what it was made from.
pub(super) struct Made {
    produced: Produced,
    sources: Arc<[Served]>,
    /// The guards of its own tags.
    tags: Vec<Name>,
    standing: Standing,
}

impl Leased {
    pub fn finish(&self, outcome: Outcome, life: Duration) -> Finish {
        let notice = Notice::release(&self.lease.place.entry);
        Finish {
            lease: self.lease.clone(),
            outcome,
            life,
            notice,
        }
    }
}

impl Engine {
    pub(super) fn made(
        &self,
        entry: &EntryId,
        produced: Produced,
        sources: Arc<[Served]>,
    ) -> Result<Made, Error> {
        let key = &self.graph[entry.key];
        let mut tags = HashSet::default();
        for (name, value) in &produced.caching.tags {
            let id = key.tags.iter().find(|id| self.graph[**id].name == *name);
            let id = id.ok_or(Error::UndeclaredTag {
                key: key.name,
                id: name,
            })?;
            value.check_len(name)?;
            tags.extend(entry.tag_guards(self.graph, *id, value));
        }
        let all_tags = tags
            .iter()
            .chain(sources.iter().flat_map(|source| &source.held.tags));
        let count = all_tags
            .filter_map(Name::tag_segment)
            .collect::<HashSet<_>>()
            .len();
        if count > MAX_TAGS {
            tracing::warn!(
                key = key.name,
                count,
                limit = MAX_TAGS,
                "a value has too many tags, and is not cached"
            );
        }
        let from_uncached = sources
            .iter()
            .any(|source| source.held.standing != Standing::Cached);
        let standing = if sources.iter().any(|source| source.stand_in) {
            Standing::FromStandIn
        } else if count > MAX_TAGS || produced.caching.declined || from_uncached {
            Standing::Uncached
        } else {
            Standing::Cached
        };
        let tags = tags
            .into_iter()
            .filter(|_| standing == Standing::Cached)
            .collect();
        Ok(Made {
            produced,
            sources,
            tags,
            standing,
        })
    }

    pub(super) async fn keep(
        self: &Arc<Self>,
        key: KeyIx,
        loads: &[Loading],
        mut made: Vec<Made>,
    ) -> Vec<Arc<Held>> {
        let late_tags = self.take_tag_tokens(key, loads, &mut made).await;
        let mut finishes = Vec::new();
        let mut values = Vec::new();
        for (loading, made) in loads.iter().zip(made) {
            let (held, finish) = self.stamp(loading, made, late_tags.as_ref());
            finishes.extend(finish);
            values.push(Arc::new(held));
        }
        let mut current = self.finish(finishes).await.into_iter();
        for (loading, held) in loads.iter().zip(&values) {
            let overtaken = loading.leased.is_some() && current.next() == Some(false);
            if held.standing == Standing::Cached && !overtaken {
                self.local.insert(held);
            } else if let Some(old) = self
                .local
                .entry(&held.entry)
                .filter(|_| held.standing == Standing::Uncached)
            {
                // The provider has answered, so its last answer must not stand in any more.
                self.local.remove(&old);
            }
        }
        values
    }

    /// Ends leases, and tells for each whether its entry is still current, if the store answers.
    pub(super) async fn finish(&self, loads: Vec<Finish>) -> Vec<bool> {
        if loads.is_empty() {
            return Vec::new();
        }
        let current = self
            .ask(|| self.store.finish(&loads))
            .await
            .unwrap_or_default();
        // A refresh and a read of one entry can wait for each other, and we skip our own notices.
        self.waiters
            .wake(loads.iter().map(|load| load.lease.place.entry.hashed()));
        current
    }

    /// Takes the tokens of tags that were not known before the load. They vouch for a value only
    /// if the churn guard, which is deleted before any tag, is unchanged after they were taken.
    async fn take_tag_tokens(
        self: &Arc<Self>,
        key: KeyIx,
        loads: &[Loading],
        made: &mut [Made],
    ) -> Option<HashMap<Name, Token>> {
        let mut doubtful = Vec::new();
        for (loading, made) in loads
            .iter()
            .zip(made)
            .filter(|(_, made)| !made.tags.is_empty())
        {
            self.tag_hints
                .insert(loading.job.ticket.entry.clone(), made.tags[..].into());
            let basis = loading.basis.as_ref();
            let basis = basis.filter(|basis| {
                made.tags
                    .iter()
                    .any(|tag| !basis.early_tags.contains_key(tag))
            });
            doubtful.extend(basis.map(|basis| (basis, made)));
        }
        let life = self.spans[key.0].guard_life;
        let tags = doubtful
            .iter()
            .flat_map(|(_, made)| &made.tags)
            .map(|tag| (tag, life))
            .collect();
        let tokens = self.ensure(tags).await?;

        let churn = doubtful.iter().map(|(basis, _)| Query {
            guards: basis.churn.iter().map(|(name, _)| name.clone()).collect(),
            value: None,
        });
        let answers = self.look_up(churn.collect::<Vec<_>>()).await?;
        for ((basis, made), answer) in doubtful.into_iter().zip(answers) {
            if !basis
                .churn
                .iter()
                .map(|(_, token)| Some(*token))
                .eq(answer.tokens)
            {
                made.standing = Standing::Uncached;
            }
        }
        Some(tokens)
    }

    fn stamp(
        &self,
        loading: &Loading,
        made: Made,
        late_tags: Option<&HashMap<Name, Token>>,
    ) -> (Held, Option<Finish>) {
        let Loading {
            job,
            since,
            basis,
            leased,
        } = loading;
        let (key, now) = (&self.graph[job.key()], self.clock.now());
        let ttl = key
            .policy
            .ttl
            .mul_f64(1.0 - key.policy.jitter * fastrand::f64());
        let limits = made
            .sources
            .iter()
            .map(|source| source.held.life.expires.since(now));
        let ttl = limits
            .chain(made.produced.caching.ttl)
            .fold(ttl, Duration::min);
        let life = Lifetime::new(&key.policy, now, ttl, Duration::ZERO, ttl);

        let own = made.tags.iter().map(|tag| {
            let early = basis.as_ref().and_then(|basis| basis.early_tags.get(tag));
            (tag, early.or_else(|| late_tags?.get(tag)).copied())
        });
        let inherited = made
            .sources
            .iter()
            .flat_map(|source| source.held.tag_tokens());
        let tags: HashSet<(&Name, Option<Token>)> = own.chain(inherited).collect();
        let (tags, tag_tokens): (Vec<Name>, Vec<_>) = tags
            .into_iter()
            .map(|(tag, token)| (tag.clone(), token))
            .unzip();
        let stamp = basis.as_ref().and_then(|basis| {
            basis
                .stamp
                .iter()
                .copied()
                .map(Some)
                .chain(tag_tokens)
                .collect()
        });

        let Produced { decoded, bytes, .. } = made.produced;
        let size = key.local_only.unwrap_or(decoded.size);
        let guarded = Guarded {
            counters: &self.local.counters,
            guards: &job.guards,
            tags,
            stamp,
        };
        let mut held = Held::new(
            job.ticket.entry.clone(),
            decoded.value,
            size,
            life,
            *since,
            guarded,
        );
        held.fill = leased.as_ref().map(|leased| leased.lease.owner);
        held.standing = match made.standing {
            Standing::Cached if ttl.is_zero() => Standing::Uncached,
            standing => standing,
        };
        let finish = leased
            .as_ref()
            .map(|leased| self.storable(&held, &bytes, ttl, leased));
        (held, finish)
    }

    fn storable(&self, held: &Held, body: &[u8], ttl: Duration, leased: &Leased) -> Finish {
        let Some(stamp) = held
            .stamp
            .clone()
            .filter(|_| held.standing == Standing::Cached)
        else {
            let outcome = match held.standing {
                Standing::FromStandIn => Outcome::Provisional,
                _ => Outcome::Unstorable,
            };
            return leased.finish(outcome, Duration::ZERO);
        };
        let key = &self.graph[held.entry.key];
        let life = ttl + key.policy.stale_on_error.unwrap_or_default();
        let limit = self.settings.max_value_size;
        if body.len() as u64 > limit {
            tracing::warn!(
                key = key.name,
                bytes = body.len(),
                limit,
                "a value is too large to store"
            );
            return leased.finish(Outcome::Unstorable, life);
        }
        let expires = leased.store_time + held.life.expires.since(leased.asked);
        let envelope = Envelope {
            fill: leased.lease.owner,
            expires,
            life: ttl,
            stamp,
            tags: held.tags.clone(),
        };
        leased.finish(Outcome::Value(Arc::new(envelope.seal(body))), life)
    }
}
