//! Installing the outbox and its triggers, and checking them.

use cache_runtime::plumbing::Graph;

use super::{Drift, Source, catalog, postgres, reconcile};
use crate::db::{Connection, numbers};
use crate::outbox::Core;
use crate::{Database, Dialect, Error, Outbox, layout};

/// The ASCII of `cachegra`.
const POSTGRES_LOCK: i64 = 0x6361_6368_6567_7261;
const MYSQL_LOCK: &str = "LEFT(CONCAT('cachegraph.', DATABASE()), 64)";

impl<DB: Database> Outbox<DB> {
    /// Creates the outbox's tables and the schema's triggers, and drops the triggers that the schema
    /// no longer has.
    ///
    /// Any number of processes may call it at once, and writers may go on meanwhile. If all is in
    /// place it only reads. Once started, it runs to its end even if the future is dropped.
    ///
    /// # Errors
    ///
    /// If a table or column that the schema names is missing, the database refuses, or its outbox
    /// has a newer layout.
    pub async fn install(&self) -> Result<(), Error> {
        // Dropped half-way, it would return a connection to the pool with MySQL's lock held.
        let task = tokio::spawn(install(self.core.clone()));
        task.await.map_err(|_| sqlx::Error::WorkerCrashed)?
    }

    /// Lists how the database differs from the schema, and changes nothing. Triggers from
    /// [`sql`](crate::sql) and from [`install`](Self::install) both pass.
    ///
    /// # Errors
    ///
    /// If the database fails, or its outbox has another layout.
    pub async fn check(&self) -> Result<Vec<Drift>, Error> {
        let mut connection = self.core.pool.acquire().await?;
        check(connection.on(), self.core.cache.graph()).await
    }
}

async fn install(core: Core) -> Result<(), Error> {
    let graph = core.cache.graph();
    let mut held = core.pool.acquire().await?;
    let connection = held.on();
    if layout::exists(connection).await? && repairs(connection, graph).await?.is_empty() {
        return Ok(());
    }
    if connection.dialect() == Dialect::MySql {
        let lock = format!("SELECT CAST(GET_LOCK({MYSQL_LOCK}, 3600) AS SIGNED)");
        if numbers(&connection.fetch(lock.into()).await?)? != [1] {
            return Err(Error::InstallLocked);
        }
        let repaired = repair(connection, graph).await;
        let unlock = format!("DO RELEASE_LOCK({MYSQL_LOCK})");
        let unlocked = connection.execute(unlock.into()).await;
        return repaired.and(unlocked.map(drop).map_err(Error::from));
    }
    drop(held);
    let mut transaction = core.pool.begin().await?;
    let connection = transaction.on();
    if connection.dialect() == Dialect::Postgres {
        let lock = format!("DO 'BEGIN PERFORM pg_advisory_xact_lock({POSTGRES_LOCK}); END'");
        connection.execute(lock.into()).await?;
    }
    repair(connection, graph).await?;
    Ok(transaction.commit().await?)
}

/// The caller holds the lock.
async fn repair(connection: &mut dyn Connection, graph: &'static Graph) -> Result<(), Error> {
    if !layout::exists(connection).await? {
        layout::create(connection).await?;
    }
    for statement in repairs(connection, graph).await? {
        connection.execute(statement.into()).await?;
    }
    Ok(())
}

async fn repairs(
    connection: &mut dyn Connection,
    graph: &'static Graph,
) -> Result<Vec<String>, Error> {
    layout::require(connection).await?;
    let sources = Source::all(graph, connection.dialect());
    let mut tables = Vec::new();
    for source in &sources {
        let shape = catalog::shape(connection, source).await?;
        let shape = shape.map_err(|problem| Error::Table {
            table: source.table.name.to_owned(),
            problem,
        })?;
        tables.push((source, shape));
    }
    if connection.dialect() != Dialect::Postgres {
        return Ok(reconcile::repairs(connection, &tables).await?);
    }
    let differs = !postgres::drift(connection, &sources).await?.is_empty();
    Ok(Vec::from_iter(differs.then(|| postgres::script(&sources))))
}

async fn check(
    connection: &mut dyn Connection,
    graph: &'static Graph,
) -> Result<Vec<Drift>, Error> {
    let dialect = connection.dialect();
    let mut drift = Vec::new();
    let has_outbox = layout::exists(connection).await?;
    if !has_outbox {
        drift.push(Drift::NoOutbox);
    }
    let sources = Source::all(graph, dialect);
    let mut tables = Vec::new();
    for source in &sources {
        let shape = catalog::shape(connection, source).await?;
        match &shape {
            Err(problem) => drift.push(Drift::Table {
                table: source.table.name.to_owned(),
                problem: problem.clone(),
            }),
            Ok(_) if dialect == Dialect::MySql => {
                drift.extend(catalog::cascades(connection, source).await?);
            }
            Ok(_) => {}
        }
        tables.push((source, shape.ok()));
    }
    drift.extend(match dialect {
        Dialect::Postgres => postgres::drift(connection, &sources).await?,
        _ => reconcile::drift(connection, &tables, has_outbox).await?,
    });
    Ok(drift)
}
