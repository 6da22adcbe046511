//! What the build derived from a schema's queries, in the form in which the outbox uses it.
//!
//! The JSON of a [`TablePlan`] is a stored format: `install` keeps it in the database, so that the
//! relay of any build can act on the rows that its triggers raise.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::{Assumption, Dialect, Form};

/// Everything that the outbox must know about a schema's keys with `sql`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    /// The schema's `database`.
    pub database: Dialect,
    /// One for each table whose writes matter, sorted by name.
    pub tables: Vec<TablePlan>,
    /// One for each key with `sql`, sorted by name.
    pub keys: Vec<KeyPlan>,
}

/// What must be so for one key to be cached, beside the triggers of the tables with an edge to it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyPlan {
    /// The key's name.
    pub name: String,
    /// What its edges rest on.
    pub assumptions: BTreeSet<Assumption>,
}

/// The entries that a write to one table makes stale.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TablePlan {
    /// The table. A first dot ends the name of its SQL schema.
    pub table: String,
    /// Each applies to the old and to the new version of a changed row.
    pub edges: Vec<KeyEdge>,
}

/// An [`Edge`], with all that is needed to name its guards without the schema.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyEdge {
    /// The event that stands for it in the graph of the build that derived it. That event carries
    /// the ids of `edge`, and has one edge, to `key`.
    pub event: String,
    /// The key's name.
    pub key: String,
    /// The id that is the hash tag in the names of the key's guards.
    pub leading_id: Option<String>,
    /// The tenant's id, if the key has it. The key has a guard with all ids of `edge`, one with the
    /// tenant alone, and one with no id. An invalidation that must widen takes one of the last two.
    pub tenant: Option<String>,
    /// Which rows matter to which entries.
    pub edge: Edge,
}

/// Which entries of a key depend on a row.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Edge {
    /// Whether an insert matters. It does not where the edge stands for a cascade.
    pub on_insert: bool,
    /// Whether a delete matters.
    pub on_delete: bool,
    /// The columns whose update matters.
    pub on_update: Columns,
    /// The joins that lead from the row to the rest of its ids. A row that they lead nowhere from
    /// concerns no entry.
    pub lookup: Vec<Join>,
    /// The ids that are bound, sorted by name. Any other id of the key is cleared for every value.
    pub ids: Vec<Binding>,
}

/// Some columns of a table.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Columns {
    /// All of them, also those that are added later.
    All,
    /// Only these, which may be none.
    Only(BTreeSet<String>),
}

/// One step of a lookup.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Join {
    /// The table that it leads to.
    pub table: String,
    /// Pairs of equal columns: one of the step before, or of the changed row, and one of `table`.
    pub on: Vec<(String, String)>,
}

/// Where the value of one id comes from.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Binding {
    /// The id's name.
    pub id: String,
    /// Its form.
    pub form: Form,
    /// The column that holds it. None stands for the entry whose optional id is absent.
    pub cell: Option<Cell>,
}

/// A column of the changed row, or of a row that its lookup finds. NULL concerns no entry.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cell {
    /// 0 is the changed row, and 1 the row that the first join finds.
    pub step: usize,
    /// The column's name.
    pub column: String,
    /// Whether the column is an array, each of whose elements is a value of the id.
    pub elements: bool,
}

impl Plan {
    /// The text that the descriptor holds.
    pub fn to_json(&self) -> String {
        json(self)
    }
}

impl TablePlan {
    /// The text that the database holds.
    pub fn to_json(&self) -> String {
        json(self)
    }

    /// Tells this plan from every other plan for the table.
    pub fn fingerprint(&self) -> u64 {
        xxhash_rust::xxh3::xxh3_64(self.to_json().as_bytes())
    }
}

impl Columns {
    /// Adds the columns of `other`.
    pub fn merge(&mut self, other: &Self) {
        match (&mut *self, other) {
            (Self::Only(own), Self::Only(more)) => own.extend(more.iter().cloned()),
            _ => *self = Self::All,
        }
    }

    /// Whether it has every column of `other`.
    pub fn includes(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::All, _) => true,
            (Self::Only(own), Self::Only(other)) => own.is_superset(other),
            (Self::Only(_), Self::All) => false,
        }
    }
}

fn json(value: &impl Serialize) -> String {
    // Plain data with no map always encodes.
    serde_json::to_string(value).unwrap_or_default()
}
