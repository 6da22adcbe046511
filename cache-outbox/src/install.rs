//! Installing the outbox and its triggers, and checking them.

use cache_runtime::Schema;

use crate::db::{Connection, is_denied, numbers};
use crate::layout::owner::{self, Claimant};
use crate::outbox::Core;
use crate::{Database, Dialect, Drift, Error, Outbox, TriggerProblem, gate, layout, triggers};

/// The ASCII of `cachegra`.
const POSTGRES_LOCK: i64 = 0x6361_6368_6567_7261;
const MYSQL_LOCK: &str = "LEFT(CONCAT('cachegraph.', DATABASE()), 64)";

/// The SQL that sets up the outbox and the triggers of the schema `S`, for a migration tool or the
/// database's own client. It can be applied twice, and fails on a later release's tables or
/// on those of a schema with another `namespace`.
///
/// On MySQL and SQLite a script can do less than [`Outbox::install`]: a
/// table without `watch` raises its event even for an update that changes nothing, and except on
/// MariaDB, obsolete triggers are silenced rather than dropped. Send MySQL its statements one at a
/// time, as its client does: see [`TriggerProblem::Unrestorable`].
///
/// The triggers of keys with `sql` are in it only if `dialect` is the schema's `database`. It leaves
/// those of other builds alone. Call [`Outbox::verify`] to have such keys cached.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, outbox, pool| {
/// let script = cache_outbox::sql::<Cache>(cache_outbox::Dialect::Sqlite);
/// sqlx::raw_sql(sqlx::AssertSqlSafe(script)).execute(&pool).await?;
/// assert_eq!(outbox.check().await?, []);
/// # Ok(()) });
/// ```
pub fn sql<S: Schema>(dialect: Dialect) -> String {
    let tables = layout::script(&triggers::claimant(S::graph(), dialect));
    let triggers = triggers::script(S::graph(), dialect);
    format!("{tables}\n{triggers}")
}

impl<DB: Database> Outbox<DB> {
    /// Creates the outbox's tables and the schema's triggers, and drops the triggers that the schema
    /// no longer has.
    ///
    /// Any number of processes may call it at once, and writers may go on meanwhile. If all is in
    /// place it changes no table. Once started, it runs to its end even if the future is dropped.
    ///
    /// For keys with `sql` it then does what [`verify`](Self::verify) does. It leaves the triggers
    /// of another build's queries alone until no process has used them for an hour.
    ///
    /// # Errors
    ///
    /// If a table or column that the schema names is missing or cannot hold its id, the database is
    /// not as the build of a query assumed, the database refuses, or its outbox has a newer layout
    /// or serves another service. A role that may not change triggers gets only a warning for a
    /// new partition, and for the triggers of an earlier version.
    pub async fn install(&self) -> Result<(), Error> {
        let core = self.core.clone();
        detached(async move { install(&core).await }).await
    }

    /// Drops the triggers that other builds installed for their keys with `sql`, unless this build
    /// needs them too. Call it before a migration that drops a column which they name, since SQLite
    /// refuses that.
    ///
    /// If such a build is still running, it stops caching those keys within a few seconds, and may
    /// serve stale values until then. It does nothing in a database that has no outbox yet.
    ///
    /// # Errors
    ///
    /// If the database refuses, or its outbox has a newer layout.
    pub async fn retire(&self) -> Result<(), Error> {
        let core = self.core.clone();
        detached(async move { run(&core, Work::Retire).await }).await
    }

