//! Triggers from the schema's `[tables]`. `docs/triggers.md` states the rules.
//!
//! PostgreSQL compares and repairs its triggers in SQL, so its script and `install` are one. MySQL
//! and SQLite cannot, so `rows` writes their triggers and `reconcile` compares them here.

mod backfill;
mod catalog;
mod drift;
mod install;
mod postgres;
mod reconcile;
mod rows;
mod script;
mod source;
mod spell;

use cache_runtime::plumbing::Graph;

pub use drift::{Drift, TableProblem, TriggerProblem};
use source::Source;

use crate::Dialect;
use crate::db::quote;

/// Starts the name of each trigger and function of ours.
const PREFIX: &str = "cachegraph_";

/// SQL that brings the triggers into line with `graph`, once the outbox's tables exist.
pub(crate) fn script(graph: &'static Graph, dialect: Dialect) -> String {
    let sources = Source::all(graph, dialect);
    match dialect {
        Dialect::Postgres => postgres::script(&sources),
        Dialect::MySql | Dialect::Sqlite => script::script(dialect, &sources),
    }
}
