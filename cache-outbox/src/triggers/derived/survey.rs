//! Holds a live database against what a build's keys with `sql` need.

use std::collections::BTreeMap;

use xxhash_rust::xxh3::xxh3_64;

use super::tables::{Problem, mismatches, unindexed};
use super::{PREFIX, plan_of, postgres, rows};
use crate::db::Connection;
use crate::derived::stored::{self, Usage};
use crate::derived::{PlanId, Plans, Tracked};
use crate::triggers::reconcile::find;
use crate::triggers::scope::Scope;
use crate::{Dialect, Drift, Error, TriggerProblem, layout};

/// What one look at the database found.
#[derive(Default)]
pub(crate) struct Survey {
    pub problems: Vec<Problem>,
    /// Of every stored plan.
    pub usage: BTreeMap<PlanId, Usage>,
    /// The version of the triggers of each of the build's plans, if they are in order.
    pub sound: BTreeMap<PlanId, String>,
}

impl Survey {
    /// Triggers whose version is in `sound` are not compared again, which is most of the cost.
    pub async fn take(
        connection: &mut dyn Connection,
        plans: &Plans,
        sound: &BTreeMap<PlanId, String>,
    ) -> Result<Self, Error> {
        let mut survey = Self {
            problems: mismatches(connection, plans).await?,
            ..Self::default()
        };
        if plans.dialect != Some(connection.dialect()) {
            return Ok(survey);
        }
        if !layout::exists(connection).await? {
            survey
                .problems
                .push(Problem::of_all(plans, Drift::NoOutbox));
        }
        // The versions come first, so that a change during the comparison shows at the next look.
        survey.sound = versions(connection, plans).await?;
        survey.usage = stored::usage(connection).await?.unwrap_or_default();
        let mut changed = plans.tracked();
        changed.retain(|table| sound.get(&table.id) != survey.sound.get(&table.id));
        let scope = Scope::of_plans(changed.iter().map(|table| table.id));
        let drift = match changed.is_empty() {
            true => Vec::new(),
            false => trigger_drift(connection, &changed, scope).await?,
        };
        for drift in drift {
            if let Drift::Trigger {
                trigger, problem, ..
            } = &drift
                && let Some(table) = plan_of(trigger).and_then(|id| plans.own(id))
            {
                // With none of these does a write commit unseen.
                let is_harmless = matches!(
                    problem,
                    TriggerProblem::Obsolete
                        | TriggerProblem::Unrestorable
                        | TriggerProblem::Unauthorized
                );
                let mut problem = Problem::of_table(table, drift);
                if is_harmless {
                    problem.keys.clear();
                } else {
                    survey.sound.remove(&table.id);
                }
                survey.problems.push(problem);
            }
        }
        for table in plans
            .tables
            .iter()
            .filter(|table| !survey.usage.contains_key(&table.id))
        {
            let drift = Drift::NoPlan {
                table: table.plan.table.clone(),
            };
            survey.problems.push(Problem::of_table(table, drift));
            survey.sound.remove(&table.id);
        }
        Ok(survey)
    }
}

/// Every difference but a missing outbox, and the lookups that have no index.
pub(in crate::triggers) async fn check(
    connection: &mut dyn Connection,
    plans: &Plans,
) -> Result<Vec<Drift>, Error> {
    let survey = Survey::take(connection, plans, &BTreeMap::new()).await?;
    let mut drift = Vec::from_iter(survey.problems.into_iter().map(|problem| problem.drift));
    drift.retain(|drift| *drift != Drift::NoOutbox);
    if plans.dialect == Some(connection.dialect()) {
        drift.extend(unindexed(connection, plans).await?);
    }
    Ok(drift)
}

/// How the triggers in `scope` differ from those of `tables`, in either edition.
pub(super) async fn trigger_drift(
    connection: &mut dyn Connection,
    tables: &[&Tracked],
    scope: Scope,
) -> Result<Vec<Drift>, sqlx::Error> {
    let dialect = connection.dialect();
    if dialect == Dialect::Postgres {
        return postgres::wanted(tables, scope).drift(connection).await;
    }
    let found = find(connection, &scope, false).await?;
    let triggers = tables
        .iter()
        .flat_map(|table| rows::triggers(dialect, table));
    let drift = triggers.filter_map(|rows::Editions { full, plain }| {
        let problem = match found.get(&full.name) {
            None => TriggerProblem::Missing,
            Some(found) if !found.is(&full) && !found.is(&plain) => TriggerProblem::Changed,
            Some(found) => found.flaw()?,
        };
        Some(Drift::Trigger {
            table: full.table,
            trigger: full.name,
            problem,
        })
    });
    Ok(drift.collect())
}

/// For each plan, a text that changes with its triggers. It also changes when one is disabled and
/// enabled again, or on PostgreSQL and MySQL dropped and created again, between two looks.
async fn versions(
    connection: &mut dyn Connection,
    plans: &Plans,
) -> Result<BTreeMap<PlanId, String>, sqlx::Error> {
    let select = match connection.dialect() {
        Dialect::Postgres => format!(
            "SELECT t.tgname::text, concat_ws(' ', t.xmin, p.xmin, c.relnamespace, c.relname,
               (SELECT count(*) FROM pg_inherits WHERE inhparent = c.oid),
               (SELECT count(*) FROM pg_inherits WHERE inhrelid = c.oid))
             FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid JOIN pg_class c ON c.oid = t.tgrelid
             WHERE t.tgname::text ^@ '{PREFIX}'
               AND p.pronamespace = (SELECT relnamespace FROM pg_class WHERE oid = to_regclass('cache_outbox'))"
        ),
        Dialect::MySql => "SELECT trigger_name, CONCAT_WS(' ', event_object_table, UNIX_TIMESTAMP(created))
             FROM information_schema.triggers WHERE trigger_schema = DATABASE()"
            .to_owned(),
        Dialect::Sqlite => "SELECT name, sql FROM sqlite_master WHERE type = 'trigger'".to_owned(),
    };
    let mut hashes = BTreeMap::from_iter(plans.ids().map(|id| (id, 0u64)));
    for row in connection.fetch(select.into()).await? {
        let name = row.string(0)?;
        if let Some(hash) = plan_of(&name).and_then(|id| hashes.get_mut(&id)) {
            *hash = hash.wrapping_add(xxh3_64((name + &row.string(1)?).as_bytes()));
        }
    }
    Ok(hashes
        .into_iter()
        .map(|(id, hash)| (id, format!("{hash:016x}")))
        .collect())
}
