//! Triggers from the schema's `[tables]`, and those `derived` from its queries.
//! `docs/outbox.md` and the documentation of `Outbox` state the rules.
//!
//! PostgreSQL compares and repairs its triggers in SQL, so its script and `install` are one. MySQL
//! and SQLite cannot, so `rows` writes their triggers and `reconcile` compares them here.
//!
//! # Names
//!
//! A trigger is called `cachegraph_<table>_<write>`, where the write is `insert`, `update`, `delete` or,
//! on PostgreSQL, `truncate`. Every version takes all triggers with that prefix for its own, so the
//! names are a stored format. The bodies may differ between versions.
//!
//! - A table's name is used as it is if it has up to 24 of `a-z`, `0-9` and `_`. Any other gives its
//!   first 24 such characters, `_`, and the first 8 hex digits of its XXH3-64. So `Closures` gives
//!   `cachegraph_losures_7f4d3bcb_insert`.
//! - On PostgreSQL, each trigger has a function of the same name. If another outbox already has a
//!   trigger of that name on the table, the trigger's name alone also ends in `_` and hex digits.
//! - On MySQL and MariaDB, the name also ends in `_` and 8 hex digits that change with the body.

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
