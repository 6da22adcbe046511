//! The store in this process: bounded, expiring, and with the behaviour of the Redis scripts.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, StreamExt, stream};
use parking_lot::Mutex;
use quick_cache::Weighter;
use tokio::sync::{broadcast, watch};

use super::{
    CHURN_LOG, Churn, Claim, Claimed, Ensured, Finish, Found, FoundEntry, LEASE, Lease, Notices,
    Outcome, Place, Reply, Store, Stored, Tracker, Tracking, ValueShape, churn_with_tags,
    with_slack,
};
use crate::Error;
use crate::clock::{Clock, ExpiryTimer, Time};
use crate::protocol::build::BuildId;
use crate::protocol::envelope::mark;
use crate::protocol::name::{Name, Owner};
use crate::protocol::token::{Token, TokenSource};

pub(crate) const DEFAULT_CAPACITY: u64 = 256 << 20;
const RECORD_OVERHEAD: usize = 256;
/// Sizes the eviction history.
const TYPICAL_WEIGHT: u64 = 1024;
const NOTICE_BACKLOG: usize = 4096;
/// Where a one-time token's record keeps its bytes.
const ONCE: ValueShape = ValueShape(0);

pub(crate) struct MemoryStore {
    records: Mutex<Records>,
    notices: broadcast::Sender<Vec<u8>>,
    modes: watch::Sender<Vec<u8>>,
    expiries: ExpiryTimer,
    clock: Clock,
    tokens: TokenSource,
}

type Records = quick_cache::unsync::Cache<Name, Record, ByWeight>;

#[derive(Clone)]
struct Record {
    /// Only a churn guard is kept without one.
    token: Option<Token>,
    log: Vec<u64>,
    expires: Time,
    fields: Vec<(ValueShape, Field)>,
}

/// An entry's value and lease in one format.
#[derive(Clone, Default)]
struct Field {
    value: Option<Arc<Vec<u8>>>,
    holder: Option<Holder>,
}

#[derive(Clone, Copy)]
struct Holder {
    stamp: Token,
    /// There is no owner while all may load.
    owner: Option<Token>,
    until: Time,
    awaited: bool,
}

impl Record {
    fn new(token: Token) -> Self {
        Self {
            token: Some(token),
            log: Vec::new(),
            expires: Time::START,
            fields: Vec::new(),
        }
    }

    fn value(&self, shape: ValueShape) -> Option<&Arc<Vec<u8>>> {
        let (_, field) = self.fields.iter().find(|(own, _)| *own == shape)?;
        field.value.as_ref()
    }

    fn field(&mut self, shape: ValueShape) -> &mut Field {
        let found = self.fields.iter().position(|(own, _)| *own == shape);
        let at = found.unwrap_or(self.fields.len());
        (self.fields).extend(found.is_none().then(|| (shape, Field::default())));
        &mut self.fields[at].1
    }
}

impl MemoryStore {
    pub fn new(capacity: u64) -> Result<Self, Error> {
        let expected = (capacity / TYPICAL_WEIGHT).clamp(1, 1 << 24) as usize;
        Ok(Self {
            records: Mutex::new(Records::with_weighter(expected, capacity, ByWeight)),
            notices: broadcast::Sender::new(NOTICE_BACKLOG),
            modes: watch::Sender::default(),
            expiries: ExpiryTimer::new(),
            clock: Clock::new(),
            tokens: TokenSource::new()?,
        })
    }

