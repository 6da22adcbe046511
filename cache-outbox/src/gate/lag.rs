//! Keeps the promise of `max_lag`: it clears a key whenever a commit may have waited too long.
//!
//! The process asks the database itself how old the oldest event is that the cache has yet to get.
//! That is a difference of two of the database's times, so no clocks need agree, and it needs
//! nothing of the relays. Clearing also reaches derived keys and the loads under way.
//!
//! Within three quarters of `max_lag`, each commit is known to be applied or its keys are cleared.
//! The last quarter is for `local_ttl` and for late timers.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use cache_runtime::plumbing::{KeyIx, Untyped, WeakUntyped};
use futures_util::future::join_all;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::supervised;
use crate::db::{Connection, Pool};
use crate::layout::AWAITS_REPEAT;
use crate::meter::Meter;
use crate::{Dialect, Error, SinkName};

/// With this many queued for the cache, it counts as behind, so that a reading's cost has a limit.
const MAX_QUEUED: i64 = 10_000;

/// Watches one database for one cache, until it is dropped.
pub(super) struct LagBound {
    _stop: Option<DropGuard>,
}

impl LagBound {
    /// When it returns, no key has an entry that is staler than its `max_lag`.
    pub async fn start(cache: &Untyped, pool: &Pool) -> Self {
        let keys = cache.graph().keys.iter().enumerate();
        let mut keys = Vec::from_iter(keys.filter_map(|(at, key)| {
            Some(Bounded {
                key: KeyIx(at),
                max_lag: key.policy.max_lag?,
                cleared: None,
                is_behind: false,
            })
        }));
        let Some(shortest) = keys.iter().map(|key| key.max_lag).min() else {
            return Self { _stop: None };
        };
        let watch = Watch {
            cache: cache.downgrade(),
            pool: pool.clone(),
            tick: shortest / 4,
            known: Mutex::default(),
        };
        watch.read().await;
        watch.clear(cache, &mut keys).await;
        let stop = CancellationToken::new();
        let state = (Arc::new(watch), keys, stop.clone());
        supervised::spawn(cache, "max_lag", state, |(watch, keys, stop)| async move {
            // Apart, so that a database which does not answer holds nothing up.
            tokio::select! {
                () = watch.keep_reading() => {}
                () = watch.keep_clearing(keys) => {}
                () = stop.cancelled() => {}
            }
        });
        Self {
            _stop: Some(stop.drop_guard()),
        }
    }
}

#[derive(Clone)]
struct Bounded {
    key: KeyIx,
    max_lag: Duration,
    /// When this process last cleared it.
    cleared: Option<Instant>,
    is_behind: bool,
}

struct Watch {
    cache: WeakUntyped,
    pool: Pool,
    /// How often it decides whether to clear.
    tick: Duration,
    known: Mutex<Known>,
}

#[derive(Clone, Copy, Default)]
struct Known {
    /// The store has had every event that committed before this.
    applied_until: Option<Instant>,
    /// A moment, and the database's time at it.
    clock: Option<(Instant, Duration)>,
    /// The last time in the future that the oldest event had. It stays wrong once it has come.
    wrong_time: Option<i64>,
    is_failing: bool,
}

impl Watch {
    fn known(&self) -> std::sync::MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn keep_reading(&self) {
        loop {
            sleep(self.tick / 2).await;
            self.read().await;
        }
    }

    async fn read(&self) {
        let reading = self.oldest().await;
        let mut known = self.known();
        if let Err(error) = &reading
            && !known.is_failing
        {
            tracing::warn!(%error, "cannot read the outbox's lag; taking it to be behind");
        }
        known.is_failing = reading.is_err();
        if let Ok((asked, now, age)) = reading {
            let applied_until = age.and_then(|age| asked.checked_sub(age));
            known.applied_until = known.applied_until.max(applied_until);
            known.clock = Some((asked, now));
        }
    }

