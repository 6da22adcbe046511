//! Moves rows out of the outbox, which so stays small whatever the sinks do.
//!
//! The same step can claim the cache's deliveries and read them, which spares its worker a search.

use super::bare::Work;
use super::delivery::Delivery;
use super::queue::Claimed;
use super::shared::{Shared, unique};
use crate::db::{Connection, Held, Row, list, millis, numbers, texts};
use crate::derived::IS_CHANGE;
use crate::{Dialect, Error, SinkName, layout, unshared};

const COPIED: &str = "tenant, type, payload, correlation_id, traceparent, tracestate, aggregatetype, aggregateid, aggregateversion";
const POSTGRES_DUPLICATE: &str = "23505";

/// Which rows to pick up, and what to do with them.
pub(super) struct Wanted {
    /// The lowest `seq`.
    pub from: i64,
    /// The tenants to leave out.
    pub except: Vec<String>,
    /// Whether many rows may be waiting.
    pub has_backlog: bool,
    /// Whether the caller delivers to the cache itself.
    pub claims: bool,
}

/// One batch, which has been logged and queued for each sink that follows no other.
pub(super) struct Dispatched {
    /// The tenant of each row.
    pub tenants: Vec<String>,
    pub claimed: Option<Claimed>,
}

pub(super) async fn dispatch(shared: &Shared, wanted: &Wanted) -> Result<Dispatched, Error> {
    let held = shared.core.pool.acquire_for_step().await?;
    let step = Step {
        shared,
        wanted,
        dialect: held.dialect(),
        batch: unshared::marked(unique()),
    };
    let rows = match step.dialect {
        Dialect::Postgres => step.in_one_statement(held).await?,
        _ => step.in_a_transaction(held).await?,
    };
    let tenants = rows.iter().map(|row| row.string(Delivery::TENANT));
    let tenants = tenants.collect::<Result<Vec<_>, _>>()?;
    let claimed = (wanted.claims && !rows.is_empty())
        .then(|| Claimed::read(shared, &SinkName::cache(), step.batch, &rows));
    if !rows.is_empty() {
        shared.wake(!wanted.claims);
    }
    Ok(Dispatched {
        tenants,
        claimed: claimed.transpose()?,
    })
}

struct Step<'a> {
    shared: &'a Shared,
    wanted: &'a Wanted,
    dialect: Dialect,
    /// Also the number of the claim.
    batch: i64,
}

impl Step<'_> {
    async fn in_one_statement(&self, mut held: Held) -> Result<Vec<Box<dyn Row>>, Error> {
        let statement = format!(
            "WITH {}, taken AS (DELETE FROM cache_outbox WHERE seq = ANY (ARRAY(SELECT seq {})) RETURNING *),
             l AS ({} RETURNING *), queued AS ({})
             SELECT {} FROM l",
            layout::READ_FIRST,
            self.waiting(layout::IS_KNOWN),
            self.log("CAST(id AS TEXT)", &self.dialect.now(), "taken"),
            self.queue("l", "TRUE"),
            Delivery::columns(self.dialect, None)
        );
        let work = match self.wanted.has_backlog {
            true => Work::ManyRows,
            false => Work::FewRows,
        };
        let rows = match self.shared.bare.fetch(&mut held, work, &statement).await {
            Err(sqlx::Error::Database(error))
                if error.code().as_deref() == Some(POSTGRES_DUPLICATE) =>
            {
                tracing::warn!(
                    "the counter of `cache_outbox_log` is behind its rows; moving it, \
                     as `install` does if this role may not"
                );
                layout::advance_counters(&mut held).await?;
                held.fetch(statement.into()).await?
            }
            rows => rows?,
        };
        if rows.is_empty() && self.wanted.except.is_empty() {
            layout::require(&mut held).await?;
        }
        Ok(rows)
    }

    async fn in_a_transaction(&self, mut held: Held) -> Result<Vec<Box<dyn Row>>, Error> {
        held.begin().await?;
        layout::require(&mut held).await?;
        let dialect = self.dialect;
        let claim = format!("SELECT seq, {} {}", dialect.now(), self.waiting("1 = 1"));
        let rows = held.fetch(claim.into()).await?;
        let Some(first) = rows.first() else {
            return Ok(rows);
        };
        let (now, rows) = (first.number(1)?.to_string(), list(numbers(&rows)?));
        let taken = format!(
            "{} WHERE seq IN {rows}",
            dialect.by_primary_key("cache_outbox")
        );
        // The new rows are found by their time, since a counter may be anywhere.
        let log = dialect.by_index("cache_outbox_log l", "cache_outbox_log_age");
        let is_new = format!("l.logged_ms = {now} AND l.batch = {}", self.batch);
        let statements = format!(
            "{}; {}; {} WHERE seq IN {rows}; SELECT {} FROM {log} WHERE {is_new} ORDER BY l.seq",
            self.log("id", &now, &taken),
            self.queue(&log, &is_new),
            dialect.delete_from("cache_outbox"),
            Delivery::columns(dialect, None)
        );
        let rows = held.fetch(statements.into()).await?;
        held.commit().await?;
        Ok(rows)
    }

    /// What follows the columns of a query that locks the batch.
    fn waiting(&self, condition: &str) -> String {
        let (dialect, Wanted { from, except, .. }) = (self.dialect, self.wanted);
        let others = match except.is_empty() {
            true => String::new(),
            false => format!(
                "AND {} NOT IN {}",
                dialect.exact("COALESCE(tenant, '')"),
                texts(dialect, except.iter().map(String::as_str))
            ),
        };
        format!(
            "FROM cache_outbox WHERE {condition} AND seq >= {from} {others} ORDER BY seq LIMIT {} {}",
            self.shared.settings.batch_size,
            dialect.skip_locked()
        )
    }

    fn log(&self, id: &str, now: &str, from: &str) -> String {
        format!(
            "INSERT INTO cache_outbox_log (batch, id, created_ms, logged_ms, {COPIED})
             SELECT {}, {id}, {}, {now}, {COPIED} FROM {from} ORDER BY seq",
            self.batch,
            self.dialect.created()
        )
    }

    /// The cache gets every event, even if its row among the sinks is gone.
    fn queue(&self, log: &str, is_new: &str) -> String {
        let cache = SinkName::cache().sql();
        let is_claimed = format!("s.name = {cache} AND {}", self.wanted.claims);
        format!(
            "INSERT INTO cache_outbox_deliveries (seq, sink, due_ms, since_ms, claim)
             SELECT l.seq, s.name, l.logged_ms + CASE WHEN {is_claimed} THEN {} ELSE 0 END, l.logged_ms,
               CASE WHEN {is_claimed} THEN {} END
             FROM {log} CROSS JOIN (SELECT name FROM cache_outbox_sinks WHERE follows IS NULL AND name <> {cache}
               UNION ALL SELECT {cache}) s
             WHERE {is_new} AND (s.name = {cache} OR NOT l.type {IS_CHANGE})",
            millis(self.shared.settings.lease),
            self.batch
        )
    }
}
