//! Keeps the gauges of lag and dead letters current, apart from the work that they measure.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::fmt;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use crate::db::Row;
use crate::outbox::{Core, PATIENCE};
use crate::registry::registered;
use crate::{Database, Dialect, Error, Outbox, SinkName, meter};

pub(crate) const INTERVAL: Duration = Duration::from_secs(1);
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
    loop {
        meter::describe();
        // A database that does not answer may be taking events all the same. So until it does, the
        // lags are the most that they can be, and not frozen at a healthy value.
        let mut reading = Box::pin(Reading::take(core));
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
        sleep(INTERVAL).await;
    }
}

pub(crate) async fn measure_once(core: &Core) -> Result<(), Error> {
    meter::describe();
    Reading::take(core).await?.publish(core, Duration::ZERO);
    Ok(())
}

impl Reading {
    /// Each lag is the first entry of an index, however long the backlog is.
    async fn take(core: &Core) -> Result<Self, Error> {
        let mut connection = core.open().await?;
        let dialect = connection.on().dialect();
        // For the planner's settings. On SQLite a step would wait for the write lock.
        if dialect == Dialect::Postgres {
            drop(connection);
            connection = core.pool.begin_step().await?;
        }
        let (now, created) = (dialect.now(), dialect.created());
        let first = format!("SELECT {now} - {created} FROM cache_outbox ORDER BY seq LIMIT 1");
        let mut reading = Self::default();
        for row in connection.on().fetch(first.into()).await? {
            reading.lag = age(row.as_ref())?;
        }
        for sink in registered(connection.on()).await?.into_keys() {
            let of_sink = format!("FROM cache_outbox_deliveries WHERE sink = {}", sink.sql());
            let select = format!(
                "SELECT {now} - (SELECT since_ms {of_sink} AND since_ms > 0 ORDER BY since_ms LIMIT 1), COUNT(*)
                 FROM (SELECT seq {of_sink} AND due_ms IS NULL LIMIT {MAX_DEAD_LETTERS}) dead"
            );
            for row in connection.on().fetch(select.into()).await? {
                let queue = Queue {
                    lag: age(row.as_ref())?,
                    dead_letters: row.number(1)?.try_into().unwrap_or(MAX_DEAD_LETTERS),
                };
                reading.queues.insert(sink.clone(), queue);
            }
        }
        connection.commit().await?;
        Ok(reading)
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
        row.number(0)?.try_into().unwrap_or(0),
    ))
}
