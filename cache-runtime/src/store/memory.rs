//! The store in this process: bounded, expiring, and with the behaviour of the Redis scripts.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt, stream};
use parking_lot::Mutex;
use quick_cache::Weighter;
use tokio::sync::broadcast;

use super::{
    Claim, Claimed, Finish, Found, FoundEntry, LEASE, Lease, Notices, Outcome, Place, Reply, Shape,
    Store, Stored,
};
use crate::Error;
use crate::clock::{Alarm, Clock, Time};
use crate::protocol::envelope::mark;
use crate::protocol::name::{Name, Owner};
use crate::protocol::token::{Mint, Token};

pub(crate) const DEFAULT_CAPACITY: u64 = 256 << 20;
const RECORD_OVERHEAD: usize = 256;
const NOTICE_BACKLOG: usize = 4096;
/// Where a one-time token's record keeps its bytes.
const ONCE: Shape = Shape(0);

pub(crate) struct MemoryStore {
    records: Mutex<Records>,
    notices: broadcast::Sender<Vec<u8>>,
    alarm: Alarm,
    clock: Clock,
    mint: Mint,
}

type Records = quick_cache::unsync::Cache<Name, Record, ByWeight>;

#[derive(Clone)]
struct Record {
    token: Token,
    expires: Time,
    values: Vec<(Shape, Arc<Vec<u8>>)>,
    leases: Vec<(Shape, Holder)>,
}

#[derive(Clone, Copy)]
struct Holder {
    stamp: Token,
    /// None while all may load.
    owner: Option<Token>,
    until: Time,
    awaited: bool,
}

impl MemoryStore {
    pub fn new(capacity: u64) -> Result<Self, Error> {
        Ok(Self {
            records: Mutex::new(Records::with_weighter(capacity, ByWeight)),
            notices: broadcast::Sender::new(NOTICE_BACKLOG),
            alarm: Alarm::new(),
            clock: Clock::new(),
            mint: Mint::new()?,
        })
    }

    fn live<'a>(&self, records: &'a Records, name: &Name) -> Option<&'a Record> {
        records
            .get(name)
            .filter(|record| self.clock.now() < record.expires)
    }

    fn new_record(&self) -> Record {
        let token = self.mint.next();
        Record {
            token,
            expires: Time::START,
            values: Vec::new(),
            leases: Vec::new(),
        }
    }

    fn save(&self, records: &mut Records, name: &Name, mut record: Record, life: Duration) {
        record.expires = record.expires.max(self.clock.now() + life);
        self.alarm.set(record.expires);
        records.insert(name.clone(), record);
    }

    fn stored(&self, bytes: &Arc<Vec<u8>>) -> Stored {
        Stored {
            bytes: Arc::clone(bytes),
            now: self.clock.now().since(Time::START),
        }
    }

    /// Changes the entry's record, if it still has the lease's token.
    fn update<T>(
        &self,
        lease: &Lease,
        life: Duration,
        change: impl FnOnce(&mut Record) -> T,
    ) -> Option<T> {
        let mut records = self.records.lock();
        let name = &lease.place.entry;
        let mut record = self
            .live(&records, name)
            .filter(|record| record.token == lease.token)?
            .clone();
        let answer = change(&mut record);
        self.save(&mut records, name, record, life);
        Some(answer)
    }

    fn claim_in(&self, record: &mut Record, Claim { lease, rejected }: &Claim) -> Claimed {
        let (shape, now) = (lease.place.shape, self.clock.now());
        if let Some(bytes) =
            field(&record.values, shape).filter(|bytes| Some(mark(bytes)) != rejected.as_deref())
        {
            return Claimed::Filled(self.stored(bytes));
        }
        let holder = field(&record.leases, shape)
            .filter(|held| held.stamp == lease.stamp && now < held.until);
        match holder.copied() {
            Some(
                holder @ Holder {
                    owner: Some(owner), ..
                },
            ) if owner != lease.owner => {
                set(
                    &mut record.leases,
                    shape,
                    Some(Holder {
                        awaited: true,
                        ..holder
                    }),
                );
                return Claimed::Busy;
            }
            Some(_) => {}
            None => {
                let holder = Holder {
                    stamp: lease.stamp,
                    owner: Some(lease.owner),
                    until: now + LEASE,
                    awaited: false,
                };
                set(&mut record.leases, shape, Some(holder));
            }
        }
        Claimed::Won(now.since(Time::START))
    }

    fn finish_in(&self, record: &mut Record, load: &Finish) {
        let (lease, shape) = (&load.lease, load.lease.place.shape);
        let Some(holder) = field(&record.leases, shape)
            .copied()
            .filter(|held| held.stamp == lease.stamp)
        else {
            return;
        };
        let mut next = None;
        match &load.outcome {
            Outcome::Value(bytes) => set(&mut record.values, shape, Some(Arc::clone(bytes))),
            Outcome::Unstorable | Outcome::Provisional => {
                if matches!(load.outcome, Outcome::Unstorable) {
                    set(&mut record.values, shape, None);
                }
                next = Some(Holder {
                    owner: None,
                    until: self.clock.now() + LEASE,
                    awaited: false,
                    ..holder
                });
            }
            Outcome::Failed => {}
        }
        if holder.owner.is_none_or(|owner| owner == lease.owner) {
            set(&mut record.leases, shape, next);
        }
        if holder.awaited {
            self.publish(&load.notice);
        }
    }

    fn publish(&self, notice: &[u8]) {
        // It fails only if nobody listens.
        let _ = self.notices.send(notice.to_vec());
    }

    /// Removes what `doomed` selects, and counts it.
    pub fn remove(&self, doomed: impl Fn(&Name) -> bool) -> u64 {
        let mut records = self.records.lock();
        let now = self.clock.now();
        let count = records
            .iter()
            .filter(|(name, record)| now < record.expires && doomed(name))
            .count();
        records.retain(|name, _| !doomed(name));
        count as u64
    }
}