    /// When it asked, the database's time, and the age of the oldest event if that is known.
    async fn oldest(&self) -> Result<(Instant, Duration, Option<Duration>), Error> {
        let mut held = self.pool.acquire_for_step().await?;
        let dialect = held.dialect();
        // A proxy that sends reads to replicas keeps a transaction on the primary.
        if dialect != Dialect::Sqlite {
            held.begin().await?;
        }
        let (now, cache) = (dialect.now(), SinkName::cache().sql());
        let created = dialect.created_or(&i64::MAX.to_string());
        // One statement, so that it misses no event on its way between the tables. No row has
        // committed before the row with the lowest `seq` was created. A repeat waits from when it is due.
        let select = format!(
            "SELECT {now}, (SELECT {created} FROM cache_outbox ORDER BY seq LIMIT 1), MIN(start_ms), COUNT(*)
             FROM (SELECT CASE WHEN error = '{AWAITS_REPEAT}' THEN since_ms
                 ELSE (SELECT created_ms FROM cache_outbox_log l WHERE l.seq = d.seq) END AS start_ms
               FROM cache_outbox_deliveries d WHERE sink = {cache} AND since_ms > 0
                 AND (since_ms <= {now} OR COALESCE(error, '') <> '{AWAITS_REPEAT}')
               LIMIT {MAX_QUEUED}) queued"
        );
        let asked = Instant::now();
        let row = held.fetch(select.into()).await?.pop();
        held.commit().await?;
        let row = row.ok_or(sqlx::Error::RowNotFound)?;
        let (now, is_complete) = (row.number(0)?, row.number(3)? < MAX_QUEUED);
        let times = [row.int(1)?, row.int(2)?].into_iter().flatten();
        // Such a time says nothing of its own row, or of those behind it.
        let mut known = self.known();
        let is_wrong = |time: &i64| *time > now || Some(*time) == known.wrong_time;
        let wrong_time = times.clone().filter(is_wrong).min();
        known.wrong_time = wrong_time;
        let millis = |millis: i64| Duration::from_millis(millis.try_into().unwrap_or(0));
        let age = millis(now.saturating_sub(times.min().unwrap_or(now)));
        let age = (is_complete && wrong_time.is_none()).then_some(age);
        Ok((asked, millis(now), age))
    }

    async fn keep_clearing(&self, mut keys: Vec<Bounded>) {
        loop {
            // First, because the loop may have stood still before it was started again.
            match self.cache.upgrade() {
                Some(cache) => self.clear(&cache, &mut keys).await,
                None => return,
            }
            // All processes tick together by the database's clock, so that many of them empty the
            // cache hardly more often than one.
            let clock = self.known().clock;
            let now = clock.map_or(Duration::ZERO, |(at, time)| time + at.elapsed());
            let past = now.as_micros() % self.tick.as_micros().max(1);
            sleep(self.tick.saturating_sub(Duration::from_micros(past as u64))).await;
        }
    }

    /// Clears the keys that cannot wait for the next tick.
    async fn clear(&self, cache: &Untyped, keys: &mut [Bounded]) {
        let (graph, now, applied_until) =
            (cache.graph(), Instant::now(), self.known().applied_until);
        let mut stale = BTreeSet::new();
        for bounded in keys {
            let patience = (bounded.max_lag / 4 * 3).saturating_sub(self.tick);
            let is_late = |since: Option<Instant>| since.is_none_or(|since| now - since > patience);
            let (key, is_behind) = (graph[bounded.key].name, is_late(applied_until));
            match (
                std::mem::replace(&mut bounded.is_behind, is_behind),
                is_behind,
            ) {
                (false, true) => tracing::warn!(
                    key,
                    "no relay has caught up with the outbox; clearing the key within each `max_lag` until one has"
                ),
                (true, false) => tracing::info!(key, "a relay has caught up with the outbox"),
                _ => {}
            }
            if is_behind && is_late(bounded.cleared) {
                bounded.cleared = Some(now);
                // It would be derived again from stale sources.
                stale.extend(graph.lineage(bounded.key));
            }
        }
        Meter(cache).lag_flushes(stale.len());
        // Each is in force on this process at once, and goes on by itself if Redis is slow.
        let flushes = stale.into_iter().map(|key| cache.flush_key(key));
        drop(timeout(self.tick / 2, join_all(flushes)).await);
    }
}