    fn live<'a>(&self, records: &'a Records, name: &Name) -> Option<&'a Record> {
        records.get(name).filter(|it| self.clock.now() < it.expires)
    }

    fn save(&self, records: &mut Records, name: &Name, mut record: Record, life: Duration) {
        record.expires = record.expires.max(self.clock.now() + life);
        self.expiries.set(record.expires);
        records.insert(name.clone(), record);
    }

    fn stored(&self, bytes: &Arc<Vec<u8>>) -> Stored {
        let (bytes, now) = (Arc::clone(bytes), self.clock.now().since(Time::START));
        Stored { bytes, now }
    }

    /// Changes the lease's field, if its entry still has the lease's token.
    fn edit<T>(&self, lease: &Lease, life: Duration, f: impl FnOnce(&mut Field) -> T) -> Option<T> {
        let (mut records, name) = (self.records.lock(), &lease.place.entry);
        let record = self.live(&records, name);
        let mut record = record.filter(|it| it.token == Some(lease.token))?.clone();
        let answer = f(record.field(lease.place.shape));
        self.save(&mut records, name, record, life);
        Some(answer)
    }

    fn claim_in(
        &self,
        field: &mut Field,
        Claim {
            lease, rejected, ..
        }: &Claim,
    ) -> Claimed {
        if let Some(bytes) = &field.value
            && Some(mark(bytes)) != rejected.as_deref()
        {
            return Claimed::Filled(self.stored(bytes));
        }
        let now = self.clock.now();
        (field.holder).take_if(|holder| holder.stamp != lease.stamp || now >= holder.until);
        let holder = field.holder.get_or_insert(Holder {
            stamp: lease.stamp,
            owner: Some(lease.owner),
            until: now + LEASE,
            awaited: false,
        });
        if holder.owner.is_some_and(|owner| owner != lease.owner) {
            holder.awaited = true;
            return Claimed::Busy;
        }
        Claimed::Won(now.since(Time::START))
    }

    fn finish_in(&self, field: &mut Field, load: &Finish) {
        let Some(holder) = field.holder.filter(|it| it.stamp == load.lease.stamp) else {
            return;
        };
        match &load.outcome {
            Outcome::Value(bytes) => field.value = Some(Arc::clone(bytes)),
            Outcome::Unstorable => field.value = None,
            Outcome::Provisional | Outcome::Failed => {}
        }
        if holder.owner.is_none_or(|owner| owner == load.lease.owner) {
            let all_may_load = match load.outcome {
                Outcome::Value(_) => false,
                Outcome::Unstorable | Outcome::Provisional => true,
                Outcome::Failed => holder.awaited || holder.owner.is_none(),
            };
            field.holder = all_may_load.then_some(Holder {
                owner: None,
                until: self.clock.now() + LEASE,
                awaited: false,
                ..holder
            });
        }
        if holder.awaited {
            self.publish(&load.notice);
        }
    }

    pub fn publish(&self, notice: &[u8]) {
        // It fails only if nobody listens.
        let _ = self.notices.send(notice.to_vec());
    }

    pub fn has(&self, guard: &Name) -> bool {
        self.live(&self.records.lock(), guard).is_some()
    }

    /// Whether a load has asked for the entry's lease under its present token.
    pub fn was_claimed(&self, entry: &Name) -> bool {
        (self.live(&self.records.lock(), entry)).is_some_and(|it| !it.fields.is_empty())
    }

    pub fn delete(&self, guards: &[Name]) {
        // They go under one lock, so nobody can see their order.
        let mut records = self.records.lock();
        for (name, tags) in churn_with_tags(guards) {
            if let Some(mut record) = self.live(&records, name).cloned() {
                let token = record.token.take().map(|token| token.0);
                record.log.extend(token.into_iter().chain(tags));
                (record.log).drain(..record.log.len().saturating_sub(CHURN_LOG));
                records.insert(name.clone(), record);
            }
        }
        let rest = guards.iter().filter(|name| !name.is_churn());
        rest.for_each(|name| drop(records.remove(name)));
    }

    /// Removes what `doomed` selects, and counts it.
    pub fn remove(&self, doomed: impl Fn(&Name) -> bool) -> u64 {
        let (mut records, now) = (self.records.lock(), self.clock.now());
        let live = records.iter().filter(|(_, record)| now < record.expires);
        let count = live.filter(|(name, _)| doomed(name)).count();
        records.retain(|name, _| !doomed(name));
        count as u64
    }
}

fn answer<'a, T: Send + 'a>(value: T) -> Reply<'a, T> {
    ready(Ok(value)).boxed()
}

/// An item now, and one after each change.
pub(crate) fn changes<T: Send + Sync + 'static>(of: &watch::Sender<T>) -> BoxStream<'static, ()> {
    let mut receiver = of.subscribe();
    receiver.mark_changed();
    let next = |mut receiver: watch::Receiver<T>| async move {
        Some((receiver.changed().await.ok()?, receiver))
    };
    stream::unfold(receiver, next).boxed()
}

impl Store for MemoryStore {
    fn attach(&self, tracker: Arc<dyn Tracker>) {
        tracker.on_connected(Tracking::Needless);
    }

