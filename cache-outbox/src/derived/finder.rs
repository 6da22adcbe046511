//! Follows joins from changed rows to the ids that other tables hold.
//!
//! It runs after the commit, on the outbox's own database. `docs/outbox.md` says why.

use std::ops::Range;
use std::time::Duration;

use serde_json::Value;

use super::lookup::{Lookup, MAX_FOUND, Start, TIMEOUT};
use crate::db::{Held, Pool};
use crate::spell::local_settings;

/// The most rows that one statement starts from. SQLite and MySQL limit how long one may be.
const MAX_STARTS: usize = 500;
/// How often a batch that finds too much is halved, to widen only the rows that are to blame.
const MAX_SPLITS: usize = 32;

/// The wanted fields of each row that was found, or none if the lookup must be widened.
pub(super) type Found = Option<Vec<Vec<Value>>>;

/// Runs the lookups of one batch, on one connection for as long as none fails.
pub(super) struct Finder {
    pool: Pool,
    held: Option<Held>,
}

impl Finder {
    pub fn new(pool: &Pool) -> Self {
        let mut pool = pool.clone();
        // The server's own limit should come first, since it leaves the connection usable.
        pool.patience = pool.patience.min(TIMEOUT + Duration::from_secs(1));
        Self { pool, held: None }
    }

    /// What `lookup` finds from each of `starts`, in their order.
    pub async fn find(&mut self, lookup: &Lookup<'_>, starts: &[&[Start]]) -> Vec<Found> {
        let mut found: Vec<Found> = vec![None; starts.len()];
        let firsts = (0..starts.len()).step_by(MAX_STARTS);
        let mut parts = Vec::from_iter(firsts.map(|at| at..starts.len().min(at + MAX_STARTS)));
        let (mut splits, mut problem) = (0, None);
        while let Some(Range { start, end }) = parts.pop() {
            match self.fetch(lookup, &starts[start..end]).await {
                Ok(rows) if rows.len() <= MAX_FOUND => {
                    found[start..end].fill(Some(Vec::new()));
                    for (at, fields) in rows {
                        if let Some(Some(rows)) = found[start..end].get_mut(at) {
                            rows.push(fields);
                        }
                    }
                }
                Ok(_) if end - start > 1 && splits < MAX_SPLITS => {
                    splits += 1;
                    parts.extend([start..start.midpoint(end), start.midpoint(end)..end]);
                }
                Ok(_) => problem = Some(format!("it found more than {MAX_FOUND} rows")),
                Err(error) => {
                    problem = Some(error.to_string());
                    break;
                }
            }
        }
        if let Some(problem) = problem {
            let tables = Vec::from_iter(lookup.joins.iter().map(|join| join.table.as_str()));
            let tables = tables.join(", ");
            tracing::warn!(
                tables,
                problem,
                "a lookup failed; widening the invalidation"
            );
        }
        found
    }

    /// Each row comes with the position of its start. Its text could not tell, under a collation
    /// that takes different texts for equal.
    async fn fetch(
        &mut self,
        lookup: &Lookup<'_>,
        starts: &[&[Start]],
    ) -> Result<Vec<(usize, Vec<Value>)>, sqlx::Error> {
        let mut held = match self.held.take() {
            Some(held) => held,
            None => Self::begin(&self.pool).await?,
        };
        let select = lookup.sql(held.on().dialect(), starts);
        let rows = held.on().fetch(select.into()).await?;
        self.held = Some(held);
        let rows = rows.iter().map(|row| {
            let fields = (1..=lookup.fields.len()).map(|at| {
                serde_json::from_str(&row.string(at)?)
                    .map_err(|error| sqlx::Error::Decode(error.into()))
            });
            let at = usize::try_from(row.number(0)?).unwrap_or(usize::MAX);
            Ok((at, fields.collect::<Result<_, _>>()?))
        });
        rows.collect()
    }

    async fn begin(pool: &Pool) -> Result<Held, sqlx::Error> {
        // Without row security, a lookup that a policy would have filtered fails instead.
        let settings = format!(
            "SET LOCAL row_security = off; SET LOCAL statement_timeout = {}; {}",
            TIMEOUT.as_millis(),
            local_settings()
        );
        pool.begin_reading(&settings).await
    }

    pub async fn finish(self) {
        if let Some(held) = self.held {
            // It has written nothing, so a failure loses nothing.
            let _ = held.commit().await;
        }
    }
}
