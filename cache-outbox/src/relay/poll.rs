//! Asks in one statement whether a relay has work.
//!
//! While a snapshot is open, as during a dump, the database keeps every deleted row in its indexes,
//! and a search for the first live row passes them all. Such a sweep then runs less often, and the
//! polls in between start at a recent row. That is no cursor: the next sweep finds what it misses.

use std::time::Duration;

use tokio::time::Instant;

use super::shared::{Shared, unique};
use crate::db::Connection;
use crate::pace::Pace;
use crate::{Dialect, Error};

/// How often it looks for retries, and for deliveries that another relay has queued.
pub(super) const QUEUE_POLL: Duration = Duration::from_millis(200);
/// A sweep takes at most one part in this many of the time.
const SWEEP_FACTOR: u32 = 30;
/// A row that commits within this long of its insert need not wait for a sweep.
const FLOOR_AGE: Duration = Duration::from_secs(1);

pub(super) struct Poll {
    sweeps: Pace,
    queues: Pace,
    floor: Option<Floor>,
    /// What the last poll found. More rows may follow it, even below the floor.
    last: Option<i64>,
    /// Whether the next poll can do without PostgreSQL's settings, each of which is a statement.
    is_bare: bool,
    /// Starts its statement, so that the backend of one that was given up can be found.
    tag: String,
    has_failed: bool,
}

/// The highest `seq` that had been seen at three times, each `FLOOR_AGE` after the last.
struct Floor {
    seen: [i64; 3],
    moved: Instant,
}

impl Poll {
    pub fn new() -> Self {
        Self {
            sweeps: Pace::new(Duration::ZERO, SWEEP_FACTOR),
            queues: Pace::new(QUEUE_POLL, SWEEP_FACTOR),
            floor: None,
            last: None,
            is_bare: false,
            tag: format!("/* cache_outbox poll {} */", unique()),
            has_failed: false,
        }
    }

    /// The `seq` of a row to pick up from. It wakes the workers if a delivery is due.
    pub async fn first(&mut self, shared: &Shared) -> Result<Option<i64>, Error> {
        let found = self.ask(shared).await;
        self.has_failed = found.is_err();
        self.last = found?;
        if let Some(first) = self.last {
            let floor = self.floor.get_or_insert_with(|| Floor {
                seen: [first; 3],
                moved: Instant::now(),
            });
            floor.seen[2] = floor.seen[2].max(first);
        }
        if let Some(floor) = &mut self.floor
            && floor.moved.elapsed() >= FLOOR_AGE
        {
            let [_, earlier, latest] = floor.seen;
            (floor.seen, floor.moved) = ([earlier, latest, latest], Instant::now());
        }
        Ok(self.last)
    }

    async fn ask(&mut self, shared: &Shared) -> Result<Option<i64>, Error> {
        let mut held = shared.core.pool.acquire().await?;
        let dialect = held.dialect();
        if dialect == Dialect::Postgres && self.has_failed {
            // A backend that waits for a lock outlives its client. The role may not be allowed this.
            let cancel = format!(
                "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE query ^@ '{}'",
                self.tag
            );
            let _ = held.execute(cancel.into()).await;
        } else if self.is_bare {
            held.without_settings();
        }

        let (sweeps, with_queues) = (self.sweeps.is_due(), self.queues.is_due());
        let floor = self.floor.as_ref().map_or(i64::MAX, |floor| floor.seen[0]);
        let from = match sweeps {
            true => String::new(),
            false => format!("WHERE seq >= {}", floor.min(self.last.unwrap_or(floor))),
        };
        let due = shared.sink_names().filter(|_| with_queues).map(|sink| {
            let table = dialect.by_index("cache_outbox_deliveries", "cache_outbox_deliveries_due");
            let (sink, now) = (sink.sql(), dialect.now());
            format!("EXISTS (SELECT 1 FROM (SELECT seq FROM {table} WHERE sink = {sink} AND due_ms <= {now} ORDER BY due_ms LIMIT 1) due)")
        });
        let due = Vec::from_iter(due.chain(["1 = 0".to_owned()])).join(" OR ");
        // At that level a read would make PostgreSQL abort some of the application's writers.
        let is_serializable = match dialect {
            Dialect::Postgres => {
                "current_setting('default_transaction_isolation') = 'serializable'"
            }
            _ => "1 = 0",
        };
        let select = format!(
            "{} SELECT (SELECT seq FROM cache_outbox {from} ORDER BY seq LIMIT 1), {}, {}",
            self.tag,
            dialect.flag(&due),
            dialect.flag(is_serializable)
        );
        let start = Instant::now();
        let row = held.fetch(select.into()).await?.pop();
        let row = row.ok_or(sqlx::Error::RowNotFound)?;
        if sweeps {
            self.sweeps.ran(start);
        }
        if with_queues {
            self.queues.ran(start);
        }
        if row.number(1)? != 0 {
            shared.wake(true);
        }
        self.is_bare = row.number(2)? == 0;
        Ok(row.int(0)?)
    }
}
