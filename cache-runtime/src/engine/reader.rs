//! One caller's read: which values it may take, and what it does while it has none.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;

use super::Engine;
use super::fetch::Errand;
use super::flight::{Flight, Ticket};
use crate::Error;
use crate::clock::Time;
use crate::id::EntryId;
use crate::local::{Held, Moment, Standing};
use crate::meter::Count;

/// How soon a reader whose `soft_timeout` found no stand-in looks again.
const STAND_IN_POLL: Duration = Duration::from_millis(50);

#[derive(Debug, Clone, Copy)]
pub(crate) struct Demand {
    /// Take only what the store confirms after this read has started.
    pub fresh: bool,
    /// Use the key's batch provider, if it has one.
    pub batch: bool,
}

/// What a reader will accept.
#[derive(Debug, Clone, Copy)]
pub(super) struct Need {
    pub start: Moment,
    pub fresh: bool,
}

pub(crate) struct Served {
    pub held: Arc<Held>,
    pub stand_in: bool,
}

impl Engine {
    /// A ticket to reload `held`, for the first caller to find it due.
    pub(super) fn claim_refresh(self: &Arc<Self>, held: &Arc<Held>, now: Time) -> Option<Ticket> {
        let due = now >= held.life.refresh_at && held.standing == Standing::Cached;
        (due && !self.tasks.is_closing() && held.begin_refresh(now))
            .then(|| Ticket::unlisted(self, held))
    }

    pub(super) fn refresh(self: &Arc<Self>, tickets: Vec<Ticket>, batch: bool) {
        if !tickets.is_empty() {
            self.spawn(Arc::clone(self).fetch(tickets, Errand::Refresh { batch }));
        }
    }

    /// Reads entries of one key, and gives them in the same order.
    pub async fn read(
        self: &Arc<Self>,
        entries: &[EntryId],
        demand: Demand,
    ) -> Result<Vec<Served>, Error> {
        // Not held: a read may never be polled again, and its flights count for themselves.
        drop(self.admit()?);
        let need = Need {
            start: self.moment(),
            fresh: demand.fresh,
        };
        let mut reading = Reading {
            engine: self,
            entries,
            need,
            batch: demand.batch,
            served: entries.iter().map(|_| None).collect(),
            due: Vec::new(),
        };
        // A flight that starts after `need` always satisfies it, so this seldom runs thrice.
        while reading.take_local().await {
            reading.await_flights().await?;
        }
        Ok(reading.served.drain(..).flatten().collect())
    }
}

struct Reading<'a> {
    engine: &'a Arc<Engine>,
    entries: &'a [EntryId],
    need: Need,
    batch: bool,
    served: Vec<Option<Served>>,
    /// Refreshes, gathered so that a batch is refreshed as one.
    due: Vec<Ticket>,
}

impl Drop for Reading<'_> {
    fn drop(&mut self) {
        self.engine
            .refresh(std::mem::take(&mut self.due), self.batch);
    }
}

