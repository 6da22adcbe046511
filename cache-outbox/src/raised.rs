//! Finds the events that an open transaction has raised, at a bounded cost.

use cache_runtime::plumbing::{Carried, Graph, IdValue, Occurrence};

use crate::db::{Connection, fetch_within, numbers};
use crate::derived::Change;
use crate::{Dialect, Error, payload};

/// Past this many rows they are widened to their tenants, and past this many of those to all.
const MAX_ROWS: usize = 1000;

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

#[derive(Default)]
pub(crate) struct Raised {
    pub events: Vec<Occurrence>,
    pub changes: Vec<Change>,
}

impl Raised {
    /// Reads the rows after `last_seq`. It fails if the database has aborted the transaction, which
    /// `COMMIT` may not.
    pub async fn read(
        connection: &mut dyn Connection,
        graph: &Graph,
        last_seq: i64,
    ) -> Result<Self, Error> {
        let dialect = connection.dialect();
        let from = format!(
            "FROM cache_outbox WHERE seq > {last_seq} AND {}",
            is_own(dialect)
        );
        let [kind, tenant, payload] =
            ["type", "tenant", "payload"].map(|column| dialect.readable(&dialect.exact(column)));
        let mut rows = Vec::new();
        for select in [
            format!("SELECT {kind}, {tenant}, {payload} {from}"),
            format!(
                "SELECT {kind}, {tenant}, CASE WHEN COUNT(*) = 1 THEN MIN({payload}) END {from} GROUP BY 1, 2"
            ),
            format!(
                "SELECT {kind}, MIN(NULLIF({kind}, {kind})), MIN(NULLIF({kind}, {kind})) {from} GROUP BY 1"
            ),
        ] {
            let select = format!("{select} LIMIT {}", MAX_ROWS + 1);
            rows = fetch_within(connection, select.into()).await?;
            if rows.len() <= MAX_ROWS {
                break;
            }
        }
        let mut raised = Self::default();
        for row in rows {
            raised.add(graph, &row.string(0)?, row.text(1)?, row.text(2)?);
        }
        Ok(raised)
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
