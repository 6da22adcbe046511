//! Asks in one statement whether a relay has work.
//!
//! While a snapshot is open, as during a dump, the database keeps every deleted row in its indexes,
//! and a search for the first live row passes them all. Such a sweep then runs less often, and the
//! polls in between start at a recent row. That is no cursor: the next sweep finds what it misses.

use std::time::Duration;

use tokio::time::Instant;

use super::bare::Work;
use super::shared::Shared;
use crate::db::Connection;
use crate::pace::Pace;
use crate::{Dialect, Error};

/// How often it looks for retries, and for deliveries that another relay has queued.
pub(super) const QUEUE_POLL: Duration = Duration::from_millis(200);
/// A sweep takes at most one part in this many of the time.
const SWEEP_FACTOR: u32 = 30;
/// Sweeps with no longer a pause than this hardly need one.
const SHORT_PAUSE: Duration = Duration::from_millis(20);
/// A row that commits within this long of its insert need not wait for a sweep.
const FLOOR_AGE: Duration = Duration::from_secs(1);

pub(super) struct Poll {
    sweeps: Pace,
    queues: Pace,
    floor: Option<Floor>,
    /// What the last poll found. More rows may follow it, even below the floor.
    last: Option<i64>,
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
        }
    }

    /// Where to pick up from when there are known to be rows, unless a poll is needed all the same.
    pub fn skip(&self, shared: &Shared) -> Option<i64> {
        if self.queues.is_due() || shared.bare.has_failed() {
            return None;
        }
        match self.sweeps.is_due() {
            true => (self.sweeps.pause() <= SHORT_PAUSE).then_some(i64::MIN + 1),
            false => self.recent(),
        }
    }

    /// Where to start between sweeps. None until a poll has found a row.
    fn recent(&self) -> Option<i64> {
        let floor = self.floor.as_ref()?.seen[0];
        Some(floor.min(self.last.unwrap_or(floor)))
    }

    /// The `seq` of a row to pick up from. It wakes the workers if a delivery is due.
    pub async fn first(&mut self, shared: &Shared) -> Result<Option<i64>, Error> {
        self.last = self.ask(shared).await?;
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
        shared.bare.cancel_after_failure(&mut held).await;

        let (sweeps, with_queues) = (self.sweeps.is_due(), self.queues.is_due());
        let from = match sweeps {
            true => String::new(),
            false => format!("WHERE seq >= {}", self.recent().unwrap_or(i64::MAX)),
        };
        let due = shared.sink_names().filter(|_| with_queues).map(|sink| {
            let table = dialect.by_index("cache_outbox_deliveries", "cache_outbox_deliveries_due");
            let (sink, now) = (sink.sql(), dialect.now());
            format!("EXISTS (SELECT 1 FROM (SELECT seq FROM {table} WHERE sink = {sink} AND due_ms <= {now} ORDER BY due_ms LIMIT 1) due)")
        });
        let due = Vec::from_iter(due.chain(["1 = 0".to_owned()])).join(" OR ");
        let isolation = match dialect {
            Dialect::Postgres => "current_setting('default_transaction_isolation')",
            _ => "''",
        };
        let select = format!(
            "SELECT (SELECT seq FROM cache_outbox {from} ORDER BY seq LIMIT 1), {}, {isolation}",
            dialect.flag(&due)
        );
        let start = Instant::now();
        let row = shared
            .bare
            .fetch(&mut held, Work::Poll, &select)
            .await?
            .pop();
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
        shared.bare.note_isolation(&row.string(2)?);
        Ok(row.int(0)?)
    }
}