fn answer<'a, T: Send + 'a>(value: T) -> Reply<'a, T> {
    ready(Ok(value)).boxed()
}

impl Store for MemoryStore {
    fn read<'a>(&'a self, guards: &'a [Name], places: &'a [Place]) -> Reply<'a, Found> {
        let records = self.records.lock();
        let entry = |place: &Place| {
            let record = self.live(&records, &place.entry);
            let value = record.and_then(|record| field(&record.values, place.shape));
            FoundEntry {
                token: record.map(|record| record.token),
                value: value.map(|bytes| self.stored(bytes)),
            }
        };
        answer(Found {
            tokens: guards
                .iter()
                .map(|name| Some(self.live(&records, name)?.token))
                .collect(),
            entries: places.iter().map(entry).collect(),
        })
    }

    fn ensure<'a>(&'a self, guards: &'a [(Name, Duration)]) -> Reply<'a, Vec<Token>> {
        let mut records = self.records.lock();
        let ensure = |(name, life): &(Name, Duration)| {
            let record = self
                .live(&records, name)
                .cloned()
                .unwrap_or_else(|| self.new_record());
            let token = record.token;
            self.save(&mut records, name, record, *life);
            token
        };
        answer(guards.iter().map(ensure).collect())
    }

    fn claim<'a>(&'a self, claims: &'a [Claim]) -> Reply<'a, Vec<Claimed>> {
        let claim =
            |claim: &Claim| self.update(&claim.lease, LEASE, |record| self.claim_in(record, claim));
        answer(
            claims
                .iter()
                .map(|each| claim(each).unwrap_or(Claimed::Overtaken))
                .collect(),
        )
    }

    fn renew<'a>(&'a self, leases: &'a [Lease]) -> Reply<'a, ()> {
        for lease in leases {
            self.update(lease, LEASE, |record| {
                let own = record
                    .leases
                    .iter_mut()
                    .filter(|(_, held)| held.owner == Some(lease.owner));
                own.for_each(|(_, held)| held.until = self.clock.now() + LEASE);
            });
        }
        answer(())
    }

    fn finish<'a>(&'a self, loads: &'a [Finish]) -> Reply<'a, Vec<bool>> {
        let finish = |load: &Finish| {
            self.update(&load.lease, load.life, |record| {
                self.finish_in(record, load)
            })
        };
        answer(loads.iter().map(|load| finish(load).is_some()).collect())
    }

    fn invalidate<'a>(&'a self, guards: &'a [Name], notices: &'a [Vec<u8>]) -> Reply<'a, ()> {
        // Under one lock, so their order cannot be seen.
        let mut records = self.records.lock();
        guards.iter().for_each(|name| drop(records.remove(name)));
        drop(records);
        notices.iter().for_each(|notice| self.publish(notice));
        answer(())
    }

    fn put_once<'a>(&'a self, name: &'a Name, bytes: &'a [u8], life: Duration) -> Reply<'a, ()> {
        let record = Record {
            values: vec![(ONCE, Arc::new(bytes.to_vec()))],
            ..self.new_record()
        };
        let mut records = self.records.lock();
        self.save(&mut records, name, record, life);
        let refusal =
            || super::StoreError::Refused("the value does not fit the memory store".into());
        ready(records.peek(name).map(drop).ok_or_else(refusal)).boxed()
    }

    fn take_once<'a>(&'a self, name: &'a Name) -> Reply<'a, Option<Vec<u8>>> {
        let record = self
            .records
            .lock()
            .remove(name)
            .filter(|(_, record)| self.clock.now() < record.expires);
        answer(record.and_then(|(_, record)| Some(field(&record.values, ONCE)?.to_vec())))
    }

    fn purge<'a>(&'a self, owner: &'a Owner) -> Reply<'a, u64> {
        answer(self.remove(|name| owner.owns(name.text())))
    }

    #[cfg(feature = "testing")]
    fn names(&self) -> Reply<'_, Vec<Name>> {
        answer(self.records.lock().iter().map(|it| it.0.clone()).collect())
    }

    fn probe(&self) -> Reply<'_, ()> {
        answer(())
    }

    fn subscribe(&self) -> Reply<'_, Notices> {
        let next = |mut notices: broadcast::Receiver<_>| async move {
            Some((notices.recv().await.ok()?, notices))
        };
        answer(stream::unfold(self.notices.subscribe(), next).boxed())
    }

    fn maintain(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            loop {
                self.alarm.ring(&self.clock).await;
                self.records
                    .lock()
                    .retain(|_, record| self.alarm.keeps(self.clock.now(), record.expires));
            }
        })
    }
}

fn field<T>(fields: &[(Shape, T)], shape: Shape) -> Option<&T> {
    Some(&fields.iter().find(|(own, _)| *own == shape)?.1)
}

fn set<T>(fields: &mut Vec<(Shape, T)>, shape: Shape, value: Option<T>) {
    fields.retain(|(own, _)| *own != shape);
    fields.extend(value.map(|value| (shape, value)));
}

#[derive(Clone)]
struct ByWeight;

impl Weighter<Name, Record> for ByWeight {
    fn weight(&self, name: &Name, record: &Record) -> u64 {
        let values: usize = record.values.iter().map(|(_, bytes)| bytes.len()).sum();
        (RECORD_OVERHEAD + name.text().len() + values) as u64
    }
}
