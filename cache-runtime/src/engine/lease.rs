//! A flight's second step: take the tokens, and then the lease or its holder's value.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use super::Engine;
use super::fetch::{Errand, Job, Offer};
use super::load::{Leased, Loading};
use crate::local::Moment;
use crate::protocol::name::Name;
use crate::protocol::token::Token;
use crate::store::{Claim, Claimed, LEASE, Lease};

/// Far longer than a lease, as renewals queue behind a large value or batch on its way to the store.
const LIFE_WHILE_LOADING: Duration = Duration::from_secs(60);
const FIRST_POLL: Duration = Duration::from_millis(10);
const LAST_POLL: Duration = Duration::from_millis(250);
/// A flight that invalidations have set back this often stops waiting for others, and loads.
const MAX_SETBACKS: u32 = 3;

/// The tokens taken before a load.
pub(super) struct Basis {
    /// Of the job's guards.
    pub stamp: Vec<Token>,
    pub churn: Vec<(Name, Token)>,
    /// Of the tags that the entry had last time.
    pub early_tags: HashMap<Name, Token>,
}

/// What a job has been through while it waits.
#[derive(Default)]
struct History {
    stamp: Option<Token>,
    setbacks: u32,
}

impl Engine {
    /// Sees to it that `jobs` land. Leases are held only while loading and never while waiting, so
    /// overlapping batches cannot deadlock.
    pub(super) async fn contend(self: &Arc<Self>, mut jobs: Vec<Job>, errand: Errand) {
        let Some((key, spans)) = jobs
            .first()
            .map(|job| (&self.graph[job.key()], self.spans[job.key().0]))
        else {
            return;
        };
        let waiter = self
            .waiters
            .listen(jobs.iter().map(|job| job.guards[0].hashed()).collect());
        let give_up = self.clock.now() + spans.patience + LEASE;
        let mut histories: HashMap<Name, History> = HashMap::default();
        let (mut won, mut poll, mut hurried) = (Vec::new(), FIRST_POLL, false);
        while !jobs.is_empty() {
            let sent = self.moment();
            let Some(bases) = self.take_tokens(&jobs).await else {
                break;
            };
            let mut claimants = Vec::new();
            for (job, basis) in std::mem::take(&mut jobs).into_iter().zip(bases) {
                let history = histories.entry(job.guards[0].clone()).or_default();
                let stamp = Token::digest(&basis.stamp);
                history.setbacks += u32::from(
                    history
                        .stamp
                        .replace(stamp)
                        .is_some_and(|last| last != stamp),
                );
                let alone = key.local_only.is_some()
                    || history.setbacks >= MAX_SETBACKS
                    || sent.time >= give_up;
                match alone {
                    true => won.push(Loading {
                        job,
                        since: sent,
                        basis: Some(basis),
                        leased: None,
                    }),
                    false => claimants.push((job, basis)),
                }
            }

            let round = self.claim(claimants, sent, errand).await;
            won.extend(round.won);
            // Those that can claim again do so at once, so that a batch stays one provider call.
            let wait = round.again.is_empty() || hurried;
            hurried = !wait;
            jobs.extend(round.again);
            jobs.extend(round.busy);
            if wait {
                self.start_loads(std::mem::take(&mut won), errand);
            }
            if wait && !jobs.is_empty() {
                waiter.wait(poll).await;
                poll = (poll * 2).min(LAST_POLL);
            }
        }
        self.start_loads(won, errand);
        self.without_store(jobs, errand);
    }

