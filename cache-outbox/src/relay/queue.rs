//! One sink's queue in the database. A claim puts its rows off by a lease, so that no transaction
//! stays open during a delivery and a killed relay's rows come due again by themselves.

use std::convert::Infallible;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::bare::Work;
use super::delivery::Delivery;
use super::shared::{Shared, unique};
use crate::db::{Connection, Row, Statement, list, millis, numbers};
use crate::derived::IS_CHANGE;
use crate::layout::AWAITS_REPEAT;
use crate::meter::Count;
use crate::{Dialect, Error, Message, SinkName, layout};

const DELIVERIES: &str = "cache_outbox_deliveries";
const MAX_ERROR_CHARS: usize = 2000;
/// PostgreSQL finds up to this many rows by their key, whatever its statistics say.
const FEW_ROWS: usize = 100;

/// Some of a sink's due deliveries, which are ours until the lease ends.
pub(super) struct Claim<'a> {
    pub shared: &'a Shared,
    pub sink: &'a SinkName,
    number: i64,
    rows: Vec<i64>,
}

/// The rows of a claim, as they were read.
pub(super) struct Claimed {
    number: i64,
    deliveries: Vec<Delivery>,
}

impl Claimed {
    pub fn read(
        shared: &Shared,
        sink: &SinkName,
        number: i64,
        rows: &[Box<dyn Row>],
    ) -> Result<Self, sqlx::Error> {
        let graph = shared.core.cache.graph();
        let deliveries = rows
            .iter()
            .map(|row| Delivery::read(graph, sink, row.as_ref()));
        Ok(Self {
            number,
            deliveries: deliveries.collect::<Result<_, _>>()?,
        })
    }
}

/// What became of a delivery that its sink did not take.
pub(super) enum Setback {
    /// It failed, and is due again after this long.
    Failed(Duration),
    /// It was not tried, and is due again after this long.
    Waiting(Duration),
    Dead,
}

impl<'a> Claim<'a> {
    pub fn of(shared: &'a Shared, sink: &'a SinkName, claimed: Claimed) -> (Self, Vec<Delivery>) {
        let Claimed { number, deliveries } = claimed;
        let rows = deliveries.iter().map(|delivery| delivery.seq).collect();
        (
            Self {
                shared,
                sink,
                number,
                rows,
            },
            deliveries,
        )
    }

    pub async fn take(
        shared: &'a Shared,
        sink: &'a SinkName,
        limit: usize,
    ) -> Result<Option<Claimed>, Error> {
        let due = |connection: &dyn Connection, limit: usize| {
            let (sink, now) = (sink.sql(), connection.dialect().now());
            let table = connection
                .dialect()
                .by_index(DELIVERIES, "cache_outbox_deliveries_due");
            format!(
                "SELECT seq FROM {table} WHERE sink = {sink} AND due_ms <= {now} ORDER BY due_ms, seq LIMIT {limit}"
            )
        };
        let mut idle = shared.core.pool.acquire().await?;
        let any = due(idle.on(), 1);
        if idle.on().fetch(any.into()).await?.is_empty() {
            return Ok(None);
        }
        drop(idle);

        let mut transaction = shared.core.begin_step().await?;
        let connection = transaction.on();
        let dialect = connection.dialect();
        let lock = format!("{} {}", due(connection, limit), dialect.skip_locked());
        let rows = numbers(&connection.fetch(lock.into()).await?)?;
        if rows.is_empty() {
            return Ok(None);
        }
        let claim = Self {
            shared,
            sink,
            number: unique(),
            rows,
        };
        let (table, now, lease) = (
            dialect.by_primary_key(DELIVERIES),
            dialect.now(),
            millis(shared.settings.lease),
        );
        let (rows, number) = (list(claim.rows.iter().copied()), claim.number);
        let of_sink = claim.of_sink(dialect);
        let update = format!(
            "UPDATE {table} SET due_ms = {now} + {lease}, claim = {number} WHERE {of_sink} AND seq IN {rows}"
        );
        connection.execute(update.into()).await?;
        let select = format!(
            "SELECT {} FROM {DELIVERIES} d LEFT JOIN cache_outbox_log l ON l.seq = d.seq
             WHERE {of_sink} AND d.seq IN {rows} ORDER BY d.seq",
            Delivery::columns(dialect, Some("d"))
        );
        let rows = connection.fetch(select.into()).await?;
        transaction.commit().await?;
        Ok(Some(Claimed::read(shared, sink, number, &rows)?))
    }

    /// For rows that are found by `seq`: the index on `sink` would lead through all its backlog.
    fn of_sink(&self, dialect: Dialect) -> String {
        format!("{} = {}", dialect.unindexed("sink"), self.sink.sql())
    }

    /// Selects those of `rows` that no other relay has claimed since.
    fn still_ours(&self, dialect: Dialect, rows: impl IntoIterator<Item = i64>) -> String {
        format!(
            "{} AND claim = {} AND seq IN {}",
            self.of_sink(dialect),
            self.number,
            list(rows)
        )
    }

