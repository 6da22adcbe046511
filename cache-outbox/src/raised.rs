//! Finds the events that an open transaction has raised, at a bounded cost.

use std::collections::BTreeMap;
use std::convert::identity;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use cache_runtime::plumbing::{Carried, Graph, IdValue, Occurrence};

use crate::db::{Connection, Row, fetch_within, numbers};
use crate::derived::Change;
use crate::{Dialect, Error, payload};

/// Past this many rows they are widened to their tenants, and past this many of those to all.
const MAX_ROWS: usize = 1000;
/// For how long one commit's rows show later transactions where to look for theirs.
const RECENT: Duration = Duration::from_secs(1);
/// They look this many numbers further back, to notice a counter that has been set back since.
const OVERLAP: i64 = 64;

/// The counter itself is right even where it is behind the rows, and costs nothing while a snapshot
/// keeps deleted rows in the index. A role may have rights to the table alone.
const POSTGRES_LAST_SEQ: &str = "SELECT CASE WHEN has_sequence_privilege(counter, 'SELECT, USAGE')
    THEN pg_sequence_last_value(counter::regclass) ELSE (SELECT MAX(seq) FROM cache_outbox) END
  FROM pg_get_serial_sequence('cache_outbox', 'seq') counter";

/// A number that every later row's `seq` exceeds.
pub(crate) async fn last_seq(connection: &mut dyn Connection) -> Result<i64, Error> {
    let select = match connection.dialect() {
        Dialect::Postgres => POSTGRES_LAST_SEQ,
        _ => "SELECT MAX(seq) FROM cache_outbox",
    };
    let rows = connection.fetch(select.into()).await;
    Ok(numbers(&rows.map_err(Error::reading)?)?.pop().unwrap_or(0))
}

/// One query for a caller that cannot be asked twice. It gives the rows at each detail, as JSON.
pub(crate) fn query(dialect: Dialect, last_seq: i64) -> String {
    let selects = [Detail::Rows, Detail::Tenants, Detail::Kinds].map(|detail| {
        let (number, rows) = (detail as u8, detail.query(dialect, last_seq, identity));
        let json = match dialect {
            Dialect::Postgres => format!("json_build_array({number}, kind, owner, ids)::text"),
            Dialect::MySql => {
                let [kind, owner, ids] = ["kind", "owner", "ids"].map(utf8);
                utf8(&format!("JSON_ARRAY({number}, {kind}, {owner}, {ids})"))
            }
            Dialect::Sqlite => format!("json_array({number}, kind, owner, ids)"),
        };
        format!("SELECT {json} AS raised FROM ({rows}) own")
    });
    selects.join("\nUNION ALL ")
}

fn utf8(bytes: &str) -> String {
    format!("CONVERT({bytes} USING utf8mb4)")
}

/// Where a transaction's rows begin.
#[derive(Clone, Copy)]
pub(crate) enum Start {
    /// After this result of [`last_seq`].
    Asked(i64),
    /// After this row of an earlier transaction, unless the counter has been set back.
    Recalled(i64),
}

/// The last row that this process has committed on PostgreSQL. It saves asking for [`last_seq`].
#[derive(Default)]
pub(crate) struct LastCommit(Mutex<Option<(Instant, i64)>>);

impl LastCommit {
    pub fn recall(&self) -> Option<Start> {
        let (at, seq) = (*self.0.lock().unwrap_or_else(PoisonError::into_inner))?;
        (at.elapsed() < RECENT).then_some(Start::Recalled(seq))
    }

    fn note(&self, seq: i64) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some((Instant::now(), seq));
    }
}

#[derive(Default)]
pub(crate) struct Raised {
    pub events: Vec<Occurrence>,
    pub changes: Vec<Change>,
}

impl Raised {
    /// It fails if the database has aborted the transaction, which `COMMIT` may not.
    pub async fn read(
        connection: &mut dyn Connection,
        graph: &Graph,
        start: Start,
        last_commit: &LastCommit,
    ) -> Result<Self, Error> {
        let mut after = match start {
            Start::Asked(seq) => seq,
            Start::Recalled(seq) => seq.saturating_sub(OVERLAP),
        };
        let mut rows = fetch(connection, after, Detail::Rows).await?;
        if let Start::Recalled(recalled) = start {
            let is_set_back = match rows.first() {
                Some(first) => first.number(3)? <= recalled,
                None => last_seq(connection).await? < recalled,
            };
            if is_set_back {
                after = i64::MIN + 1;
                rows = fetch(connection, after, Detail::Rows).await?;
            }
        }
        // Only there can a transaction tell its own rows from those before them.
        if let (Some(last), Dialect::Postgres) = (rows.last(), connection.dialect()) {
            last_commit.note(last.number(3)?);
        }
        for detail in [Detail::Tenants, Detail::Kinds] {
            if rows.len() > MAX_ROWS {
                rows = fetch(connection, after, detail).await?;
            }
        }
        let mut raised = Self::default();
        for row in rows {
            raised.add(graph, &row.string(0)?, row.text(1)?, row.text(2)?);
        }
        Ok(raised)
    }

