//! The second step of a miss: take the tokens, and then the lease or its holder's value.
//!
//! Leases only save work. A stamp is good without one, so whoever cannot get one in time just loads.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use super::fetch::{Candidate, Miss};
use super::{FetchReason, Loader};
use crate::backend::Waiter;
use crate::clock::Time;
use crate::freshness::{Moment, Verdict};
use crate::graph::KeyIx;
use crate::id::EntryId;
use crate::protocol::envelope::StoreTime;
use crate::protocol::name::Name;
use crate::protocol::token::Token;
use crate::store::{Claim, Claimed, LEASE, Lease};

/// This is far longer than a lease, because renewals can queue behind a large value or batch.
const LIFE_WHILE_LOADING: Duration = Duration::from_secs(60);
/// Several renewals may be late before the lease lapses.
const RENEW_EVERY: Duration = Duration::from_millis(500);
const FIRST_POLL: Duration = Duration::from_millis(10);
const LAST_POLL: Duration = Duration::from_millis(250);
/// A miss that invalidations have set back this often stops waiting for others, and loads.
const MAX_SETBACKS: u32 = 3;

/// A miss that this process loads.
pub(super) struct Load {
    pub miss: Miss,
    /// This is before the tokens were taken, and so before the provider ran.
    pub since: Moment,
    /// There are none if the store could not be asked.
    pub tokens: Option<EarlyTokens>,
    pub lease: Option<HeldLease>,
}

/// The tokens that were taken before a load.
pub(super) struct EarlyTokens {
    /// One for each of the miss's guards.
    pub stamp: Vec<Token>,
    pub churn: Vec<(Name, Token)>,
    /// Those of the tags that the entry had last time.
    pub tags: HashMap<Name, Token>,
}

pub(super) struct HeldLease {
    pub lease: Lease,
    /// The claim was sent at `asked` on our clock, and answered at `store_time` on the store's.
    pub asked: Time,
    pub store_time: StoreTime,
}

/// Misses of one key, which compete with other processes for the right to load. Leases are held
/// only while loading and never while waiting, so overlapping batches cannot deadlock.
pub(super) struct LeaseContest<'a> {
    loader: &'a Loader,
    key: KeyIx,
    reason: FetchReason,
    waiting: Vec<Miss>,
    use_store: bool,
    waiter: Waiter<'a>,
    /// How long to wait for a notice before the next round. The first does not wait.
    poll: Option<Duration>,
    give_up: Time,
}

impl<'a> LeaseContest<'a> {
    pub fn new(
        loader: &'a Loader,
        key: KeyIx,
        misses: Vec<Miss>,
        reason: FetchReason,
        use_store: bool,
    ) -> Self {
        let entries = misses.iter().map(|miss| miss.guards[0].hashed()).collect();
        Self {
            loader,
            key,
            reason,
            waiting: misses,
            use_store,
            waiter: loader.backend.lease_waiters.listen(entries),
            poll: None,
            give_up: loader.cx.clock.now() + loader.cx.timings(key).longest_load + LEASE,
        }
    }

    /// The misses that may be loaded now, or `None` when no miss is left. It completes those that
    /// another process has loaded meanwhile.
    pub async fn next_wins(&mut self) -> Option<Vec<Load>> {
        self.waiting.first()?;
        if let Some(poll) = self.poll {
            self.waiter.wait(poll).await;
        }
        self.poll = Some((self.poll).map_or(FIRST_POLL, |poll| (poll * 2).min(LAST_POLL)));
        let mut won = Vec::new();
        // Those that can claim again do so at once, so that a batch stays one provider call.
        if self.round(&mut won).await {
            self.round(&mut won).await;
        }
        Some(won)
    }

