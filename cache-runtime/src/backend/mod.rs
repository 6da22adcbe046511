//! The store as the other components see it: behind a breaker, with reads that share requests and
//! deletes that wait out an outage. It tells [`Freshness`] of all that it learns.
//!
//! Only the cache's own tasks may use it. A caller's runtime may stand still, or have no timers.

mod builds;
mod clash;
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

use self::builds::Builds;
use self::lookup::Lookups;
use self::outage::{FIRST_PROBE, LAST_PROBE, Outage};
use self::waiters::Waiters;
use crate::Error;
use crate::clock::{Activity, AtomicTime};
use crate::context::Context;
use crate::freshness::{Freshness, Guard, Moment, NoTokens};
use crate::protocol::build::Registration;
use crate::protocol::event::Announced;
use crate::protocol::name::Name;
use crate::protocol::notice::Notice;
use crate::protocol::token::Token;
use crate::store::{Ensured, Finish, Notices, Reply, Store, StoreError};

const QUIET_AFTER_REFUSAL: Duration = Duration::from_secs(10);

/// Whether other processes are told of a delete, and of which events with it.
pub(crate) type Broadcast<'a> = Option<&'a [Announced]>;

/// A guard, the record of its token, and how long it must live from now.
pub(crate) type Extension = (Name, Arc<Guard>, Duration);

pub(crate) struct Backend {
    cx: Arc<Context>,
    pub freshness: Arc<Freshness>,
    /// Use it directly only for what must go around the breaker, such as an operator's inspection.
    pub store: Arc<dyn Store>,
    pub outage: Outage,
    pub lease_waiters: Waiters,
    /// Whether other builds are told of this one.
    pub is_registered: bool,
    /// Marked by the first subscriber.
    pub wants_notices: Activity,
    builds: Builds,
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
        let build = Registration::new(cx.graph, cx.settings.origin);
        let (builds, reads) = (Builds::new(build.id), !cx.providers.is_absent());
        let is_registered = reads && store.register(build);
        let notices = match store.probe().await {
            Ok(()) if cx.settings.listens => store.subscribe().await.ok(),
            Ok(()) => None,
            Err(denied @ StoreError::Denied(_)) => return Err(Error::config(denied)),
            Err(error) => {
                outage.begin(&error);
                None
            }
        };
        let backend = Self {
            cx: Arc::clone(cx),
            freshness: Arc::clone(freshness),
            store,
            outage,
            lease_waiters: Waiters::default(),
            is_registered,
            wants_notices: Activity::default(),
            builds,
            lookups: Lookups::default(),
            reads: Activity::default(),
            first_subscription: Mutex::new(notices),
            origin: cx.tokens.next(),
            draining: Default::default(),
            next_refusal_log: AtomicTime::default(),
        };
        if is_registered {
            backend.join_builds().await?;
        }
        Ok(backend)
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
            if !matches!(error, StoreError::Refused(_) | StoreError::Full(_)) {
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
    ) -> Result<HashMap<Name, Arc<Guard>>, NoTokens> {
        let mut guards = longest_lives(guards.into_iter());
        // After a failover, the new epoch must be known before an old token is believed again.
        guards.sort_by_key(|(name, _)| !name.is_epoch());
        if guards.is_empty() {
            return Ok(HashMap::default());
        }
        let replies = self.ask(|store| store.ensure(&guards)).await?;
        let record = |((name, _), reply): ((Name, _), Ensured)| {
            let guard = self.freshness.on_read(&name, Some(reply.token), sent)?;
            guard.on_ensured(sent.time + reply.life, reply.is_new);
            Some((name, guard))
        };
        let records: Option<_> = guards.into_iter().zip(replies).map(record).collect();
        records.ok_or(NoTokens::Unanswered)
    }

    /// Extends those of `guards` that might expire sooner. If it fails, that only causes misses.
    pub async fn extend(&self, mut guards: Vec<Extension>) {
        let now = self.cx.clock.now();
        guards.retain(|(_, guard, life)| {
            !guard.lives_until(now + *life)
                && !(self.freshness).may_be_invalidated(std::slice::from_ref(guard))
        });
        let wanted = longest_lives(guards.iter().map(|(name, _, life)| (name, *life)));
        if wanted.is_empty() {
            return;
        }
        let replies = self.ask(|store| store.ensure(&wanted)).await;
        let names = wanted.iter().map(|(name, _)| name);
        let replies = HashMap::from_iter(names.zip(replies.unwrap_or_default()));
        for (name, guard, _) in &guards {
            if let Some(reply) = replies
                .get(name)
                .filter(|it| Some(it.token) == guard.token())
            {
                guard.on_ensured(now + reply.life, false);
            }
        }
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
        let is_empty = guards.is_empty() && events.is_empty();
        // An event for which our graph names nothing must still learn of other builds.
        if is_empty && (broadcast.is_none() || !self.is_registered) {
            return Arc::new(tokio::time::Instant::now().into());
        }
        if let Some(deferred) = self.outage.try_defer(guards, events) {
            return deferred;
        }
        let notices =
            |events| Notice::invalidation(self.cx.graph, self.origin, guards, events, false);
        let notices = broadcast.filter(|_| !is_empty).map(notices);
        match self.send(guards, &notices.unwrap_or_default()).await {
            Ok(()) => self.outage.applied_now(),
            Err(error) => self.outage.begin_and_defer(&error, guards, events),
        }
    }

    async fn send(&self, guards: &[Name], notices: &[Vec<u8>]) -> Result<(), StoreError> {
        let asked = self.freshness.moment().tick;
        let builds = self.store.invalidate(guards, notices).await?;
        self.learn(builds, asked).await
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
        let sent = async {
            let Some((guards, notices)) = self.outage.start_drain(self.origin) else {
                return Ok(());
            };
            self.send(&guards, &notices).await?;
            // The queue was planned without the edges of builds that we have learnt of since.
            let builds = self.builds_learnt_since(self.outage.began_at());
            let wide = Vec::from_iter(builds.iter().flat_map(|build| build.widest_guards()));
            if !wide.is_empty() {
                let notices = Notice::invalidation(self.cx.graph, self.origin, &wide, &[], false);
                self.send(&wide, &notices).await?;
            }
            Ok(())
        };
        self.outage.end_drain(sent.await);
    }
}

/// Each name once.
fn longest_lives<'a>(guards: impl Iterator<Item = (&'a Name, Duration)>) -> Vec<(Name, Duration)> {
    let mut distinct = HashMap::<&Name, Duration>::default();
    for (name, life) in guards {
        let longest = distinct.entry(name).or_default();
        *longest = life.max(*longest);
    }
    Vec::from_iter(
        distinct
            .into_iter()
            .map(|(name, life)| (name.clone(), life)),
    )
}

impl From<StoreError> for NoTokens {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Full(_) => Self::Full,
            _ => Self::Unanswered,
        }
    }
}
