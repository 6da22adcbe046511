//! What is drawn of keys that give their SQL.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::data::Write;

/// A key's `sql`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sql {
    /// Its one query, or its named queries.
    pub queries: Vec<Query>,
    /// Why it may read what no trigger sees.
    pub unseen: Option<String>,
}

/// One query.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Query {
    /// Its name, if the key has a table of them.
    pub name: Option<String>,
    /// Its text as written.
    pub text: String,
}

/// Where an event comes from that the build derived from a query.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Derived {
    /// The table whose triggers raise it.
    pub table: String,
    /// The writes that raise it.
    pub on: BTreeSet<Write>,
    /// The ways in which a row of that table gives the event's ids.
    pub derivations: Vec<Derivation>,
}

/// One way in which a row gives the ids of a [`Derived`] event.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Derivation {
    /// The writes that count.
    pub on: BTreeSet<Write>,
    /// The columns whose update counts, if not all do.
    pub watch: Option<BTreeSet<String>>,
    /// The joins of its lookup, in order.
    pub lookup: Vec<String>,
    /// The column that gives each id. None stands for the entry whose optional id is absent.
    pub bound: BTreeMap<String, Option<String>>,
    /// The predicates of the query that bind them.
    pub predicates: Vec<String>,
    /// Why each other id of the key is cleared for every value.
    pub unbound: BTreeMap<String, String>,
}
