//! What is drawn. Declarations refer to each other by name; a name that leads nowhere is not drawn.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::sql::{Derived, Sql};

/// Tables raise events, events reach keys, and keys feed the keys derived from them.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Graph {
    /// The prefix of every Redis key.
    pub namespace: String,
    /// The id that stands for a tenant.
    pub tenant: Option<String>,
    /// The scopes that have a key.
    pub scopes: BTreeMap<String, Scope>,
    /// The tables, by their name in the database.
    pub tables: BTreeMap<String, Table>,
    /// The events.
    pub events: BTreeMap<String, Event>,
    /// The fan-outs.
    pub fan_outs: BTreeMap<String, FanOut>,
    /// The keys.
    pub keys: BTreeMap<String, Key>,
    /// The schema's errors and warnings.
    pub diagnostics: BTreeSet<Diagnostic>,
}

/// An error or a warning, without its place in the file.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Diagnostic {
    /// Whether it fails the build.
    pub severity: Severity,
    /// Such as `unwatched-table`.
    pub code: String,
    /// The name of the declaration that it is about.
    pub subject: String,
    /// What that is, if it is drawn.
    pub kind: Option<Kind>,
    /// What is wrong.
    pub message: String,
}

/// Whether a diagnostic fails the build.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    /// It does.
    Error,
    /// It does not.
    Warning,
}

/// A kind of declaration that is drawn.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// A table.
    Table,
    /// An event.
    Event,
    /// A key.
    Key,
}

/// A group of keys that share their first ids.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scope {
    /// Its ids, in order.
    pub ids: Vec<String>,
}

/// A table of the database.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Table {
    /// The event of each kind of write.
    pub raises: BTreeMap<Write, String>,
    /// The columns whose update counts, if not all do.
    pub watch: Option<BTreeSet<String>>,
}

/// A kind of write to a table.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Write {
    /// `INSERT`.
    Insert,
    /// `UPDATE`.
    Update,
    /// `DELETE`.
    Delete,
}

/// Something that happened, and what it makes stale.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    /// Its description.
    pub doc: Option<String>,
    /// The ids it carries.
    pub ids: Vec<String>,
    /// The ids it carries as ranges.
    pub ranges: Vec<String>,
    /// Its own edges.
    pub invalidates: BTreeSet<Edge>,
    /// Its flushes, by id.
    pub flush: BTreeMap<String, Flush>,
    /// The keys it reaches. Derived keys are included, and flushes left out.
    pub reaches: BTreeSet<String>,
    /// Where it comes from, if the build derived it from a query.
    pub derived: Option<Derived>,
}

/// The way from an event to a key.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Edge {
    /// The key it leads to.
    pub key: String,
    /// How much of that key it invalidates.
    pub width: Width,
    /// The ids that may have any value.
    pub every: BTreeSet<String>,
    /// The fan-out that supplies one id.
    pub via: Option<String>,
    /// The value tag that selects entries.
    pub tag: Option<String>,
    /// The ids it fails to account for. A schema that builds has none.
    pub missing: BTreeSet<String>,
}

/// How much an edge invalidates, from the narrowest to the widest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Width {
    /// The entries that the event's ids and ranges name.
    #[default]
    Exact,
    /// The entries that carry a value tag.
    Tagged,
    /// The entries for each id that a fan-out returns.
    FanOut,
    /// The entries for every value of some id other than the tenant.
    Wide,
    /// Entries of every tenant.
    AllTenants,
}

/// The invalidation of every key that has some id.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Flush {
    /// [`Width::AllTenants`] if the id is not the tenant and one of the keys is kept per tenant.
    pub width: Width,
    /// The keys that have the id.
    pub keys: BTreeSet<String>,
}

/// A lookup from some ids to a list of another.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FanOut {
    /// Its description.
    pub doc: Option<String>,
    /// The ids it is given.
    pub from: Vec<String>,
    /// The id it returns a list of.
    pub to: String,
}

/// A cached value.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Key {
    /// Its description.
    pub doc: Option<String>,
    /// The name of its scope.
    pub scope: String,
    /// The scope's ids, then its own parameters.
    pub ids: Vec<String>,
    /// Those of its ids that may be absent.
    pub optional: BTreeSet<String>,
    /// Its queries, if it gives them.
    pub sql: Option<Sql>,
    /// The shape of its value.
    pub accessor: Accessor,
    /// The Rust type of an item, or of the whole value of a scalar.
    #[serde(rename = "type")]
    pub ty: String,
    /// The name of its tier.
    pub tier: String,
    /// Longest life of a value.
    pub ttl_ms: u64,
    /// Longest use of a local copy without a check.
    pub local_ttl_ms: u64,
    /// The same while Redis is unreachable.
    pub outage_ttl_ms: u64,
    /// A read this close to expiry reloads in the background.
    pub refresh_ahead_ms: Option<u64>,
    /// How long past expiry a value may stand in for a failing provider.
    pub stale_on_error_ms: Option<u64>,
    /// Whether the value never leaves the process.
    pub local_only: bool,
    /// The ids that a value may be tagged with.
    pub tags: BTreeSet<String>,
    /// The keys it is derived from.
    pub from: BTreeMap<String, Source>,
    /// The tables its provider reads, with the writes that can change the value.
    pub reads: BTreeMap<String, BTreeSet<Write>>,
    /// The events that reach it, directly or through `from`. Flushes are left out.
    pub reached_by: BTreeSet<String>,
    /// Why no event needs to reach it.
    pub ttl_only: Option<String>,
    /// Whether no event reaches it, and no reason is given.
    pub orphan: bool,
}

/// The shape of a key's value.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Accessor {
    /// One value.
    #[default]
    Scalar,
    /// A list.
    Array,
    /// A map.
    Record,
    /// A map of lists.
    Nested,
}

/// The way from a key to one that is derived from it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Source {
    /// How much of the derived key goes with one entry of the source.
    pub width: Width,
    /// The ids that the derived key has and the source lacks.
    pub every: BTreeSet<String>,
}

impl Graph {
    /// The same as [`to_json`](Self::to_json) without white space, for generated code to hold.
    pub fn to_compact_json(&self) -> String {
        serde_json::to_string(self).expect("every map in a graph is keyed by text")
    }

    /// Indented JSON, which deserializes to an equal graph.
    pub fn to_json(&self) -> String {
        let json = serde_json::to_string_pretty(self);
        json.expect("every map in a graph is keyed by text") + "\n"
    }
}
