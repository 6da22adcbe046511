//! The tokens that a load is stamped with. They are all taken before its provider runs.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use super::Loader;
use super::fetch::Miss;
use crate::backend::Reading;
use crate::freshness::{Guard, Moment, NoTokens, Tick};
use crate::graph::KeyIx;
use crate::protocol::name::Name;
use crate::protocol::token::Token;

/// This is far longer than a lease, because renewals can queue behind a large value or batch.
const LIFE_WHILE_LOADING: Duration = Duration::from_secs(60);

/// The tokens that were taken before a load.
pub(super) struct EarlyTokens {
    /// One for each of the miss's guards.
    pub stamp: Vec<Arc<Guard>>,
    pub churn: Vec<(Name, Arc<Guard>)>,
    /// Those of the tags that the entry had last time.
    pub tags: HashMap<Name, Arc<Guard>>,
}

/// The tokens of a miss that has yet to claim its lease.
pub(super) struct Taken {
    /// The token that the claim offers the entry's own guard, which `tokens` then lacks.
    offer: Option<Token>,
    tokens: EarlyTokens,
    /// All tokens were current at this tick.
    proof: Tick,
    /// Whether the store was asked for the own guard's token just now.
    pub is_ensured: bool,
}

/// What a miss's lookup saw, its churn guards, and the tags that its entry had last time.
type Wanted = (Reading, Vec<Name>, Arc<[Name]>);

impl Taken {
    fn stamp(&self) -> impl Iterator<Item = Token> {
        let known = self.tokens.stamp.iter().filter_map(|guard| guard.token());
        self.offer.into_iter().chain(known)
    }

    pub fn own_token(&self) -> Token {
        self.stamp().next().unwrap_or(Token(0))
    }

    pub fn digest(&self) -> Token {
        Token::digest(&Vec::from_iter(self.stamp()))
    }

    pub fn creates(&self) -> bool {
        self.offer.is_some()
    }

    /// For a claim that was sent after `since`, and has been won if it made an offer.
    pub fn into_tokens(mut self, loader: &Loader, miss: &Miss, since: Moment) -> EarlyTokens {
        let accepted = |token| (loader.freshness).on_read(&miss.guards[0], Some(token), since);
        self.tokens.stamp.splice(..0, self.offer.and_then(accepted));
        self.tokens
    }

    pub fn into_reading(self) -> Reading {
        let guards = self.tokens.stamp.into_iter().map(Some).collect();
        let proof = self.proof;
        Reading { guards, proof }
    }
}

impl Loader {
    /// A guard gets the rest of its life when the value's is known, so a failed load or a short-lived
    /// value leaves little behind. The epoch must have it all before the load, since its life is
    /// also that of this build's registration.
    pub(super) fn life_while_loading(&self, key: KeyIx, guard: &Name) -> Duration {
        let life = self.cx.timings(key).guard_life;
        match guard.is_epoch() {
            true => life,
            false => life.min(LIFE_WHILE_LOADING),
        }
    }

    /// The store is not asked for a shared guard that the lookup has seen, if that is known to outlive
    /// the load. Where none is left to ask for, the claim makes the entry's own guard and saves a
    /// round trip. `alone` says that no claim will follow.
    pub(super) async fn take_tokens(
        &self,
        key: KeyIx,
        misses: &mut [Miss],
        since: Moment,
        alone: bool,
    ) -> Result<Vec<Taken>, NoTokens> {
        let (graph, life) = (self.cx.graph, |name: &Name| {
            self.life_while_loading(key, name)
        });
        let lasts = |name: &Name, guard: &Arc<Guard>| {
            guard.lives_until(since.time + life(name))
                && !(self.freshness).may_be_invalidated(std::slice::from_ref(guard))
        };
        let seen = |miss: &mut Miss| {
            let (guards, proof) = (Vec::new(), since.tick);
            let mut seen = miss.seen.take().unwrap_or(Reading { guards, proof });
            seen.guards.resize(miss.guards.len(), None);
            for (name, guard) in miss.guards.iter().zip(&mut seen.guards).skip(1) {
                guard.take_if(|it| !lasts(name, it));
            }
            let entry = miss.entry();
            (
                seen,
                entry.churn_guards(graph),
                self.tags.last(&graph[key], entry),
            )
        };
        let all: Vec<_> = misses.iter_mut().map(seen).collect();

        let mut wanted = Vec::new();
        for (miss, (seen, churn, tags)) in misses.iter().zip(&all) {
            let shared = miss.guards.iter().zip(&seen.guards).skip(1);
            let unknown = shared.filter_map(|(name, seen)| seen.is_none().then_some(name));
            wanted.extend(unknown.chain(churn).chain(&**tags));
        }
        let is_ensured = alone || !wanted.is_empty();
        let epoch = Name::epoch();
        if is_ensured {
            // A failover since the lookup may have brought a token back, and only the epoch shows that.
            wanted.push(&epoch);
            wanted.extend(misses.iter().map(|miss| &miss.guards[0]));
        }
        let wanted = Vec::from_iter(wanted.into_iter().map(|name| (name, life(name))));
        let ensured = self.backend.ensure(wanted, since).await?;

        let paired = |name: &Name| Some((name.clone(), Arc::clone(ensured.get(name)?)));
        let take = |(miss, (seen, churn, tags)): (&Miss, Wanted)| {
            let pairs = miss.guards.iter().zip(seen.guards);
            let mut guards = pairs.map(|(name, seen)| ensured.get(name).cloned().or(seen));
            let own = guards.next()?;
            // This load is about to give the entry a value.
            own.iter().for_each(|own| _ = own.take_is_new());
            Some(Taken {
                offer: own.is_none().then(|| self.cx.tokens.next()),
                tokens: EarlyTokens {
                    stamp: own
                        .into_iter()
                        .map(Some)
                        .chain(guards)
                        .collect::<Option<_>>()?,
                    churn: churn.iter().map(paired).collect::<Option<_>>()?,
                    tags: tags.iter().map(paired).collect::<Option<_>>()?,
                },
                proof: seen.proof,
                is_ensured,
            })
        };
        let taken: Option<_> = misses.iter().zip(all).map(take).collect();
        taken.ok_or(NoTokens::Unanswered)
    }
}
