//! The store as the other components see it: behind a breaker, with reads that share requests and
//! deletes that wait out an outage. It tells [`Freshness`] of all that it learns.
//!
//! Only the cache's own tasks may use it. A caller's runtime may stand still, or have no timers.

mod heartbeat;
mod lookup;
mod notices;
mod outage;
mod waiters;

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;

pub(crate) use lookup::{Query, Reading};
pub(crate) use outage::AppliedAt;
pub(crate) use waiters::Waiter;

use self::lookup::Lookups;
use self::outage::{FIRST_PROBE, LAST_PROBE, Outage};
use self::waiters::Waiters;
use crate::Error;
use crate::clock::{Activity, AtomicTime};
use crate::context::Context;
use crate::freshness::{Freshness, Guard, Moment};
use crate::protocol::event::Announced;
use crate::protocol::name::Name;
use crate::protocol::notice::Notice;
use crate::protocol::token::Token;
use crate::store::{Ensured, Finish, Notices, Reply, Store, StoreError};

const QUIET_AFTER_REFUSAL: Duration = Duration::from_secs(10);

/// Whether other processes are told of a delete, and of which events with it.
pub(crate) type Broadcast<'a> = Option<&'a [Announced]>;

pub(crate) struct Backend {
    cx: Arc<Context>,
    pub freshness: Arc<Freshness>,
    /// Use it directly only for what must go around the breaker, such as an operator's inspection.
    pub store: Arc<dyn Store>,
    pub outage: Outage,
    pub lease_waiters: Waiters,
    lookups: Lookups,
    reads: Activity,
    /// It is made in `connect`, so that a new cache misses no notice. `listen` takes it.
    first_subscription: Mutex<Option<Notices>>,
    /// Names this process in notices.
    origin: Token,
    /// Held while the deferred invalidations are being sent.
    draining: tokio::sync::Mutex<()>,
    next_refusal_log: AtomicTime,
}

impl Backend {
    /// It fails if the store denies us, and not if it is merely away.
    pub async fn connect(
        cx: &Arc<Context>,
        freshness: &Arc<Freshness>,
        store: Arc<dyn Store>,
    ) -> Result<Self, Error> {
        store.attach(Arc::clone(freshness) as _);
        let outage = Outage::new(cx.graph, freshness, cx.settings.store_timeout);
        let notices = match store.probe().await {
            Ok(()) => store.subscribe().await.ok(),
            Err(denied @ StoreError::Denied(_)) => return Err(Error::config(denied)),
            Err(error) => {
                outage.begin(&error);
                None
            }
        };
        Ok(Self {
            cx: Arc::clone(cx),
            freshness: Arc::clone(freshness),
            store,
            outage,
            lease_waiters: Waiters::default(),
            lookups: Lookups::default(),
            reads: Activity::default(),
            first_subscription: Mutex::new(notices),
            origin: cx.tokens.next(),
            draining: Default::default(),
            next_refusal_log: AtomicTime::default(),
        })
    }

    /// Sends a request that a read can do without, unless the breaker is open.
    pub async fn ask<'a, T>(
        &'a self,
        request: impl FnOnce(&'a dyn Store) -> Reply<'a, T>,
    ) -> Result<T, StoreError> {
        if self.outage.is_open() {
            return Err(StoreError::Unreachable("it has stopped answering".into()));
        }
        request(&*self.store).await.inspect_err(|error| {
            let now = self.cx.clock.now();
            if !matches!(error, StoreError::Refused(_)) {
                self.outage.begin(error);
            } else if self.next_refusal_log.claim(now, now + QUIET_AFTER_REFUSAL) {
                tracing::warn!(%error, "the store refused a request; values may go uncached");
            }
        })
    }

    /// The token of each guard, which then lives at least as long as asked. Missing ones are made.
    pub async fn ensure(
        &self,
        guards: Vec<(&Name, Duration)>,
        sent: Moment,
    ) -> Option<HashMap<Name, Arc<Guard>>> {
        let distinct: HashMap<&Name, Duration> = guards.into_iter().collect();
        let owned = |(name, life): (&Name, Duration)| (name.clone(), life);
        let mut guards: Vec<_> = distinct.into_iter().map(owned).collect();
        // After a failover, the new epoch must be known before an old token is believed again.
        guards.sort_by_key(|(name, _)| !name.is_epoch());
        if guards.is_empty() {
            return Some(HashMap::default());
        }
        let replies = self.ask(|store| store.ensure(&guards)).await.ok()?;
        let record = |((name, _), reply): ((Name, _), Ensured)| {
            let guard = self.freshness.on_read(&name, Some(reply.token), sent)?;
            guard.on_ensured(sent.time + reply.life, reply.is_new);
            Some((name, guard))
        };
        guards.into_iter().zip(replies).map(record).collect()
    }

    /// Ends leases, and tells for each whether its entry is still current, if the store answers.
    pub async fn finish(&self, loads: &[Finish]) -> Vec<bool> {
        if loads.is_empty() {
            return Vec::new();
        }
        let current = self.ask(|store| store.finish(loads)).await;
        // A refresh and a read of one entry can wait for each other, and we skip our own notices.
        let entries = loads.iter().map(|load| load.lease.place.entry.hashed());
        self.lease_waiters.wake(entries);
        current.unwrap_or_default()
    }

    /// Invalidates `guards` in this process, and deletes them in the store now or after the outage.
    pub async fn delete(&self, guards: &[Name], broadcast: Broadcast<'_>) -> AppliedAt {
        let hashes = || guards.iter().map(Name::hashed);
        // The first report keeps old copies from being served while the store is slow. The second is
        // the one that counts: a check answered before the delete may have renewed their trust.
        self.freshness.on_guards_changed(hashes());
        let applied = self.send_or_defer(guards, broadcast).await;
        self.freshness.on_guards_changed(hashes());
        self.lease_waiters.wake(hashes());
        if !applied.initialized() {
            self.cx.tasks.supervisor.watch_for_idleness();
        }
        applied
    }

    async fn send_or_defer(&self, guards: &[Name], broadcast: Broadcast<'_>) -> AppliedAt {
        let events = broadcast.unwrap_or_default();
        if guards.is_empty() && events.is_empty() {
            return Arc::new(tokio::time::Instant::now().into());
        }
        if let Some(deferred) = self.outage.try_defer(guards, events) {
            return deferred;
        }
        let notices =
            |events| Notice::invalidation(self.cx.graph, self.origin, guards, events, false);
        let notices = broadcast.map(notices).unwrap_or_default();
        match self.store.invalidate(guards, &notices).await {
            Ok(()) => self.outage.applied_now(),
            Err(error) => self.outage.begin_and_defer(&error, guards, events),
        }
    }

    /// Ends each outage as soon as the store answers again. It runs for ever.
    pub async fn recover(self: Arc<Self>) {
        loop {
            self.outage.opened().await;
            let mut pause = FIRST_PROBE;
            while self.outage.is_open() {
                self.cx.meter.mark_dirty();
                tokio::time::sleep(pause).await;
                pause = (pause * 2).min(LAST_PROBE);
                if self.store.probe().await.is_ok() {
                    self.drain().await;
                    self.cx.meter.mark_dirty();
                }
            }
        }
    }

    /// Tries once to send the deferred invalidations.
    pub async fn drain(&self) {
        let _draining = self.draining.lock().await;
        let sent = match self.outage.start_drain(self.origin) {
            Some((guards, notices)) => self.store.invalidate(&guards, &notices).await,
            None => Ok(()),
        };
        self.outage.end_drain(sent);
    }
}