impl Reading<'_> {
    fn missing(&self) -> Vec<usize> {
        (0..self.served.len())
            .filter(|at| self.served[*at].is_none())
            .collect()
    }

    fn serve(&mut self, at: usize, held: Arc<Held>, now: Time) {
        self.due.extend(self.engine.claim_refresh(&held, now));
        self.served[at] = Some(Served {
            stand_in: held.standing == Standing::FromStandIn,
            held,
        });
    }

    fn count_miss(&self, at: usize, stand_in: bool) {
        let (meter, key) = (&self.engine.meter, self.entries[at].key);
        meter.count(key, Count::Miss);
        if stand_in {
            meter.count(key, Count::StandIn);
        }
    }

    /// Takes what needs no flight, and tells whether anything is still missing.
    async fn take_local(&mut self) -> bool {
        let engine = self.engine;
        let mut failing = Vec::new();
        for at in self.missing() {
            let entry = &self.entries[at];
            if !self.need.fresh
                && let Some((held, now)) = engine.use_local(entry.key, &entry.ids)
            {
                engine.local.front.count(entry.key);
                engine.sample(&held);
                self.serve(at, held, now);
            } else if engine.graph[entry.key].policy.stale_on_error.is_some() {
                let now = engine.clock.now();
                let resting =
                    |held: Arc<Held>| now >= held.life.expires && held.is_backing_off(now);
                failing.extend(
                    engine
                        .local
                        .entry(entry)
                        .is_some_and(resting)
                        .then_some((at, None)),
                );
            }
        }
        self.take_stand_ins(failing).await;
        self.served.iter().any(Option::is_none)
    }

    async fn await_flights(&mut self) -> Result<(), Error> {
        let engine = self.engine;
        let errand = Errand::Read {
            need: self.need,
            batch: self.batch,
        };
        let missing = self.missing();
        let (flights, tickets) = engine.board(missing.iter().map(|at| &self.entries[*at]))?;
        if !tickets.is_empty() {
            engine.spawn(Arc::clone(engine).fetch(tickets, errand));
        }
        let mut flights: Vec<(usize, Arc<Flight>)> = missing.into_iter().zip(flights).collect();
        self.wait_softly(&mut flights).await;

        let (mut failed, mut carried) = (Vec::new(), Vec::new());
        for (at, flight) in flights {
            match flight.landing().await {
                Ok(held) if engine.satisfies(&held, self.need) => {
                    if flight.has_loaded() {
                        self.count_miss(at, held.standing == Standing::FromStandIn);
                    } else {
                        engine.meter.count(held.entry.key, Count::StoreHit);
                        engine.sample(&held);
                    }
                    self.serve(at, held, engine.clock.now());
                }
                Ok(_) => {}
                Err(error) => {
                    failed.push((at, error));
                    carried.push((at, flight.stand_in()));
                }
            }
        }
        self.take_stand_ins(carried).await;
        failed.retain(|(at, _)| self.served[*at].is_none());
        failed
            .iter()
            .for_each(|(at, _)| self.count_miss(*at, false));
        failed
            .into_iter()
            .next()
            .map_or(Ok(()), |(_, error)| Err(error))
    }

    /// Leaves each flight that outlasts `soft_timeout` as soon as a stand-in is at hand.
    async fn wait_softly(&mut self, flights: &mut Vec<(usize, Arc<Flight>)>) {
        let policy = self
            .entries
            .first()
            .map(|entry| &self.engine.graph[entry.key].policy);
        let Some(mut patience) = policy.and_then(|policy| policy.soft_timeout) else {
            return;
        };
        loop {
            let all = join_all(flights.iter().map(|(_, flight)| flight.landing()));
            let timer = {
                let _runtime = self.engine.tasks.runtime().enter();
                tokio::time::timeout(patience, all)
            };
            if timer.await.is_ok() {
                return;
            }
            let slow = flights.iter().filter(|(_, flight)| !flight.has_landed());
            let slow = slow.map(|(at, flight)| (*at, flight.stand_in())).collect();
            self.take_stand_ins(slow).await;
            flights.retain(|(at, _)| self.served[*at].is_none());
            patience = STAND_IN_POLL;
        }
    }

    /// Serves expired copies whose guards are intact now, and not merely when the read started.
    /// Each entry comes with the copy that its flight carries, if any.
    async fn take_stand_ins(&mut self, wanted: Vec<(usize, Option<Arc<Held>>)>) {
        let engine = self.engine;
        let candidates = wanted.into_iter().filter_map(|(at, carried)| {
            let entry = &self.entries[at];
            engine.graph[entry.key].policy.stale_on_error?;
            Some((at, engine.local.entry(entry).or(carried)?))
        });
        let candidates: Vec<(usize, Arc<Held>)> = candidates.collect();
        if candidates.is_empty() {
            return;
        }
        let (asked, fresh) = (engine.moment(), self.need.fresh);
        let intact =
            |held: &Held| held.seen() > asked.tick || !fresh && engine.trusts(held, asked.time);
        let doubtful = candidates.iter().filter(|(_, held)| !intact(held));
        let doubtful: Vec<_> = doubtful.map(|(_, held)| Arc::clone(held)).collect();
        if !doubtful.is_empty() {
            let checker = Arc::clone(engine);
            let _ = engine
                .spawn(async move { checker.check(&doubtful).await })
                .await;
        }
        let now = engine.clock.now();
        for (at, held) in candidates {
            if now < held.life.stale_until && intact(&held) {
                let stand_in = now >= held.life.expires;
                self.count_miss(at, stand_in);
                self.served[at] = Some(Served { stand_in, held });
            }
        }
    }
}
