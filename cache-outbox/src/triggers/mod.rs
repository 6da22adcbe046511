//! Triggers from the schema's `[tables]`, and those `derived` from its queries.
//! `docs/triggers.md` states the rules.
//!
//! PostgreSQL compares and repairs its triggers in SQL, so its script and `install` are one. MySQL
//! and SQLite cannot, so `rows` writes their triggers and `reconcile` compares them here.

mod backfill;
mod catalog;
mod columns;
mod compare;
mod definers;
mod derived;
mod postgres;
mod reconcile;
mod rows;
mod scope;
mod script;
mod source;
mod spell;
mod v0_1;

use cache_runtime::plumbing::Graph;

pub(crate) use compare::{drift, repairs};
pub(crate) use derived::{Problem, Survey, retirements};
use source::Source;
pub(crate) use v0_1::claimant;

use crate::db::quote;
use crate::derived::Plans;
use crate::{Dialect, Drift, TableProblem, TriggerProblem};

/// Starts the name of each trigger and function of a declared table.
const PREFIX: &str = "cachegraph_";

/// SQL that brings the triggers into line with `graph`, once the outbox's tables exist.
pub(crate) fn script(graph: &'static Graph, dialect: Dialect) -> String {
    let sources = Source::all(graph, dialect);
    let derived = derived::script(dialect, &Plans::of(graph));
    match dialect {
        Dialect::Postgres => postgres::Wanted::declared(&sources).script() + &derived.join(";\n"),
        Dialect::MySql | Dialect::Sqlite => script::script(dialect, &sources, derived),
    }
}
