//! The second step of a miss: take the tokens, and then the lease or its holder's value.
//!
//! Leases only save work. A stamp is good without one, so whoever cannot get one in time just loads.

use std::collections::VecDeque;
use std::iter::{from_fn, once};
use std::sync::Arc;
use std::time::Duration;

use super::demand::Demand;
use super::fetch::{Candidate, Miss};
use super::tokens::{EarlyTokens, Taken};
use super::{FetchReason, Loader};
use crate::Error;
use crate::backend::Waiter;
use crate::clock::Time;
use crate::context::{Slot, Work};
use crate::freshness::{Moment, NoTokens, Verdict};
use crate::graph::KeyIx;
use crate::protocol::envelope::StoreTime;
use crate::store::{Claim, Claimed, LEASE, Lease};

const FIRST_POLL: Duration = Duration::from_millis(10);
const LAST_POLL: Duration = Duration::from_millis(250);
/// A miss that invalidations have set back this often stops waiting for others, and loads.
const MAX_SETBACKS: u32 = 3;

/// Rounds of claims without a pause. The first can fail because its token was outdated, and the
/// second because it found a stored value that is of no use.
const ROUNDS_AT_ONCE: usize = 3;

/// A miss that this process loads.
pub(super) struct Load {
    pub miss: Miss,
    /// This is before the tokens were taken, and so before the provider ran.
    pub since: Moment,
    pub tokens: Result<EarlyTokens, NoTokens>,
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
    batch: bool,
    use_store: bool,
    demand: Arc<Demand>,
    /// Those that will claim when they get a slot, and those that have found their lease taken.
    ready: VecDeque<Miss>,
    waiting: Vec<Miss>,
    waiter: Waiter<'a>,
    /// How long to wait for a notice before the waiting ones claim again.
    poll: Duration,
    give_up: Option<Time>,
}

impl<'a> LeaseContest<'a> {
    /// `misses` must not be empty.
    pub fn new(
        loader: &'a Loader,
        misses: Vec<Miss>,
        reason: FetchReason,
        batch: bool,
        use_store: bool,
    ) -> Self {
        let entries = misses.iter().map(|miss| miss.guards[0].hashed()).collect();
        Self {
            loader,
            key: misses[0].entry().key,
            reason,
            batch,
            use_store,
            demand: Arc::clone(&misses[0].flight.flight.demand),
            ready: misses.into(),
            waiting: Vec::new(),
            waiter: loader.backend.lease_waiters.listen(entries),
            poll: FIRST_POLL,
            give_up: None,
        }
    }

    /// The misses that may be loaded now with the slots for their calls, or `None` when no miss is
    /// left. It completes those that another process has loaded meanwhile, or that get no slot.
    pub async fn next_wins(&mut self) -> Option<(Vec<Load>, Vec<Slot>)> {
        let cx = &self.loader.cx;
        if self.ready.is_empty() {
            self.waiting.first()?;
            (self.give_up)
                .get_or_insert(cx.clock.now() + cx.timings(self.key).longest_load + LEASE);
            self.waiter.wait(self.poll).await;
            self.poll = (self.poll * 2).min(LAST_POLL);
            self.ready.extend(self.waiting.drain(..));
        }
        let (calls, slots) = match self.take_slots().await {
            Ok(taken) => taken,
            Err(error) => {
                let all = self.ready.drain(..).chain(self.waiting.drain(..));
                all.for_each(|miss| miss.flight.complete(Err(error.clone())));
                return None;
            }
        };
        let count = if self.batch { self.ready.len() } else { calls };
        let (mut misses, mut won) = (Vec::from_iter(self.ready.drain(..count)), Vec::new());
        // Those that can claim again do so at once, so that a batch stays one provider call.
        for _ in 0..ROUNDS_AT_ONCE {
            if !self.round(&mut misses, &mut won).await {
                break;
            }
        }
        if misses.len() + won.len() < count {
            cx.limits.on_answer(self.key);
        }
        self.waiting.extend(misses);
        Some((won, slots))
    }

    /// How many calls can begin now, with their slots. A load that another load waits for needs no
    /// slot of its own, since the other has one. It still claims its lease only once a provider call
    /// is free.
    async fn take_slots(&self) -> Result<(usize, Vec<Slot>), Error> {
        let take = |work| async move {
            let first = self.loader.slot(work, self.key, &self.demand).await?;
            let more = from_fn(|| self.loader.cx.limits.try_take(work, self.key));
            let calls = if self.batch { 1 } else { self.ready.len() };
            Ok::<_, Error>(Vec::from_iter(once(first).chain(more).take(calls)))
        };
        tokio::select! {
            biased;
            () = self.demand.nested() => Ok((take(Work::Call).await?.len(), Vec::new())),
            slots = take(Work::Load) => slots.map(|slots| (slots.len(), slots)),
        }
    }

    /// Claims each lease once, and leaves in `waiting` the misses that got neither it nor a value.
    /// Tells whether some of those can claim again at once.
    async fn round(&self, waiting: &mut Vec<Miss>, won: &mut Vec<Load>) -> bool {
        let (loader, since) = (self.loader, self.loader.freshness.moment());
        let mut misses = std::mem::take(waiting);
        let has_given_up = self.give_up.is_some_and(|time| since.time >= time);
        let alone = loader.cx.graph[self.key].local_only.is_some() || has_given_up;
        let taken = match self.use_store {
            true => (loader.take_tokens(self.key, &mut misses, since, alone)).await,
            false => Err(NoTokens::Unanswered),
        };
        let taken = match taken {
            Ok(taken) => taken,
            Err(why) => {
                won.extend(
                    misses
                        .into_iter()
                        .flat_map(|it| self.without_store(it, why)),
                );
                return false;
            }
        };
        let load = |miss, taken: Taken, lease| Load {
            tokens: Ok(taken.into_tokens(loader, &miss, since)),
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
                life: loader.life_while_loading(self.key, &miss.guards[0]),
                rejected: miss.rejected.clone(),
            });
            claimants.push((miss, taken));
        }
        if claims.is_empty() {
            return false;
        }

        let asked = loader.cx.clock.now();
        let replies = loader.backend.ask(|store| store.claim(&claims)).await;
        let (replies, why) = match replies {
            Ok(replies) => (replies, NoTokens::Unanswered),
            Err(error) => (Vec::new(), error.into()),
        };
        let (mut replies, mut candidates) = (replies.into_iter(), Vec::new());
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
                    waiting.push(miss);
                }
                None if taken.creates() => won.extend(self.without_store(miss, why)),
                None => won.push(load(miss, taken, None)),
            }
        }
        let mut rejected = loader.adopt(candidates, since, self.reason).await;
        can_claim_again |= !rejected.is_empty();
        // The value may have been useless because a token has changed.
        rejected.iter_mut().for_each(|miss| miss.seen = None);
        waiting.extend(rejected);
        can_claim_again
    }

    /// The failure may have opened the breaker, and then the local copy is trusted for longer.
    /// Otherwise the value is loaded with no stamp.
    fn without_store(&self, miss: Miss, why: NoTokens) -> Option<Load> {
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
            tokens: Err(why),
            lease: None,
        })
    }
}
