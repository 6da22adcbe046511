//! Raising a table's event for the rows it already has.

use cache_runtime::plumbing::Write;

use super::spell::{self, Spelled};
use super::{Source, TableProblem, catalog};
use crate::derived::stored;
use crate::outbox::Core;
use crate::spell::local_settings;
use crate::{Database, Dialect, Error, Outbox};

const STEP: u64 = 1000;

impl<DB: Database> Outbox<DB> {
    /// Raises the event of `table` once for each distinct set of ids among its rows, and returns
    /// how many that was. The event is the one for an update, or else the one for an insert.
    ///
    /// It reads the table once, locking no rows, and then commits 1,000 events at a time. After
    /// each step it calls `progress` with the count so far. If it is stopped, those events stay.
    ///
    /// If keys with `sql` read the table, it also raises one event that clears those keys whole.
    /// Only the cache gets that one.
    ///
    /// # Errors
    ///
    /// If the schema lacks the table, its `columns` or such an event; if the database lacks the
    /// table, a column or the outbox; or if the database fails, or its row security would hide rows.
    pub async fn backfill(
        &self,
        table: &str,
        mut progress: impl FnMut(u64) + Send,
    ) -> Result<u64, Error> {
        let core = &self.core;
        let Some(tracked) = (core.plans.tables.iter()).find(|each| each.plan.table == table) else {
            return backfill(core, table, &mut progress).await;
        };
        // It also covers the rows that were deleted, which an event for each row would not.
        core.open()
            .await?
            .on()
            .execute(stored::clear(tracked.id).into())
            .await?;
        core.written.notify_one();
        progress(1);
        match backfill(core, table, &mut |raised| progress(raised + 1)).await {
            Err(Error::Table {
                problem: TableProblem::Undeclared | TableProblem::NoColumns | TableProblem::NoEvent,
                ..
            }) => Ok(1),
            raised => Ok(raised? + 1),
        }
    }
}

async fn backfill(
    core: &Core,
    name: &str,
    progress: &mut (dyn FnMut(u64) + Send),
) -> Result<u64, Error> {
    let refuse = |problem| Error::Table {
        table: name.to_owned(),
        problem,
    };
    let graph = core.cache.graph();
    let table = graph.tables.iter().find(|table| table.name == name);
    let table = table.ok_or_else(|| refuse(TableProblem::Undeclared))?;
    let mut held = core.open().await?;
    let connection = held.on();
    let dialect = connection.dialect();
    let source = Source::new(graph, dialect, table);
    let source = source.ok_or_else(|| refuse(TableProblem::NoColumns))?;
    let event = source.event(Write::Update).or(source.event(Write::Insert));
    let event = event.ok_or_else(|| refuse(TableProblem::NoEvent))?;
    let shape = catalog::shape(connection, &source).await?.map_err(refuse)?;
    let row = spell::event(&source, event, Some("t"), &|column| shape.zoned(column));

    match connection.execute(gather(&source, &row).into()).await {
        Err(sqlx::Error::Database(error)) if error.message().contains("row-level security") => {
            return Err(refuse(TableProblem::RowSecurity));
        }
        gathered => gathered?,
    };
    let (scratch, kind) = (scratch(dialect), row.kind);
    let mut raised = 0;
    loop {
        let step = format!(
            "INSERT INTO cache_outbox (type, tenant, payload)
             SELECT {kind}, tenant, payload FROM {scratch} WHERE place > {raised} AND place <= {}",
            raised + STEP
        );
        match connection.execute(step.into()).await? {
            0 => break,
            count => raised += count,
        }
        core.written.notify_one();
        progress(raised);
    }
    connection.execute(discard(dialect).into()).await?;
    Ok(raised)
}

fn scratch(dialect: Dialect) -> &'static str {
    match dialect {
        Dialect::Postgres => "pg_temp.cache_outbox_backfill",
        Dialect::MySql => "cache_outbox_backfill",
        Dialect::Sqlite => "temp.cache_outbox_backfill",
    }
}

fn discard(dialect: Dialect) -> String {
    match dialect {
        Dialect::MySql => format!("DROP TEMPORARY TABLE IF EXISTS {}", scratch(dialect)),
        _ => format!("DROP TABLE IF EXISTS {}", scratch(dialect)),
    }
}

/// Numbers the distinct ids in a temporary table. Paging through the table itself would scan it
/// once for each step, unless its ids had an index.
fn gather(source: &Source, row: &Spelled) -> String {
    let dialect = source.dialect;
    let (scratch, table) = (scratch(dialect), source.quoted());
    let (text, options, collate, prepare) = match dialect {
        // Statements that are sent together share a transaction. The search path finds the table.
        Dialect::Postgres => (
            "TEXT",
            "",
            "",
            local_settings() + "SET LOCAL row_security = off;",
        ),
        Dialect::MySql => (
            "LONGTEXT",
            "DEFAULT CHARSET = utf8mb4",
            "COLLATE utf8mb4_bin",
            "SET TRANSACTION ISOLATION LEVEL READ COMMITTED;".to_owned(),
        ),
        Dialect::Sqlite => ("TEXT", "", "COLLATE BINARY", String::new()),
    };
    let payload = match dialect {
        Dialect::MySql => format!("CONVERT({} USING utf8mb4)", row.payload),
        _ => row.payload.clone(),
    };
    format!(
        "{};
         CREATE TEMPORARY TABLE {scratch} (place BIGINT PRIMARY KEY, tenant TEXT, payload {text}) {options};
         {prepare}
         INSERT INTO {scratch} SELECT ROW_NUMBER() OVER (), tenant, payload
         FROM (SELECT DISTINCT {} AS tenant, {payload} {collate} AS payload FROM {table} t) AS ids",
        discard(dialect),
        row.tenant
    )
}
