//! The statements that put a build's plans and triggers beside those of other builds.

use super::survey::trigger_drift;
use super::tables::mismatches;
use super::{plan_of, postgres, rows};
use crate::db::Connection;
use crate::derived::stored::{self, GAP, RETIRE_AFTER};
use crate::derived::{PlanId, Plans, Tracked};
use crate::triggers::reconcile::{find, remove, replace};
use crate::triggers::scope::Scope;
use crate::triggers::script::on_mariadb;
use crate::triggers::source::probe;
use crate::{Dialect, Drift, Error};

/// For a script, which cannot tell what is there. It drops nothing of another build's.
pub(in crate::triggers) fn script(dialect: Dialect, plans: &Plans) -> Vec<String> {
    if plans.dialect != Some(dialect) {
        return Vec::new();
    }
    let tables = plans.tracked();
    let mut statements = vec![stored::create(dialect)];
    statements.extend(tables.iter().map(|table| stored::register(dialect, table)));
    if dialect == Dialect::Postgres {
        statements.push(postgres::wanted(&tables, Scope::of_plans(plans.ids())).script());
        return statements;
    }
    for table in tables {
        let probe = probe(dialect, &table.plan.table, &table.named_columns());
        statements.push(format!("SELECT {probe}"));
        for rows::Editions { full, plain } in rows::triggers(dialect, table) {
            statements.push(match dialect {
                Dialect::MySql => on_mariadb(&full.create(&full.name)),
                _ => remove(dialect, &plain.name),
            });
            // On MariaDB it exists by now, and is left as it is.
            statements.push(plain.create(&plain.name));
        }
    }
    statements
}

/// For `install`. They also drop the triggers of plans that nobody has used for a while.
pub(in crate::triggers) async fn repairs(
    connection: &mut dyn Connection,
    plans: &Plans,
) -> Result<Vec<String>, Error> {
    let dialect = connection.dialect();
    if let Some(problem) = mismatches(connection, plans).await?.into_iter().next() {
        return Err(problem.drift.into());
    }
    let mut statements = Vec::new();
    let usage = match stored::usage(connection).await? {
        Some(usage) => usage,
        None if plans.tables.is_empty() => return Ok(statements),
        None => {
            statements.push(stored::create(dialect));
            Default::default()
        }
    };
    let in_use = usage
        .iter()
        .filter(|(id, usage)| usage.idle < RETIRE_AFTER && plans.own(**id).is_none());
    let scope = Scope::of_all_plans_but(in_use.map(|(id, _)| *id));
    let (repaired, triggers) = triggers(connection, &plans.tracked(), scope).await?;
    for table in &plans.tables {
        // A plan that has been idle is stored again under the lock, so that no other build retires it.
        if repaired.contains(&table.id) || usage.get(&table.id).is_none_or(|usage| usage.idle > GAP)
        {
            statements.push(stored::register(dialect, table));
        }
    }
    Ok([statements, triggers].concat())
}

/// They drop the triggers of all plans but this build's.
pub(crate) async fn retirements(
    connection: &mut dyn Connection,
    plans: &Plans,
) -> Result<Vec<String>, Error> {
    let scope = Scope::of_all_plans_but(plans.ids());
    Ok(triggers(connection, &[], scope).await?.1)
}

/// The plans whose triggers differ, and the statements that leave just those of `tables` in `scope`.
async fn triggers(
    connection: &mut dyn Connection,
    tables: &[&Tracked],
    scope: Scope,
) -> Result<(Vec<PlanId>, Vec<String>), Error> {
    let dialect = connection.dialect();
    if dialect == Dialect::Postgres {
        let drift = trigger_drift(connection, tables, scope.clone()).await?;
        let script = (!drift.is_empty()).then(|| postgres::wanted(tables, scope).script());
        let repaired = drift.iter().filter_map(|drift| match drift {
            Drift::Trigger { trigger, .. } => plan_of(trigger),
            _ => None,
        });
        return Ok((repaired.collect(), Vec::from_iter(script)));
    }
    let mut found = find(connection, &scope, false).await?;
    let (mut repaired, mut statements) = (Vec::new(), Vec::new());
    for table in tables {
        for rows::Editions { full, .. } in rows::triggers(dialect, table) {
            let create = full.create(&full.name);
            statements.extend(match found.remove(&full.name) {
                Some(old) if old.is(&full) && old.flaw().is_none() => continue,
                Some(_) if dialect == Dialect::MySql => replace(&full, vec![create]),
                _ => vec![remove(dialect, &full.name), create],
            });
            repaired.push(table.id);
        }
    }
    statements.extend(found.keys().map(|name| remove(dialect, name)));
    Ok((repaired, statements))
}