    fn read<'a>(&'a self, guards: &'a [Name], places: &'a [Place]) -> Reply<'a, Found> {
        let records = self.records.lock();
        let token = |name: &Name| self.live(&records, name)?.token;
        let value = |place: &Place| self.live(&records, &place.entry)?.value(place.shape);
        let entry = |place: &Place| FoundEntry {
            token: token(&place.entry),
            value: value(place).map(|bytes| self.stored(bytes)),
        };
        let tokens = guards.iter().map(token).collect();
        let entries = places.iter().map(entry).collect();
        answer(Found { tokens, entries })
    }

    fn ensure<'a>(&'a self, guards: &'a [(Name, Duration)]) -> Reply<'a, Vec<Ensured>> {
        let mut records = self.records.lock();
        let ensure = |(name, life): &(Name, Duration)| {
            let record = self.live(&records, name).cloned();
            let offer = self.tokens.next();
            let mut record = record.unwrap_or_else(|| Record::new(offer));
            let token = *record.token.get_or_insert(offer);
            let (is_new, left) = (token == offer, record.expires.since(self.clock.now()));
            let life = if left < *life {
                with_slack(*life)
            } else {
                left
            };
            self.save(&mut records, name, record, life);
            Ensured {
                token,
                life,
                is_new,
            }
        };
        answer(guards.iter().map(ensure).collect())
    }

    fn claim<'a>(&'a self, claims: &'a [Claim]) -> Reply<'a, Vec<Claimed>> {
        let claim = |claim: &Claim| {
            let (mut records, Lease { place, token, .. }) = (self.records.lock(), &claim.lease);
            if claim.creates && self.live(&records, &place.entry).is_none() {
                self.save(&mut records, &place.entry, Record::new(*token), claim.life);
            }
            drop(records);
            let claimed = self.edit(&claim.lease, claim.life, |field| {
                self.claim_in(field, claim)
            });
            claimed.unwrap_or(Claimed::Overtaken)
        };
        answer(claims.iter().map(claim).collect())
    }

    fn renew<'a>(&'a self, leases: &'a [Lease]) -> Reply<'a, ()> {
        for lease in leases {
            self.edit(lease, LEASE, |Field { holder, .. }| {
                let own = holder.iter_mut().filter(|it| it.owner == Some(lease.owner));
                own.for_each(|holder| holder.until = self.clock.now() + LEASE);
            });
        }
        answer(())
    }

    fn finish<'a>(&'a self, loads: &'a [Finish]) -> Reply<'a, Vec<bool>> {
        let finish = |it: &Finish| self.edit(&it.lease, it.life, |field| self.finish_in(field, it));
        answer(loads.iter().map(|load| finish(load).is_some()).collect())
    }

    fn invalidate<'a>(
        &'a self,
        guards: &'a [Name],
        notices: &'a [Vec<u8>],
    ) -> Reply<'a, Vec<BuildId>> {
        self.delete(guards);
        notices.iter().for_each(|notice| self.publish(notice));
        answer(Vec::new())
    }

    fn churn<'a>(&'a self, guards: &'a [Name]) -> Reply<'a, Vec<Churn>> {
        let records = self.records.lock();
        let held = |record: &Record| Churn {
            token: record.token,
            log: record.log.clone(),
        };
        let churn = |name| self.live(&records, name).map(held).unwrap_or_default();
        answer(guards.iter().map(churn).collect())
    }

    fn put_once<'a>(&'a self, name: &'a Name, bytes: &'a [u8], life: Duration) -> Reply<'a, ()> {
        let (mut record, mut records) = (Record::new(self.tokens.next()), self.records.lock());
        record.field(ONCE).value = Some(Arc::new(bytes.to_vec()));
        self.save(&mut records, name, record, life);
        let refusal =
            || super::StoreError::Refused("the value does not fit the memory store".into());
        ready(records.peek(name).map(drop).ok_or_else(refusal)).boxed()
    }

    fn take_once<'a>(&'a self, name: &'a Name) -> Reply<'a, Option<Vec<u8>>> {
        let record = self.records.lock().remove(name);
        let record = record.filter(|(_, record)| self.clock.now() < record.expires);
        answer(record.and_then(|(_, record)| Some(record.value(ONCE)?.to_vec())))
    }

    fn purge<'a>(&'a self, owner: &'a Owner) -> Reply<'a, u64> {
        answer(self.remove(|name| owner.owns(name.text())))
    }

    fn modes(&self) -> Reply<'_, Vec<u8>> {
        answer(self.modes.borrow().clone())
    }

    fn replace_modes<'a>(&'a self, old: &'a [u8], new: &'a [u8]) -> Reply<'a, bool> {
        answer(self.modes.send_if_modified(|held| {
            let is_unchanged = held == old;
            if is_unchanged {
                *held = new.to_vec();
            }
            is_unchanged
        }))
    }

    fn mode_changes(&self) -> BoxStream<'static, ()> {
        changes(&self.modes)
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
                self.expiries.wait(&self.clock).await;
                let (mut records, now) = (self.records.lock(), self.clock.now());
                records.retain(|_, record| self.expiries.keeps(now, record.expires));
            }
        })
    }
}

#[derive(Clone)]
struct ByWeight;

impl Weighter<Name, Record> for ByWeight {
    fn weight(&self, name: &Name, record: &Record) -> u64 {
        let values = record.fields.iter().flat_map(|(_, field)| &field.value);
        let values: usize = values.map(|bytes| bytes.len()).sum();
        (RECORD_OVERHEAD + name.text().len() + values + size_of_val(&*record.log)) as u64
    }
}
