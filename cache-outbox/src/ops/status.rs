use std::collections::BTreeMap;
use std::time::Duration;

use crate::db::Row;
use crate::registry::registered;
use crate::{Database, Error, Outbox, SinkName};

/// How far behind each sink is.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// Events that no relay has picked up. They are in every sink's backlog too.
    pub waiting: Backlog,
    /// Every registered sink.
    pub sinks: BTreeMap<SinkName, SinkStatus>,
}

/// How far behind one sink is.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SinkStatus {
    /// The sink that gets each event first. What is queued for that one is not counted here.
    pub follows: Option<SinkName>,
    /// Over all tenants.
    pub total: Backlog,
    /// For each tenant that has any, by the text of its id; `None` for events without one.
    pub tenants: BTreeMap<Option<String>, Backlog>,
}

/// Events that have not been delivered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Backlog {
    /// Those that will be tried.
    pub pending: u64,
    /// The age of the oldest of those.
    pub oldest: Option<Duration>,
    /// Those that wait for an operator.
    pub dead: u64,
}

impl Backlog {
    fn read(row: &dyn Row) -> Result<Self, sqlx::Error> {
        let count = |at| row.number(at).map(i64::unsigned_abs);
        let oldest = row
            .int(3)?
            .map(|age| Duration::from_millis(age.try_into().unwrap_or(0)));
        Ok(Self {
            pending: count(2)?,
            oldest,
            dead: count(4)?,
        })
    }

    fn add(&mut self, other: Self) {
        self.pending += other.pending;
        self.oldest = self.oldest.max(other.oldest);
        self.dead += other.dead;
    }
}

impl<DB: Database> Outbox<DB> {
    /// The backlog and dead letters, by sink and tenant.
    ///
    /// # Errors
    ///
    /// If the database fails, or has no outbox.
    pub async fn status(&self) -> Result<Status, Error> {
        let mut connection = self.core.open().await?;
        let connection = connection.on();
        let dialect = connection.dialect();
        let (now, created) = (dialect.now(), dialect.created());
        let tenant = dialect.readable(&dialect.exact("tenant"));
        let sinks = registered(connection).await?.into_iter();
        let sinks = sinks.map(|(name, follows)| {
            (
                name,
                SinkStatus {
                    follows,
                    ..SinkStatus::default()
                },
            )
        });
        let mut status = Status {
            waiting: Backlog::default(),
            sinks: sinks.collect(),
        };
        // One statement, so that an event on its way between the tables is counted once.
        let select = format!(
            "SELECT d.sink, {tenant}, COUNT(d.due_ms), {now} - MIN(CASE WHEN d.due_ms IS NOT NULL THEN l.created_ms END),
               COUNT(*) - COUNT(d.due_ms)
             FROM cache_outbox_deliveries d LEFT JOIN cache_outbox_log l ON l.seq = d.seq GROUP BY 1, 2
             UNION ALL SELECT NULL, {tenant}, COUNT(*), {now} - MIN({created}), COUNT(*) - COUNT(*) FROM cache_outbox GROUP BY 2"
        );
        for row in connection.fetch(select.into()).await? {
            let (sink, tenant, backlog) =
                (row.text(0)?, row.text(1)?, Backlog::read(row.as_ref())?);
            if sink.is_none() {
                status.waiting.add(backlog);
            }
            for (_, own) in status
                .sinks
                .iter_mut()
                .filter(|(name, _)| sink.as_ref().is_none_or(|sink| sink == name.as_str()))
            {
                own.total.add(backlog);
                own.tenants.entry(tenant.clone()).or_default().add(backlog);
            }
        }
        Ok(status)
    }
}