    /// Takes in the rows of [`query`].
    pub fn parse(graph: &Graph, rows: impl IntoIterator<Item = String>) -> Result<Self, Error> {
        let mut by_detail = BTreeMap::<u8, Vec<_>>::new();
        for row in rows {
            let (detail, kind, tenant, payload): (_, String, _, _) =
                serde_json::from_str(&row).map_err(|error| Error::ForeignRow(error.to_string()))?;
            by_detail
                .entry(detail)
                .or_default()
                .push((kind, tenant, payload));
        }
        let widest = by_detail.pop_last().map(|(_, rows)| rows);
        let rows = by_detail.into_values().find(|rows| rows.len() <= MAX_ROWS);
        let mut raised = Self::default();
        for (kind, tenant, payload) in rows.or(widest).unwrap_or_default() {
            raised.add(graph, &kind, tenant, payload);
        }
        Ok(raised)
    }

    pub fn is_empty(&self) -> bool {
        self.events.is_empty() && self.changes.is_empty()
    }

    /// Without a payload, it stands for every event of its kind and tenant.
    fn add(&mut self, graph: &Graph, kind: &str, tenant: Option<String>, payload: Option<String>) {
        match (
            Change::of_row(kind, payload.as_deref().unwrap_or("{}")),
            payload,
        ) {
            (Some(change), Some(_)) => self.changes.push(change),
            (Some(change), None) => self.changes.push(Change { tenant, ..change }),
            (None, Some(payload)) => self.events.extend(payload::read(graph, kind, &payload)),
            (None, None) => self.events.extend(widened(graph, kind, tenant)),
        }
    }
}

/// What one row of a query stands for. The first that gives at most `MAX_ROWS` is used.
#[derive(Clone, Copy)]
enum Detail {
    Rows,
    Tenants,
    Kinds,
}

impl Detail {
    /// A query for `kind`, `owner` and `ids`, which `cast` wraps. Rows also have their `seq`.
    fn query(self, dialect: Dialect, after: i64, cast: impl Fn(String) -> String) -> String {
        let [kind, tenant, payload] =
            ["type", "tenant", "payload"].map(|column| cast(dialect.exact(column)));
        let null = format!("MIN(NULLIF({kind}, {kind}))");
        let (columns, order) = match self {
            Self::Rows => (
                format!("{tenant} AS owner, {payload} AS ids, seq"),
                "ORDER BY seq",
            ),
            Self::Tenants => (
                format!("{tenant} AS owner, CASE WHEN COUNT(*) = 1 THEN MIN({payload}) END AS ids"),
                "GROUP BY 1, 2",
            ),
            Self::Kinds => (format!("{null} AS owner, {null} AS ids"), "GROUP BY 1"),
        };
        format!(
            "SELECT {kind} AS kind, {columns} FROM cache_outbox WHERE seq > {after} AND {} {order} LIMIT {}",
            is_own(dialect),
            MAX_ROWS + 1
        )
    }
}

async fn fetch(
    connection: &mut dyn Connection,
    after: i64,
    detail: Detail,
) -> Result<Vec<Box<dyn Row>>, Error> {
    let dialect = connection.dialect();
    let select = detail.query(dialect, after, |column| dialect.readable(&column));
    fetch_within(connection, select.into()).await
}

fn widened(graph: &Graph, kind: &str, tenant: Option<String>) -> Option<Occurrence> {
    let event = graph.event_named(kind)?;
    let id = graph.tenant.filter(|id| graph[event].ids.contains(id));
    let carried = id.zip(tenant).and_then(|(id, text)| {
        Some((
            id,
            Carried::One(IdValue::parse(graph[id].form, &text).ok()?),
        ))
    });
    Some(Occurrence {
        event,
        carried: Vec::from_iter(carried),
    })
}

/// Leaves out the rows that others have committed meanwhile. SQLite has none, and MySQL cannot tell.
fn is_own(dialect: Dialect) -> String {
    if dialect != Dialect::Postgres {
        return "1 = 1".to_owned();
    }
    // A visible row whose transaction is in progress is ours, though a savepoint has given it a
    // later id. The row has only the low half of that id.
    let own = "(SELECT pg_current_xact_id_if_assigned()::text::int8)";
    let later = format!("((xmin::text::int8 - {own}) & 4294967295)");
    format!(
        "CASE WHEN {later} < 1 << 30 THEN pg_xact_status(({own} + {later})::text::xid8) = 'in progress' END"
    )
}