    /// Claims each lease once. Tells whether some miss was given a useless value in its place.
    async fn round(&mut self, won: &mut Vec<Load>) -> bool {
        let (loader, since) = (self.loader, self.loader.freshness.moment());
        let misses = std::mem::take(&mut self.waiting);
        let Some(all_tokens) = self.take_tokens(&misses).await else {
            won.extend(misses.into_iter().flat_map(|it| self.without_store(it)));
            return false;
        };
        let load = |miss, tokens, lease| Load {
            miss,
            since,
            tokens: Some(tokens),
            lease,
        };
        let alone = loader.cx.graph[self.key].local_only.is_some() || since.time >= self.give_up;
        let (mut claimants, mut claims) = (Vec::new(), Vec::new());
        for (mut miss, tokens) in misses.into_iter().zip(all_tokens) {
            let stamp = Token::digest(&tokens.stamp);
            let last = miss.last_stamp.replace(stamp);
            miss.setbacks += u32::from(last.is_some_and(|last| last != stamp));
            if alone || miss.setbacks >= MAX_SETBACKS {
                won.push(load(miss, tokens, None));
                continue;
            }
            let lease = Lease {
                place: loader.place(&miss),
                token: tokens.stamp[0],
                stamp,
                owner: loader.cx.tokens.next(),
            };
            let rejected = miss.rejected.clone();
            claims.push(Claim { lease, rejected });
            claimants.push((miss, tokens));
        }
        if claims.is_empty() {
            return false;
        }

        let asked = loader.cx.clock.now();
        let replies = loader.backend.ask(|store| store.claim(&claims)).await;
        let (mut replies, mut candidates) = (replies.into_iter().flatten(), Vec::new());
        for ((miss, tokens), Claim { lease, .. }) in claimants.into_iter().zip(claims) {
            match replies.next() {
                Some(Claimed::Won(store_time)) => {
                    let lease = HeldLease {
                        lease,
                        asked,
                        store_time,
                    };
                    won.push(load(miss, tokens, Some(lease)));
                }
                Some(Claimed::Filled(stored)) => {
                    let tokens = tokens.stamp.into_iter().map(Some).collect();
                    candidates.push(Candidate {
                        miss,
                        tokens,
                        stored,
                    });
                }
                Some(Claimed::Busy | Claimed::Overtaken) => self.waiting.push(miss),
                None => won.push(load(miss, tokens, None)),
            }
        }
        let rejected = loader.adopt(candidates, since, self.reason).await;
        let can_claim_again = !rejected.is_empty();
        self.waiting.extend(rejected);
        can_claim_again
    }

    async fn take_tokens(&self, misses: &[Miss]) -> Option<Vec<EarlyTokens>> {
        let (loader, cx) = (self.use_store.then_some(self.loader)?, &self.loader.cx);
        let (key, shared) = (&cx.graph[self.key], cx.timings(self.key).guard_life);
        // The entry gets its whole life with its value, so a failed load leaves little behind.
        let own = match key.local_only {
            Some(_) => shared,
            None => shared.min(LIFE_WHILE_LOADING),
        };
        let extras = |entry| {
            (
                EntryId::churn_guards(entry, cx.graph),
                loader.tags.last(key, entry),
            )
        };
        let extras: Vec<_> = misses.iter().map(Miss::entry).map(extras).collect();
        let mut wanted = Vec::new();
        for (miss, (churn, tags)) in misses.iter().zip(&extras) {
            let rest = miss.guards[1..].iter().chain(churn).chain(&**tags);
            wanted.push((&miss.guards[0], own));
            wanted.extend(rest.map(|name| (name, shared)));
        }
        let tokens = loader.backend.ensure(wanted).await?;
        let token = |name: &Name| tokens.get(name).copied();
        let paired = |name: &Name| Some((name.clone(), token(name)?));
        let sort = |(miss, (churn, tags)): (&Miss, &(Vec<Name>, Arc<[Name]>))| {
            Some(EarlyTokens {
                stamp: miss.guards.iter().map(token).collect::<Option<_>>()?,
                churn: churn.iter().map(paired).collect::<Option<_>>()?,
                tags: tags.iter().map(paired).collect::<Option<_>>()?,
            })
        };
        misses.iter().zip(&extras).map(sort).collect()
    }

    /// The failure may have opened the breaker, and then the local copy is trusted for longer.
    /// Otherwise the value is loaded with no stamp.
    fn without_store(&self, miss: Miss) -> Option<Load> {
        let (freshness, local) = (&self.loader.freshness, &self.loader.local);
        if let FetchReason::Read(need) = self.reason
            && let Some(copy) = local.peek(miss.entry())
            && freshness.judge(&copy.validity, need) == Verdict::Serve
        {
            miss.flight.complete(Ok(copy));
            return None;
        }
        Some(Load {
            miss,
            since: freshness.moment(),
            tokens: None,
            lease: None,
        })
    }
}

/// Keeps the leases of `loads`, and extends their guards, which must outlive the coming entries.
pub(super) async fn renew(loader: &Loader, key: KeyIx, loads: &[Load]) -> Infallible {
    let life = loader.cx.timings(key).guard_life;
    loop {
        tokio::time::sleep(RENEW_EVERY).await;
        let (mut leases, mut guards) = (Vec::new(), Vec::new());
        for load @ Load { miss, lease, .. } in loads {
            let Some(tokens) = &load.tokens else { continue };
            leases.extend(lease.iter().map(|held| held.lease.clone()));
            // Renewing a lease also extends the entry's own guard.
            let shared = miss.guards.iter().skip(usize::from(lease.is_some()));
            let churn = tokens.churn.iter().map(|(name, _)| name);
            let names = shared.chain(churn).chain(tokens.tags.keys());
            guards.extend(names.map(|name| (name, life)));
        }
        if !leases.is_empty() {
            let _ = loader.backend.ask(|store| store.renew(&leases)).await;
        }
        loader.backend.ensure(guards).await;
    }
}