    async fn take_tokens(&self, jobs: &[Job]) -> Option<Vec<Basis>> {
        let extras = |job: &Job| {
            let (entry, key) = (&job.ticket.entry, &self.graph[job.key()]);
            let hint = self
                .tag_hints
                .get(entry)
                .filter(|_| !key.tag_guards.is_empty());
            (entry.churn_guards(self.graph), hint.unwrap_or_default())
        };
        let extras: Vec<(Vec<Name>, Arc<[Name]>)> = jobs.iter().map(extras).collect();
        let wanted = jobs.iter().zip(&extras).flat_map(|(job, (churn, hints))| {
            let shared = self.spans[job.key().0].guard_life;
            // The entry gets its whole life with its value, so a failed load leaves little behind.
            let own = match self.graph[job.key()].local_only {
                Some(_) => shared,
                None => shared.min(LIFE_WHILE_LOADING),
            };
            let rest = job.guards[1..].iter().chain(churn).chain(&**hints);
            std::iter::once((&job.guards[0], own)).chain(rest.map(move |name| (name, shared)))
        });
        let tokens = self.ensure(wanted.collect()).await?;
        let paired = |name: &Name| Some((name.clone(), *tokens.get(name)?));
        let basis = |(job, (churn, hints)): (&Job, &(Vec<Name>, Arc<[Name]>))| {
            Some(Basis {
                stamp: job
                    .guards
                    .iter()
                    .map(|name| tokens.get(name).copied())
                    .collect::<Option<_>>()?,
                churn: churn.iter().map(paired).collect::<Option<_>>()?,
                early_tags: hints.iter().map(paired).collect::<Option<_>>()?,
            })
        };
        jobs.iter().zip(&extras).map(basis).collect()
    }

    /// The token of each guard, asking for each once.
    pub(super) async fn ensure(
        &self,
        guards: Vec<(&Name, Duration)>,
    ) -> Option<HashMap<Name, Token>> {
        let distinct: HashMap<&Name, Duration> = guards.into_iter().collect();
        let guards: Vec<(Name, Duration)> = distinct
            .into_iter()
            .map(|(name, life)| (name.clone(), life))
            .collect();
        if guards.is_empty() {
            return Some(HashMap::default());
        }
        let tokens = self.ask(|| self.store.ensure(&guards)).await.ok()?;
        Some(
            guards
                .into_iter()
                .map(|(name, _)| name)
                .zip(tokens)
                .collect(),
        )
    }

    async fn claim(
        self: &Arc<Self>,
        claimants: Vec<(Job, Basis)>,
        since: Moment,
        errand: Errand,
    ) -> Round {
        let mut round = Round::default();
        if claimants.is_empty() {
            return round;
        }
        let claim = |(job, basis): &(Job, Basis)| Claim {
            lease: Lease {
                place: self.place(job.key(), &job.guards[0]),
                token: basis.stamp[0],
                stamp: Token::digest(&basis.stamp),
                owner: self.mint.next(),
            },
            rejected: job.rejected.clone(),
        };
        let claims: Vec<Claim> = claimants.iter().map(claim).collect();
        let asked = self.clock.now();
        let mut replies = self
            .ask(|| self.store.claim(&claims))
            .await
            .into_iter()
            .flatten();
        let mut offers = Vec::new();
        for ((job, basis), Claim { lease, .. }) in claimants.into_iter().zip(claims) {
            match replies.next() {
                Some(Claimed::Won(store_time)) => {
                    let leased = Some(Leased {
                        lease,
                        asked,
                        store_time,
                    });
                    round.won.push(Loading {
                        job,
                        since,
                        basis: Some(basis),
                        leased,
                    });
                }
                Some(Claimed::Filled(stored)) => {
                    offers.push(Offer {
                        job,
                        tokens: basis.stamp.into_iter().map(Some).collect(),
                        stored,
                    });
                }
                Some(Claimed::Busy | Claimed::Overtaken) => round.busy.push(job),
                // Leases only save work; the stamp is good without one.
                None => round.won.push(Loading {
                    job,
                    since,
                    basis: Some(basis),
                    leased: None,
                }),
            }
        }
        round.again = self.adopt(offers, since, errand).await;
        round
    }
}

#[derive(Default)]
struct Round {
    won: Vec<Loading>,
    /// They were offered a value of no use, and have yet to ask for the lease.
    again: Vec<Job>,
    busy: Vec<Job>,
}