    /// Lists how the database differs from the schema, and changes nothing. Triggers from
    /// [`sql`] and from [`install`](Self::install) both pass.
    ///
    /// # Errors
    ///
    /// If the database fails, or its outbox has another layout.
    pub async fn check(&self) -> Result<Vec<Drift>, Error> {
        let mut connection = self.core.pool.acquire().await?;
        check(connection.on(), &self.core).await
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Work {
    /// Gives an existing outbox an owner.
    Claim,
    Install,
    Retire,
}

/// Dropped half-way, `work` would return a connection to the pool with MySQL's lock held.
async fn detached(
    work: impl Future<Output = Result<(), Error>> + Send + 'static,
) -> Result<(), Error> {
    tokio::spawn(work)
        .await
        .map_err(|_| sqlx::Error::WorkerCrashed)?
}

async fn install(core: &Core) -> Result<(), Error> {
    // Neither is needed at once, so a role that may not do these leaves them to one that may.
    unless_denied(run(core, Work::Claim).await)?;
    match run(core, Work::Install).await {
        Err(Error::Database(source)) if is_denied(&source) => return denied(core, source).await,
        installed => installed?,
    }
    let advanced = layout::advance_counters(core.pool.acquire().await?.on()).await;
    unless_denied(advanced.map_err(Error::from))?;
    gate::verify(core).await
}

fn unless_denied(result: Result<(), Error>) -> Result<(), Error> {
    match result {
        Err(Error::Database(error)) if is_denied(&error) => Ok(()),
        result => result,
    }
}

/// Says what the role could not repair. That is no error if rows that are written raise their events.
async fn denied(core: &Core, source: sqlx::Error) -> Result<(), Error> {
    let drift = check(core.pool.acquire().await?.on(), core).await;
    let mut drift = drift.unwrap_or_default();
    drift.retain(|drift| {
        matches!(
            drift,
            Drift::NoOutbox | Drift::Trigger { .. } | Drift::NoPlan { .. }
        )
    });
    let can_wait = |drift: &Drift| match drift {
        Drift::Trigger {
            trigger, problem, ..
        } => {
            *problem == TriggerProblem::Outdated
                || *problem == TriggerProblem::Missing && trigger.ends_with("_truncate")
        }
        _ => false,
    };
    if drift.is_empty() {
        return Err(source.into());
    }
    let can_wait = drift.iter().all(can_wait);
    let error = Error::Denied { drift, source };
    if !can_wait {
        return Err(error);
    }
    tracing::warn!(%error, "the triggers need a repair");
    match gate::verify(core).await {
        // The gate has logged which keys it does not cache meanwhile.
        Err(Error::Drift(Drift::Trigger { .. })) => Ok(()),
        verified => verified,
    }
}

async fn run(core: &Core, work: Work) -> Result<(), Error> {
    let mut held = core.pool.acquire().await?;
    let connection = held.on();
    let is_done = match has_own_outbox(connection, core).await? {
        true => repairs(connection, core, work).await?.is_empty(),
        false => work != Work::Install,
    };
    if is_done {
        return Ok(());
    }
    if connection.dialect() == Dialect::MySql {
        let lock = format!("SELECT CAST(GET_LOCK({MYSQL_LOCK}, 3600) AS SIGNED)");
        if numbers(&connection.fetch(lock.into()).await?)? != [1] {
            return Err(Error::InstallLocked);
        }
        let repaired = repair(connection, core, work).await;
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
    repair(connection, core, work).await?;
    Ok(transaction.commit().await?)
}

/// The caller holds the lock.
async fn repair(connection: &mut dyn Connection, core: &Core, work: Work) -> Result<(), Error> {
    if !has_own_outbox(connection, core).await? {
        let tables = layout::script(&claimant(connection, core));
        connection.execute(tables.into()).await?;
    }
    for statement in repairs(connection, core, work).await? {
        connection.execute(statement.into()).await?;
    }
    Ok(())
}

/// False if there is no outbox, or if there is room for one before another service's.
async fn has_own_outbox(connection: &mut dyn Connection, core: &Core) -> Result<bool, Error> {
    let exists = layout::exists(connection).await?;
    match owner::require(connection, core.cache.graph().namespace).await {
        Err(Error::Taken { .. }) if owner::has_room(connection).await? => Ok(false),
        Ok(()) if exists && owner::has_room(connection).await? => {
            Ok(!claimant(connection, core).is_stranger(connection).await?)
        }
        owned => owned.map(|()| exists),
    }
}

fn claimant(connection: &dyn Connection, core: &Core) -> Claimant {
    triggers::claimant(core.cache.graph(), connection.dialect())
}

async fn repairs(
    connection: &mut dyn Connection,
    core: &Core,
    work: Work,
) -> Result<Vec<String>, Error> {
    layout::require(connection).await?;
    if work == Work::Claim {
        if owner::find(connection).await?.is_some() {
            return Ok(Vec::new());
        }
        let claimant = claimant(connection, core);
        return match claimant.is_stranger(connection).await? {
            true => Err(Error::OtherSchema),
            false => Ok(vec![claimant.claim()]),
        };
    }
    if work == Work::Retire {
        return triggers::retirements(connection, &core.plans).await;
    }
    triggers::repairs(connection, core).await
}

async fn check(connection: &mut dyn Connection, core: &Core) -> Result<Vec<Drift>, Error> {
    let mut drift = Vec::new();
    let has_outbox = has_own_outbox(connection, core).await?;
    if !has_outbox {
        drift.push(Drift::NoOutbox);
    }
    drift.extend(triggers::drift(connection, core, has_outbox).await?);
    Ok(drift)
}
