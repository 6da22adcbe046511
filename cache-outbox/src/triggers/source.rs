//! A table that gets triggers.

use cache_runtime::plumbing::{Column, EventIx, Form, Graph, IdIx, TableDesc, Write};
use xxhash_rust::xxh3::xxh3_64;

use super::{PREFIX, quote};
use crate::Dialect;

/// Leaves room for the rest of a trigger's name in PostgreSQL's 63 bytes.
const STEM_BYTES: usize = 24;

pub(super) struct Source {
    pub graph: &'static Graph,
    pub dialect: Dialect,
    pub table: &'static TableDesc,
    pub columns: &'static [(IdIx, Column)],
    /// Whether to write its triggers as version 0.1 did, in order to recognise those.
    pub is_v0_1: bool,
}

impl Source {
    pub fn all(graph: &'static Graph, dialect: Dialect) -> Vec<Self> {
        let tables = graph.tables.iter().filter(|table| !table.raises.is_empty());
        tables
            .filter_map(|table| Self::new(graph, dialect, table))
            .collect()
    }

    pub fn new(graph: &'static Graph, dialect: Dialect, table: &'static TableDesc) -> Option<Self> {
        Some(Self {
            graph,
            dialect,
            table,
            columns: table.columns?,
            is_v0_1: false,
        })
    }

    pub fn as_v0_1(&self) -> Self {
        Self {
            is_v0_1: true,
            ..*self
        }
    }

    pub fn quoted(&self) -> String {
        quote::table(self.dialect, self.table.name)
    }

    pub fn event(&self, write: Write) -> Option<EventIx> {
        let mut raises = self.table.raises.iter();
        raises.find(|(on, _)| *on == write).map(|(_, event)| *event)
    }

    pub fn id_columns(&self) -> Vec<&'static str> {
        self.columns_of(|_| true)
    }

    pub fn date_columns(&self) -> Vec<&'static str> {
        self.columns_of(|id| self.graph[id].form == Form::Date)
    }

    /// Every column that the schema names.
    pub fn named_columns(&self) -> Vec<&'static str> {
        let mut columns = self.id_columns();
        columns.extend(self.table.watch.unwrap_or_default());
        columns
    }

    fn columns_of(&self, keep: impl Fn(IdIx) -> bool) -> Vec<&'static str> {
        let columns = self.columns.iter().filter(|(id, _)| keep(*id));
        columns
            .flat_map(|(_, column)| match *column {
                Column::One(name) => vec![name],
                Column::Range(start, end) => vec![start, end],
            })
            .collect()
    }

    /// A name that needs no quoting, and that no other table's trigger has.
    pub fn trigger_name(&self, purpose: &str) -> String {
        let name = self.table.name;
        let plain = |c: &char| matches!(c, 'a'..='z' | '0'..='9' | '_');
        let stem: String = name.chars().filter(plain).take(STEM_BYTES).collect();
        if stem == name {
            format!("{PREFIX}{stem}_{purpose}")
        } else {
            format!("{PREFIX}{stem}_{}_{purpose}", digest(name))
        }
    }
}

/// What follows `SELECT` in a statement that reads no row, and fails if the table lacks a column.
pub(super) fn probe(dialect: Dialect, table: &str, columns: &[&str]) -> String {
    let cells = columns
        .iter()
        .map(|column| format!(", {}", quote::cell(dialect, "t", column)));
    let table = quote::table(dialect, table);
    format!("1{} FROM {table} t LIMIT 0", cells.collect::<String>())
}

pub(super) fn digest(text: &str) -> String {
    format!("{:08x}", xxh3_64(text.as_bytes()) >> 32)
}

pub(super) fn keyword(write: Write) -> &'static str {
    match write {
        Write::Insert => "INSERT",
        Write::Update => "UPDATE",
        Write::Delete => "DELETE",
    }
}

/// The versions of a row that a write has.
pub(super) fn versions(write: Write) -> &'static [&'static str] {
    match write {
        Write::Insert => &["NEW"],
        Write::Update => &["OLD", "NEW"],
        Write::Delete => &["OLD"],
    }
}
