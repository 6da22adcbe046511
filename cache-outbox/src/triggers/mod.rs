//! Triggers from the schema's `[tables]`, and those `derived` from its queries.
//! `docs/triggers.md` states the rules.
//!
//! PostgreSQL compares and repairs its triggers in SQL, so its script and `install` are one. MySQL
//! and SQLite cannot, so `rows` writes their triggers and `reconcile` compares them here.

mod backfill;
mod catalog;
mod columns;
mod definers;
mod derived;
mod drift;
mod install;
mod postgres;
mod reconcile;
mod rows;
mod scope;
mod script;
mod source;
mod spell;

use cache_runtime::plumbing::Graph;

pub(crate) use derived::{Problem, Survey, id_form, spell_field};
pub use drift::{Drift, TableProblem, TriggerProblem};
pub(crate) use postgres::local_settings;
use source::Source;

use crate::Dialect;
use crate::db::quote;
use crate::derived::Plans;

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
