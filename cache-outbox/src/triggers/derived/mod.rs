//! The triggers of keys with `sql`: a set for each table's plan, named by its fingerprint.
//!
//! They record what the written row itself holds, and look nothing up. Sets of different builds
//! live side by side, so each repair is limited to a scope.

mod deploy;
mod field;
mod postgres;
mod rows;
mod survey;
mod tables;

pub(crate) use deploy::retirements;
pub(super) use deploy::{repairs, script};
pub(crate) use survey::Survey;
pub(super) use survey::check;
pub(crate) use tables::Problem;

use super::scope::Scope;
use crate::derived::PlanId;

/// Version 0.1 drops every trigger that starts as the declared ones do, and leaves these alone.
const PREFIX: &str = "cachesql_";

/// Starts the names of one plan's triggers.
fn prefix(plan: PlanId) -> String {
    format!("{PREFIX}{plan}_")
}

/// The name of a plan's trigger for a kind of statement.
fn name(plan: PlanId, keyword: &str) -> String {
    prefix(plan) + &keyword.to_lowercase()
}

fn plan_of(trigger: &str) -> Option<PlanId> {
    PlanId::parse(trigger.strip_prefix(PREFIX)?.split_once('_')?.0)
}

impl Scope {
    fn of_plans(plans: impl Iterator<Item = PlanId>) -> Self {
        Self {
            prefixes: plans.map(prefix).collect(),
            spared: Vec::new(),
        }
    }

    fn of_all_plans_but(plans: impl Iterator<Item = PlanId>) -> Self {
        Self {
            prefixes: vec![PREFIX.to_owned()],
            spared: plans.map(prefix).collect(),
        }
    }
}
