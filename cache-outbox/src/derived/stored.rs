//! The table `cache_outbox_plans`, which has the plans of every build that has installed triggers.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{PlanId, Tracked};
use crate::db::{Connection, quote};
use crate::{Dialect, Error, layout};

/// How often a process marks its plans as used.
pub(crate) const MARK_EVERY: Duration = Duration::from_secs(30);
/// After this long without a mark, a relay that knows no plans may have set a plan's rows aside.
pub(crate) const GAP: Duration = Duration::from_secs(120);
/// After this long without a mark, `install` drops a plan's triggers.
pub(crate) const RETIRE_AFTER: Duration = Duration::from_secs(3600);

/// How a stored plan is being used.
pub(crate) struct Usage {
    /// The time since its last mark.
    pub idle: Duration,
    /// The version of its triggers when its keys were last cleared. It is empty if they must be.
    pub cleared_for: String,
}

/// Creates the table. It is no part of the layout, so that version 0.1 runs beside it.
pub(crate) fn create(dialect: Dialect) -> String {
    let columns = |name: &str, text: &str, number: &str| {
        format!(
            "(\n  fingerprint {name} NOT NULL PRIMARY KEY,\n  plan {text} NOT NULL,\n  \
             used_ms {number} NOT NULL,\n  cleared_for {name} NOT NULL\n)"
        )
    };
    match dialect {
        // It belongs beside the outbox, which need not be in the first schema of the search path.
        Dialect::Postgres => format!(
            "DO $$ BEGIN EXECUTE format('CREATE TABLE IF NOT EXISTS %s.cache_outbox_plans {}',\n  \
             (SELECT relnamespace::regnamespace FROM pg_class WHERE oid = 'cache_outbox'::regclass)); END $$",
            columns("TEXT", "TEXT", "BIGINT")
        ),
        Dialect::MySql => format!(
            "CREATE TABLE IF NOT EXISTS cache_outbox_plans {} \
             ENGINE = InnoDB DEFAULT CHARSET = utf8mb4 COLLATE = utf8mb4_bin",
            columns("VARCHAR(64)", "LONGTEXT", "BIGINT")
        ),
        Dialect::Sqlite => format!(
            "CREATE TABLE IF NOT EXISTS cache_outbox_plans {} STRICT",
            columns("TEXT", "TEXT", "INTEGER")
        ),
    }
}

/// Stores a plan, and notes that its keys must be cleared. It must come before the plan's triggers.
pub(crate) fn register(dialect: Dialect, table: &Tracked) -> String {
    let (id, now) = (table.id, dialect.now());
    let plan = quote::text(dialect, &table.plan.to_json());
    let new_plan = match dialect {
        Dialect::MySql => "VALUES(plan)",
        _ => "excluded.plan",
    };
    format!(
        "INSERT INTO cache_outbox_plans (fingerprint, plan, used_ms, cleared_for)\n\
         VALUES ('{id}', {plan}, {now}, '')\n{} plan = {new_plan}, used_ms = {now}, cleared_for = ''",
        dialect.on_conflict("fingerprint")
    )
}

/// Marks a plan as used now, and perhaps changes [`Usage::cleared_for`].
pub(crate) fn mark(dialect: Dialect, id: PlanId, cleared_for: Option<&str>) -> String {
    let cleared =
        cleared_for.map(|version| format!(", cleared_for = {}", quote::text(dialect, version)));
    format!(
        "UPDATE cache_outbox_plans SET used_ms = {}{} WHERE fingerprint = '{id}'",
        dialect.now(),
        cleared.unwrap_or_default()
    )
}

/// Raises the row that clears all keys of a plan.
pub(crate) fn clear(id: PlanId) -> String {
    let kind = id.kind();
    format!("INSERT INTO cache_outbox (type, payload) VALUES ('{kind}', '{{}}')")
}

/// The use of each plan, or none if the table is missing.
pub(crate) async fn usage(
    connection: &mut dyn Connection,
) -> Result<Option<BTreeMap<PlanId, Usage>>, Error> {
    if !layout::has(connection, &["cache_outbox_plans"]).await? {
        return Ok(None);
    }
    let now = connection.dialect().now();
    let select =
        format!("SELECT fingerprint, {now} - used_ms, cleared_for FROM cache_outbox_plans");
    let mut plans = BTreeMap::new();
    for row in connection.fetch(select.into()).await? {
        let usage = Usage {
            idle: Duration::from_millis(row.number(1)?.try_into().unwrap_or(0)),
            cleared_for: row.string(2)?,
        };
        plans.extend(PlanId::parse(&row.string(0)?).map(|id| (id, usage)));
    }
    Ok(Some(plans))
}

/// A stored plan, if it is there and this version can act on it.
pub(super) async fn load(
    connection: &mut dyn Connection,
    id: PlanId,
) -> Result<Option<Tracked>, Error> {
    if !layout::has(connection, &["cache_outbox_plans"]).await? {
        return Ok(None);
    }
    let plan = connection.dialect().readable("plan");
    let select = format!("SELECT {plan} FROM cache_outbox_plans WHERE fingerprint = '{id}'");
    let row = connection.fetch(select.into()).await?.pop();
    let json = row.map(|row| row.string(0)).transpose()?;
    Ok(json.and_then(|json| Tracked::parse(id, &json)))
}
