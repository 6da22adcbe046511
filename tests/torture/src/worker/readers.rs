//! Tasks that read, and record what they got.

use std::future::poll_fn;
use std::ops::Deref;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use cache_runtime::Error;
use fastrand::Rng;
use tokio::time::timeout;

use super::Worker;
use super::provider::Planted;
use crate::cache::{DayId, NoteId, PageId, UserId, keys};
use crate::model::NOTES_IN_FOLDER;
use crate::{Entry, Key, Outcome, Profile, Read, Span, Tenant, Time, Value};

/// Room for a derived key to wait out several dead holders' leases, on a busy machine.
const HANG: Duration = Duration::from_secs(20);

/// How a call went.
struct Observed<T> {
    /// `None` if it hung.
    result: Option<Result<T, Error>>,
    span: Span,
    immediate: bool,
    breaker_open: bool,
}

impl Worker {
    /// Keeps a few of a tenant's entries hot, and now and then changes one for another. Other
    /// profiles read its notes at random instead, and any other entry now and then.
    pub(super) async fn scan(self: Arc<Self>, tenant: Tenant, burst: u32, mut rng: Rng) {
        let pick = |rng: &mut Rng| Key::ALL[rng.usize(..Key::ALL.len() - 1)].pick(tenant, rng);
        let mut entries = [(); 3].map(|()| pick(&mut rng));
        let notes = u16::from(self.profile.folders()) * NOTES_IN_FOLDER;
        while self.rest(&mut rng, 10).await {
            if let Some(entry) = entries.get_mut(rng.usize(..40)) {
                *entry = pick(&mut rng);
            }
            // Reads in an outage never wait and are promised least, so they must not crowd the count.
            let in_outage = if self.profile == Profile::Hot {
                burst.div_ceil(10)
            } else {
                1
            };
            for (count, entry) in (0..burst).zip(entries.into_iter().cycle()) {
                if count >= in_outage && self.is_breaker_open() {
                    break;
                }
                let entry = match self.profile {
                    Profile::Hot => entry,
                    _ if rng.u8(..20) == 0 => pick(&mut rng),
                    _ => Key::Notes.entry(tenant, rng.u16(..notes)),
                };
                self.read(entry, false).await;
            }
        }
    }

    /// Makes the reads that go to the store.
    pub(super) async fn probe(self: Arc<Self>, mut rng: Rng) {
        while self.rest(&mut rng, 12).await {
            let tenant = Tenant::pick(&mut rng);
            let entry = Key::ALL[rng.usize(..Key::ALL.len())].pick(tenant, &mut rng);
            match rng.u8(..10) {
                0 => self.read_many(&mut rng).await,
                // A caller that goes away must not harm those who joined its flight.
                1 => drop(timeout(Duration::ZERO, self.get(entry, true)).await),
                2 | 3 => self.read(Key::Rights.pick(tenant, &mut rng), false).await,
                _ => self.read(entry, true).await,
            }
        }
    }

    pub(super) async fn read(&self, entry: Entry, fresh: bool) {
        let observed = self.observe(self.get(entry, fresh)).await;
        self.record(entry, fresh, &observed, Value::clone);
    }

    async fn read_many(&self, rng: &mut Rng) {
        let entries = [(); 5].map(|()| Key::Availability.pick(Tenant::pick(rng), rng));
        let ids = entries.map(|entry| (self.org(entry.tenant).clone(), DayId(entry.param.into())));
        let observed = (self.observe(self.cache.get_many::<keys::Availability>(&ids))).await;
        for (at, entry) in entries.into_iter().enumerate() {
            self.record(entry, false, &observed, |values| Value::clone(&values[at]));
        }
    }

    async fn get(&self, entry: Entry, fresh: bool) -> Result<Value, Error> {
        let (cache, org, param) = (&self.cache, self.org(entry.tenant), entry.param.into());
        match entry.key {
            Key::Profile => value(cache.profile(org), fresh).await,
            Key::Inbox => value(cache.inbox(org, &UserId(param)), fresh).await,
            Key::Apps => value(cache.apps(org), fresh).await,
            Key::Summary => value(cache.summary(org, &UserId(param)), fresh).await,
            Key::Matcher => value(cache.matcher(org), fresh).await,
            Key::Availability => value(cache.availability(org, &DayId(param)), fresh).await,
            Key::Search => value(cache.search(org, &PageId(param)), fresh).await,
            Key::Digest => value(cache.digest(org, &PageId(param)), fresh).await,
            Key::Rates => value(cache.rates(org), fresh).await,
            Key::Quote => value(cache.quote(org), fresh).await,
            Key::Notes => value(cache.notes(org, &NoteId(param)), fresh).await,
            Key::Rights => value(cache.rights(org, &UserId(param)), fresh).await,
        }
    }

    async fn observe<T>(&self, call: impl Future<Output = Result<T, Error>>) -> Observed<T> {
        let (mut call, mut polls) = (pin!(call), 0);
        let counted = poll_fn(|context| {
            polls += 1;
            call.as_mut().poll(context)
        });
        let start = Time::now();
        self.look_at_breaker();
        let result = timeout(HANG, counted).await.ok();
        self.look_at_breaker();
        Observed {
            result,
            span: Span::since(start),
            immediate: polls == 1,
            breaker_open: self.seen_open.load(SeqCst) >= start.0,
        }
    }

    /// Far cheaper than `stats()`.
    fn is_breaker_open(&self) -> bool {
        cache_runtime::plumbing::untyped(self.cache.handle()).is_breaker_open()
    }

    fn look_at_breaker(&self) {
        if self.is_breaker_open() {
            self.seen_open.fetch_max(Time::now().0, SeqCst);
        }
    }

    fn record<T>(
        &self,
        entry: Entry,
        fresh: bool,
        call: &Observed<T>,
        value: impl Fn(&T) -> Value,
    ) {
        let outcome = match &call.result {
            Some(Ok(got)) => Outcome::Got(value(got)),
            Some(Err(Error::Provider { source, .. })) if source.is::<Planted>() => {
                Outcome::PlantedFailure
            }
            Some(Err(error)) => Outcome::Failed(error.to_string()),
            None => Outcome::Hung,
        };
        self.recorder.read(&Read {
            entry,
            span: call.span,
            fresh,
            immediate: call.immediate,
            breaker_open: call.breaker_open,
            outcome,
        });
    }
}

async fn value<K>(read: cache_runtime::Read<'_, K>, fresh: bool) -> Result<Value, Error>
where
    K: cache_runtime::Key + Deref<Target = Value>,
{
    let read = if fresh { read.fresh() } else { read };
    Ok(Value::clone(&*read.await?))
}
