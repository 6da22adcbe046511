//! Keeps the gauges of lag and dead letters current, apart from the work that they measure.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::fmt;
use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::task::AbortOnDropHandle;

use crate::db::{Connection, Row};
use crate::outbox::{Core, PATIENCE};
use crate::pace::Pace;
use crate::{Database, Dialect, Error, Outbox, SinkName, layout, meter};

pub(crate) const INTERVAL: Duration = Duration::from_secs(1);
/// A reading takes at most one part in this many of the time, as when a snapshot keeps deleted rows.
const READING_FACTOR: u32 = 30;
/// Counting stops here, so that its cost has a limit.
const MAX_DEAD_LETTERS: u32 = 10_000;

/// A task that keeps the outbox's gauges current until this is dropped. See [`Outbox::monitor`].
#[must_use = "a monitor stops when it is dropped"]
pub struct Monitor {
    _task: AbortOnDropHandle<Infallible>,
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").finish_non_exhaustive()
    }
}

impl<DB: Database> Outbox<DB> {
    /// Publishes the gauges of lag and dead letters once a second, as a relay does, and delivers
    /// nothing. Run one where no relay runs, so that lag is still seen when every relay is gone.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn monitor(&self) -> Monitor {
        let core = self.core.clone().with_patience(PATIENCE);
        let task = tokio::spawn(async move { watch(&core).await });
        Monitor {
            _task: AbortOnDropHandle::new(task),
        }
    }
}

#[derive(Default)]
struct Reading {
    lag: Duration,
    queues: BTreeMap<SinkName, Queue>,
}

struct Queue {
    lag: Duration,
    dead_letters: u32,
}

/// It only reads, so it may be dropped at any point.
pub(crate) async fn watch(core: &Core) -> Infallible {
    let (mut last, mut taken, mut warned) = (Reading::default(), Instant::now(), false);
    let mut pace = Pace::new(INTERVAL, READING_FACTOR);
    loop {
        meter::describe();
        let start = Instant::now();
        // A database that does not answer may be taking events all the same. So until it does, the
        // lags are the most that they can be, and not frozen at a healthy value.
        let mut reading = Box::pin(Reading::take(core, last.queues.keys().cloned().collect()));
        let reading = loop {
            match timeout(INTERVAL, &mut reading).await {
                Ok(reading) => break reading,
                Err(_) => last.publish(core, taken.elapsed()),
            }
        };
        match reading {
            Ok(reading) => {
                // The recorder cannot forget a removed sink's gauges.
                for sink in last
                    .queues
                    .keys()
                    .filter(|sink| !reading.queues.contains_key(sink))
                {
                    core.meter().queue(sink, Duration::ZERO, 0);
                }
                (last, taken, warned) = (reading, Instant::now(), false);
                last.publish(core, Duration::ZERO);
            }
            Err(error) => {
                if !std::mem::replace(&mut warned, true) {
                    tracing::warn!(%error, "cannot measure the outbox's lag; reporting it as rising");
                }
                last.publish(core, taken.elapsed());
            }
        }
        pace.ran(start);
        sleep_until(pace.next()).await;
    }
}

pub(crate) async fn measure_once(core: &Core) -> Result<(), Error> {
    meter::describe();
    Reading::take(core, Vec::new())
        .await?
        .publish(core, Duration::ZERO);
    Ok(())
}

impl Reading {
    /// One statement, unless there are other sinks than `known`.
    async fn take(core: &Core, mut known: Vec<SinkName>) -> Result<Self, Error> {
        let mut held = core.pool.acquire_for_step().await?;
        loop {
            let rows = held.fetch(Self::query(held.dialect(), &known).into()).await;
            let mut reading = Self::default();
            for row in rows.map_err(Error::reading)? {
                let (name, lag, number) = (row.string(0)?, age(row.as_ref())?, row.number(2)?);
                if name.is_empty() {
                    layout::require_version(number)?;
                    reading.lag = lag;
                } else {
                    let dead_letters = number.try_into().unwrap_or(MAX_DEAD_LETTERS);
                    reading
                        .queues
                        .insert(name.parse()?, Queue { lag, dead_letters });
                }
            }
            if reading.queues.keys().all(|sink| known.contains(sink)) {
                return Ok(reading);
            }
            known = reading.queues.into_keys().collect();
        }
    }

    /// A row for the outbox, and one for each sink. Each lag comes from the start of an index,
    /// however long the backlog is. The outbox's first rows may have a writer's own, wrong time.
    fn query(dialect: Dialect, known: &[SinkName]) -> String {
        let (now, created) = (dialect.now(), dialect.created());
        let (mut lags, mut dead) = (String::new(), String::new());
        for sink in known.iter().map(SinkName::sql) {
            let of_sink = format!("FROM cache_outbox_deliveries WHERE sink = {sink}");
            lags += &format!(
                " WHEN {sink} THEN {now} - (SELECT since_ms {of_sink} AND since_ms > 0 ORDER BY since_ms LIMIT 1)"
            );
            dead += &format!(
                " WHEN {sink} THEN (SELECT COUNT(*) FROM (SELECT seq {of_sink} AND due_ms IS NULL LIMIT {MAX_DEAD_LETTERS}) dead)"
            );
        }
        format!(
            "SELECT '', (SELECT {now} - MIN(created_ms)
                 FROM (SELECT {created} AS created_ms FROM cache_outbox ORDER BY seq LIMIT 100) oldest),
               (SELECT MAX(version) FROM cache_outbox_layout)
             UNION ALL SELECT name, CASE name WHEN '' THEN 0{lags} END, CASE name WHEN '' THEN 0{dead} END
             FROM (SELECT name FROM cache_outbox_sinks UNION SELECT {}) sinks",
            SinkName::cache().sql()
        )
    }

    fn publish(&self, core: &Core, unseen: Duration) {
        core.meter().lag(self.lag + unseen);
        for (sink, queue) in &self.queues {
            core.meter()
                .queue(sink, queue.lag + unseen, queue.dead_letters);
        }
    }
}

/// Zero for no event, and for one whose cooldown is not over.
fn age(row: &dyn Row) -> Result<Duration, sqlx::Error> {
    Ok(Duration::from_millis(
        row.number(1)?.try_into().unwrap_or(0),
    ))
}
