use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cache_runtime::EventId;

use super::sinks::require_sink;
use crate::db::{Row, Statement};
use crate::{Database, Dialect, Error, Outbox, SinkName};

/// An event that one sink will not get unless it is replayed. Its fields are the row's own text.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeadLetter {
    /// The event's id; none if the row's is not a UUID.
    pub id: Option<EventId>,
    /// The sink.
    pub sink: SinkName,
    /// The event's name.
    pub name: String,
    /// Its ids.
    pub payload: String,
    /// Its tenant.
    pub tenant: Option<String>,
    /// When it was recorded.
    pub created: SystemTime,
    /// How often it was tried.
    pub attempts: u64,
    /// Why the last attempt failed.
    pub error: String,
}

/// Selects dead letters. Each method narrows it.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, outbox, pool| {
/// use cache_outbox::{DeadLetters, SinkName};
///
/// let typo = "INSERT INTO cache_outbox (type, payload) VALUES ('stock.changed', '{}')";
/// sqlx::query(typo).execute(&pool).await?;
/// outbox.relay().run_once().await?;
///
/// let which = DeadLetters::all().sink(SinkName::cache());
/// assert!(outbox.dead_letters(&which, 10).await?[0].error.contains("`org`"));
/// assert_eq!(outbox.discard_dead(&which).await?, 1);
/// # Ok(()) });
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct DeadLetters {
    sink: Option<SinkName>,
    id: Option<EventId>,
    tenant: Option<String>,
}

impl DeadLetters {
    /// All of them.
    pub fn all() -> Self {
        Self {
            sink: None,
            id: None,
            tenant: None,
        }
    }

    /// Those of one sink.
    pub fn sink(self, sink: SinkName) -> Self {
        Self {
            sink: Some(sink),
            ..self
        }
    }

    /// Those of one event.
    pub fn event(self, id: EventId) -> Self {
        Self {
            id: Some(id),
            ..self
        }
    }

    /// Those of one tenant.
    pub fn tenant(self, tenant: impl ToString) -> Self {
        Self {
            tenant: Some(tenant.to_string()),
            ..self
        }
    }

    /// `head`, the condition on the deliveries that it calls `table`, and `tail`.
    fn statement(&self, dialect: Dialect, head: &str, table: &str, tail: &str) -> Statement {
        let mut sql = format!("{head} WHERE {table}.due_ms IS NULL");
        let in_log = |test: &str| {
            format!(
                " AND EXISTS (SELECT 1 FROM cache_outbox_log e WHERE e.seq = {table}.seq AND {test})"
            )
        };
        sql.extend(
            self.sink
                .as_ref()
                .map(|sink| format!(" AND {table}.sink = {}", sink.sql())),
        );
        sql.extend(self.id.map(|id| in_log(&format!("LOWER(e.id) = '{id}'"))));
        let tenant = format!("{} = ?", dialect.exact("e.tenant"));
        sql.extend(self.tenant.as_ref().map(|_| in_log(&tenant)));
        self.tenant
            .iter()
            .fold(Statement::new(sql + tail), |statement, tenant| {
                statement.text(Some(tenant))
            })
    }
}

impl<DB: Database> Outbox<DB> {
    /// The oldest `limit` of the selected dead letters.
    ///
    /// # Errors
    ///
    /// If the database fails, or does not know the selected sink.
    pub async fn dead_letters(
        &self,
        which: &DeadLetters,
        limit: u32,
    ) -> Result<Vec<DeadLetter>, Error> {
        let mut connection = self.core.open().await?;
        require_sink(connection.on(), which.sink.as_ref()).await?;
        let dialect = connection.on().dialect();
        let texts = dialect.readable("l.id, d.sink, l.type, l.payload, l.tenant");
        let head = format!(
            "SELECT {texts}, l.created_ms, d.attempts, d.error
             FROM cache_outbox_deliveries d LEFT JOIN cache_outbox_log l ON l.seq = d.seq"
        );
        let order = format!(" ORDER BY d.seq, d.sink LIMIT {limit}");
        let select = which.statement(dialect, &head, "d", &order);
        let rows = connection.on().fetch(select).await?;
        rows.iter().map(|row| dead_letter(row.as_ref())).collect()
    }

    /// Queues the selected dead letters again with all their attempts, and counts them.
    ///
    /// # Errors
    ///
    /// As [`dead_letters`](Self::dead_letters).
    pub async fn replay_dead(&self, which: &DeadLetters) -> Result<u64, Error> {
        let head = |dialect: Dialect| {
            let now = dialect.now();
            format!(
                "UPDATE cache_outbox_deliveries SET due_ms = {now}, since_ms = {now}, attempts = 0"
            )
        };
        self.change_dead(which, head).await
    }

    /// Deletes the selected dead letters, and counts them. Sinks that follow theirs never get them.
    ///
    /// # Errors
    ///
    /// As [`dead_letters`](Self::dead_letters).
    pub async fn discard_dead(&self, which: &DeadLetters) -> Result<u64, Error> {
        self.change_dead(which, |_| "DELETE FROM cache_outbox_deliveries".to_owned())
            .await
    }

    async fn change_dead(
        &self,
        which: &DeadLetters,
        head: impl FnOnce(Dialect) -> String,
    ) -> Result<u64, Error> {
        let mut transaction = self.core.begin().await?;
        require_sink(transaction.on(), which.sink.as_ref()).await?;
        let dialect = transaction.on().dialect();
        let statement = which.statement(dialect, &head(dialect), "cache_outbox_deliveries", "");
        let changed = transaction.on().execute(statement).await?;
        transaction.commit().await?;
        Ok(changed)
    }
}

fn dead_letter(row: &dyn Row) -> Result<DeadLetter, Error> {
    let created = Duration::from_millis(row.number(5)?.try_into().unwrap_or(0));
    Ok(DeadLetter {
        id: row.string(0)?.parse::<uuid::Uuid>().ok().map(Into::into),
        sink: row.string(1)?.parse()?,
        name: row.string(2)?,
        payload: row.string(3)?,
        tenant: row.text(4)?,
        created: UNIX_EPOCH.checked_add(created).unwrap_or(UNIX_EPOCH),
        attempts: row.number(6)?.unsigned_abs(),
        error: row.string(7)?,
    })
}
