//! The second step of a miss: take the tokens, and then the lease or its holder's value.
//!
//! Leases only save work. A stamp is good without one, so whoever cannot get one in time just loads.

use std::convert::Infallible;
use std::time::Duration;

use super::fetch::{Candidate, Miss};
use super::tokens::{EarlyTokens, Taken};
use super::{FetchReason, Loader};
use crate::backend::Waiter;
use crate::clock::Time;
use crate::freshness::{Moment, Verdict};
use crate::graph::KeyIx;
use crate::protocol::envelope::StoreTime;
use crate::store::{Claim, Claimed, LEASE, Lease};

/// Several renewals may be late before the lease lapses.
const RENEW_EVERY: Duration = Duration::from_millis(500);
const FIRST_POLL: Duration = Duration::from_millis(10);
const LAST_POLL: Duration = Duration::from_millis(250);
/// A miss that invalidations have set back this often stops waiting for others, and loads.
const MAX_SETBACKS: u32 = 3;

/// A claim can fail for its token, and the next for a useless value.
const ROUNDS_AT_ONCE: usize = 3;

/// A miss that this process loads.
pub(super) struct Load {
    pub miss: Miss,
    /// This is before the tokens were taken, and so before the provider ran.
    pub since: Moment,
    /// There are none if the store could not be asked.
    pub tokens: Option<EarlyTokens>,
    pub lease: Option<HeldLease>,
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
        for _ in 0..ROUNDS_AT_ONCE {
            if !self.round(&mut won).await {
                break;
            }
        }
        Some(won)
    }

    /// Claims each lease once. Tells whether some miss can claim again at once.
    async fn round(&mut self, won: &mut Vec<Load>) -> bool {
        let (loader, since) = (self.loader, self.loader.freshness.moment());
        let mut misses = std::mem::take(&mut self.waiting);
        let alone = loader.cx.graph[self.key].local_only.is_some() || since.time >= self.give_up;
        let taken = match self.use_store {
            true => {
                loader
                    .take_tokens(self.key, &mut misses, since, alone)
                    .await
            }
            false => None,
        };
        let Some(taken) = taken else {
            won.extend(misses.into_iter().flat_map(|it| self.without_store(it)));
            return false;
        };
        let load = |miss, taken: Taken, lease| Load {
            tokens: Some(taken.into_tokens(loader, &miss, since)),
            miss,
            since,
            lease,
        };
        let (mut claimants, mut claims) = (Vec::new(), Vec::new());
        for (mut miss, taken) in misses.into_iter().zip(taken) {
            let stamp = taken.digest();
            if taken.is_ensured {
                let last = miss.last_stamp.replace(stamp);
                miss.setbacks += u32::from(last.is_some_and(|last| last != stamp));
            }
            if taken.is_ensured && (alone || miss.setbacks >= MAX_SETBACKS) {
                won.push(load(miss, taken, None));
                continue;
            }
            claims.push(Claim {
                lease: Lease {
                    place: loader.place(&miss),
                    token: taken.own_token(),
                    stamp,
                    owner: loader.cx.tokens.next(),
                },
                creates: taken.creates(),
                life: loader.life_while_loading(self.key),
                rejected: miss.rejected.clone(),
            });
            claimants.push((miss, taken));
        }
        if claims.is_empty() {
            return false;
        }

        let asked = loader.cx.clock.now();
        let replies = loader.backend.ask(|store| store.claim(&claims)).await;
        let (mut replies, mut candidates) = (replies.into_iter().flatten(), Vec::new());
        let mut can_claim_again = false;
        for ((miss, taken), Claim { lease, .. }) in claimants.into_iter().zip(claims) {
            match replies.next() {
                Some(Claimed::Won(store_time)) => {
                    let lease = HeldLease {
                        lease,
                        asked,
                        store_time,
                    };
                    won.push(load(miss, taken, Some(lease)));
                }
                Some(Claimed::Filled(stored)) => candidates.push(Candidate {
                    reading: taken.into_reading(),
                    miss,
                    stored,
                }),
                Some(claimed @ (Claimed::Busy | Claimed::Overtaken)) => {
                    can_claim_again |= claimed == Claimed::Overtaken && !taken.is_ensured;
                    self.waiting.push(miss);
                }
                None if taken.creates() => won.extend(self.without_store(miss)),
                None => won.push(load(miss, taken, None)),
            }
        }
        let mut rejected = loader.adopt(candidates, since, self.reason).await;
        can_claim_again |= !rejected.is_empty();
        // The value may have been useless because a token has changed.
        rejected.iter_mut().for_each(|miss| miss.seen = None);
        self.waiting.extend(rejected);
        can_claim_again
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
        loader
            .backend
            .ensure(guards, loader.freshness.moment())
            .await;
    }
}
