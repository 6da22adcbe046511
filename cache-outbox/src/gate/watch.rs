//! What a gate knows of one database, and what it notes there.

use std::collections::BTreeSet;
use std::sync::Arc;

use cache_runtime::plumbing::Untyped;

use super::lag::LagBound;
use crate::Error;
use crate::db::Pool;
use crate::derived::stored::{self, GAP, MARK_EVERY};
use crate::derived::{Plans, Tracked};
use crate::outbox::{Core, PATIENCE};
use crate::triggers::{Problem, Survey};

pub(super) struct Watch {
    pub pool: Pool,
    plans: Arc<Plans>,
    last: Survey,
    lag: Option<LagBound>,
    /// Whether a look has been acted on to its end.
    is_ready: bool,
    is_failing: bool,
}

impl Watch {
    pub fn new(core: &Core) -> Self {
        let core = core.clone().with_patience(PATIENCE);
        Self {
            pool: core.pool,
            plans: core.plans,
            last: Survey::default(),
            lag: None,
            is_ready: false,
            is_failing: false,
        }
    }

    pub fn is_ready(&self) -> bool {
        self.is_ready
    }

    pub async fn look(&mut self) -> Result<(), Error> {
        let mut held = self.pool.begin_reading("").await?;
        let survey = Survey::take(held.on(), &self.plans, &self.last.sound).await?;
        held.commit().await?;
        self.last = survey;
        Ok(())
    }

    /// Starts keeping the promise of `max_lag`, unless it has.
    pub async fn bound_lag(&mut self, cache: &Untyped) {
        if self.lag.is_none() {
            self.lag = Some(LagBound::start(cache, &self.pool).await);
        }
    }

    /// Those that keep some key from being cached.
    pub fn problems(&self) -> impl Iterator<Item = &Problem> {
        self.last
            .problems
            .iter()
            .filter(|problem| !problem.keys.is_empty())
    }

    /// The keys that may have entries from a time when writes to their tables went unseen.
    pub fn keys_to_clear(&self) -> BTreeSet<String> {
        let tables = self
            .plans
            .tables
            .iter()
            .filter(|table| self.must_clear(table));
        tables
            .flat_map(|table| table.keys())
            .map(str::to_owned)
            .collect()
    }

    fn must_clear(&self, table: &Tracked) -> bool {
        let known = self
            .last
            .sound
            .get(&table.id)
            .zip(self.last.usage.get(&table.id));
        // A gap that this process has lived through was an outage of the database, and no rollback.
        known.is_some_and(|(version, usage)| {
            usage.cleared_for != *version || !self.is_ready && usage.idle > GAP
        })
    }

    /// Marks the plans as used, once [`keys_to_clear`](Self::keys_to_clear) have been flushed.
    /// The flush may be deferred and live only in this process, so a relay repeats it.
    pub async fn mark(&mut self) -> Result<(), Error> {
        let mut statements = Vec::new();
        for table in &self.plans.tables {
            let (Some(dialect), Some(usage)) = (self.plans.dialect, self.last.usage.get(&table.id))
            else {
                continue;
            };
            let mark = |cleared_for| stored::mark(dialect, table.id, cleared_for);
            match self.last.sound.get(&table.id) {
                Some(version) if self.must_clear(table) => {
                    statements.extend([mark(Some(version)), stored::clear(table.id)]);
                }
                // The mark would hide the gap from the process that first finds the triggers in order.
                None if usage.idle > GAP => statements.push(mark(Some(""))),
                _ if usage.idle > MARK_EVERY => statements.push(mark(None)),
                _ => {}
            }
        }
        if !statements.is_empty() {
            let mut transaction = self.pool.begin().await?;
            transaction
                .on()
                .execute(statements.join(";\n").into())
                .await?;
            transaction.commit().await?;
        }
        self.is_ready = true;
        Ok(())
    }

    /// Logs the first of a run of failures.
    pub fn report(&mut self, error: Option<&Error>) {
        if let Some(error) = error.filter(|_| !self.is_failing) {
            tracing::warn!(%error, "cannot verify the triggers of keys with `sql`; will try again");
        }
        self.is_failing = error.is_some();
    }
}