    /// Records `rows` as delivered, and queues them for the sinks that follow. `also` commits with it.
    pub async fn acknowledge(
        &self,
        rows: &[i64],
        also: impl FnOnce(Dialect) -> Vec<String>,
    ) -> Result<(), Error> {
        let mut held = self.shared.core.pool.acquire_for_step().await?;
        let dialect = held.dialect();
        let (now, sink) = (dialect.now(), self.sink.sql());
        let ours = self.still_ours(dialect, rows.iter().copied());
        let followers = |from: &str, condition: &str| {
            dialect.insert_new(&format!(
                "{DELIVERIES} (seq, sink, due_ms, since_ms, replayed)
                 SELECT d.seq, s.name, {now} + s.cooldown_ms, {now} + s.cooldown_ms, d.replayed
                 FROM {from} d JOIN cache_outbox_sinks s ON s.follows = {sink} WHERE {condition}
                   AND NOT EXISTS (SELECT 1 FROM cache_outbox_log l WHERE l.seq = d.seq AND l.type {IS_CHANGE})"
            ))
        };
        let delete = format!("{} WHERE {ours}", dialect.delete_from(DELIVERIES));
        let mut statements = also(dialect);
        let is_one_statement = dialect == Dialect::Postgres && statements.is_empty();
        // It takes half the time to plan. If it deletes nothing, the whole statement finds out why.
        if is_one_statement && rows.len() <= FEW_ROWS && !self.shared.has_followers.load(Relaxed) {
            let short = format!(
                "WITH {} {delete} AND {}
                   AND NOT EXISTS (SELECT FROM cache_outbox_sinks WHERE follows = {sink}) RETURNING 1",
                layout::READ_FIRST,
                layout::IS_KNOWN
            );
            let done = self.shared.bare.fetch(&mut held, Work::FewRows, &short);
            if !done.await?.is_empty() {
                return Ok(());
            }
        }
        let followed = if is_one_statement {
            let statement = format!(
                "WITH {}, done AS ({delete} AND {} RETURNING seq, replayed), followed AS ({} RETURNING 1)
                 SELECT version, (SELECT COUNT(*) FROM followed) FROM layout",
                layout::READ_FIRST,
                layout::IS_KNOWN,
                followers("done", "TRUE")
            );
            let row = held.fetch(statement.into()).await?.pop();
            let row = row.ok_or(sqlx::Error::RowNotFound)?;
            layout::require_version(row.number(0)?)?;
            row.number(1)? > 0
        } else {
            held.begin().await?;
            layout::require(&mut held).await?;
            let followed = held.execute(followers(DELIVERIES, &ours).into()).await?;
            statements.push(delete);
            held.execute(statements.join(";\n").into()).await?;
            followed > 0
        };
        held.commit().await?;
        if followed {
            self.shared.has_followers.store(true, Relaxed);
            self.shared.wake(false);
        }
        Ok(())
    }

    /// Leaves `rows` for any relay to apply again after `lag`.
    pub async fn repeat_after(&self, rows: &[i64], lag: Duration) -> Result<(), Error> {
        self.update(
            rows.to_vec(),
            Some(lag),
            ", claim = NULL, since_ms = {due}, error = ?",
            Some(AWAITS_REPEAT),
        )
        .await
    }

    pub async fn set_back(&self, rows: &[i64], setback: Setback, error: &str) -> Result<(), Error> {
        let (due, attempts, count) = match setback {
            Setback::Failed(pause) => (Some(pause), 1, &self.shared.postponed),
            Setback::Waiting(pause) => (Some(pause), 0, &self.shared.postponed),
            Setback::Dead => (None, 1, &self.shared.dead),
        };
        // Out of the way of the search for the oldest event that will be tried.
        let since = if due.is_none() { ", since_ms = 0" } else { "" };
        let error: String = error.chars().take(MAX_ERROR_CHARS).collect();
        self.update(
            rows.to_vec(),
            due,
            &format!(", claim = NULL, attempts = attempts + {attempts}{since}, error = ?"),
            Some(&error),
        )
        .await?;
        count.fetch_add(rows.len() as u64, Relaxed);
        match setback {
            Setback::Failed(_) => self.count(Count::Retries, rows.len()),
            Setback::Waiting(_) => {
                tracing::warn!(sink = %self.sink, events = rows.len(), error, "events wait for a newer build");
            }
            Setback::Dead => {
                self.count(Count::DeadLetters, rows.len());
                tracing::error!(sink = %self.sink, events = rows.len(), error, "new dead letters");
            }
        }
        Ok(())
    }

    pub fn count(&self, what: Count, events: usize) {
        self.shared.core.meter().count(what, self.sink, events);
    }

    pub fn count_stale(&self, message: &Message) {
        self.shared.core.meter().stale(self.sink, message.name, 1);
    }

    /// Hands back what is left of the claim.
    pub async fn release(&self) -> Result<(), Error> {
        self.update(
            self.rows.clone(),
            Some(Duration::ZERO),
            ", claim = NULL",
            None,
        )
        .await
    }

    /// Renews the lease until it is dropped.
    pub async fn renew(&self) -> Infallible {
        let lease = self.shared.settings.lease;
        loop {
            tokio::time::sleep(lease / 3).await;
            if let Err(error) = self.update(self.rows.clone(), Some(lease), "", None).await {
                tracing::warn!(%error, sink = %self.sink, "cannot renew a claim; its events may be delivered twice");
            }
        }
    }

    /// In `more`, `{due}` stands for the new due time.
    async fn update(
        &self,
        rows: Vec<i64>,
        due: Option<Duration>,
        more: &str,
        text: Option<&str>,
    ) -> Result<(), Error> {
        let mut transaction = self.shared.core.begin_step().await?;
        let dialect = transaction.on().dialect();
        let due = due.map_or("NULL".to_owned(), |pause| {
            format!("{} + {}", dialect.now(), millis(pause))
        });
        let (table, ours) = (
            dialect.by_primary_key(DELIVERIES),
            self.still_ours(dialect, rows),
        );
        let more = more.replace("{due}", &due);
        let update = Statement::new(format!(
            "UPDATE {table} SET due_ms = {due}{more} WHERE {ours}"
        ));
        transaction
            .on()
            .execute(if text.is_some() {
                update.text(text)
            } else {
                update
            })
            .await?;
        Ok(transaction.commit().await?)
    }
}
