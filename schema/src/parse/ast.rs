//! A schema as written: names are unresolved, and any part may be broken.

use std::time::Duration;

use super::rust::Type;
use crate::language::{Driver, Shape};
use crate::model::{Column, Database, Form, Name, Write};
use crate::source::Span;
use crate::spanned::{At, Field, List, Ref};

/// The declarations of all the schema's files. Each section is sorted by name.
#[derive(Default)]
pub(crate) struct Document {
    pub namespace: Option<String>,
    pub tenant: Option<Ref>,
    pub database: Field<Database>,
    pub driver: Field<Driver>,
    pub ids: List<Decl<Id>>,
    pub scopes: List<Decl<List<Ref>>>,
    pub tiers: List<Decl<Lifetimes>>,
    pub keys: List<Decl<Key>>,
    pub events: List<Decl<Event>>,
    pub fan_outs: List<Decl<FanOut>>,
    pub tables: List<Decl<Table>>,
    pub tokens: List<Decl<Token>>,
}

impl Document {
    /// Whether a table in a key's `reads` needs no declaration, as the key's `sql` gives it triggers.
    pub fn derives_triggers(&self, key: &Key, table: &Ref) -> bool {
        let declared = (self.tables).binary_search_by(|decl| decl.name.text.cmp(&table.value));
        !key.sql.queries.is_absent() && declared.is_err()
    }
}

pub(crate) struct Decl<T> {
    /// Its Rust names are empty if it needs none, or can have none.
    pub name: Name,
    /// Where the name is.
    pub span: Span,
    pub body: T,
}

impl<T> std::ops::Deref for Decl<T> {
    type Target = T;
    fn deref(&self) -> &T {
        &self.body
    }
}

#[derive(Default)]
pub(crate) struct Id {
    pub form: Field<Form>,
    pub own_type: Field<Type>,
    pub attrs: Vec<String>,
}

/// The fields that tiers and keys share. `None` is a setting turned `"off"`.
#[derive(Default)]
pub(crate) struct Lifetimes {
    pub ttl: Field<Duration>,
    pub local_ttl: Field<Duration>,
    pub outage_ttl: Field<Duration>,
    pub jitter: Field<f64>,
    pub load_timeout: Field<Duration>,
    pub refresh_ahead: Field<Option<Duration>>,
    pub stale_on_error: Field<Option<Duration>>,
    pub soft_timeout: Field<Option<Duration>>,
    pub max_lag: Field<Option<Duration>>,
}

pub(crate) struct Key {
    pub doc: Option<String>,
    pub scope: Field<String>,
    pub tier: Field<String>,
    pub lifetimes: Lifetimes,
    pub shape: Shape,
    pub ty: Field<Type>,
    pub key_type: Field<Type>,
    pub lookups: Vec<Decl<Lookup>>,
    pub params: List<Ref>,
    pub optional: List<Ref>,
    pub sql: Sql,
    pub from: List<Ref>,
    pub reads: List<Reads>,
    pub tags: List<Ref>,
    pub dynamic: bool,
    pub batch: bool,
    pub local_only: Option<u64>,
    pub version: u64,
    pub ttl_only: Field<String>,
}

/// A key's `sql`, and the fields that go with it.
#[cfg_attr(not(feature = "sql"), expect(dead_code))]
pub(crate) struct Sql {
    pub queries: Field<Vec<Decl<Query>>>,
    pub wide: Field<Wide>,
    pub unseen: Field<String>,
    pub driver: Field<bool>,
}

#[cfg_attr(not(feature = "sql"), expect(dead_code))]
pub(crate) enum Query {
    Inline(At<String>),
    File(Ref),
}

#[cfg_attr(not(feature = "sql"), expect(dead_code))]
pub(crate) enum Wide {
    Any,
    Tables(Vec<Ref>),
}

pub(crate) struct Lookup {
    pub ty: At<Type>,
    pub all: bool,
}

pub(crate) struct Reads {
    pub table: Ref,
    pub on: Vec<Write>,
    /// Where the field is given. Its text is only for people.
    pub tags_suffice: Option<Span>,
}

pub(crate) struct Event {
    pub doc: Option<String>,
    pub ids: List<Ref>,
    pub ranges: List<Ref>,
    pub edges: List<Edge>,
    pub flush: List<Ref>,
}

pub(crate) struct Edge {
    pub key: Ref,
    pub every: List<Ref>,
    /// Where `every` is `"*"`. Its list is then empty.
    pub wildcard: Option<Span>,
    pub via: Field<String>,
    pub tag: Field<String>,
}

pub(crate) struct FanOut {
    pub doc: Option<String>,
    pub from: List<Ref>,
    pub to: Field<String>,
}

pub(crate) struct Table {
    pub columns: Field<List<(Ref, At<Column>)>>,
    pub insert: Field<String>,
    pub update: Field<String>,
    pub delete: Field<String>,
    pub changes: Field<String>,
    pub watch: Option<Vec<String>>,
}

pub(crate) struct Token {
    pub doc: Option<String>,
    pub scope: Field<String>,
    pub ty: Field<Type>,
    pub ttl: Field<Duration>,
}
