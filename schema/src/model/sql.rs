//! What the model knows of keys that give their SQL.

use std::collections::BTreeSet;

use super::{Event, IdIx, Name, Schema, Write};

/// The schema's `database`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Database {
    /// PostgreSQL.
    Postgres,
    /// MySQL or MariaDB.
    MySql,
    /// SQLite.
    Sqlite,
}

/// A key's `sql`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct KeySql {
    /// Its one query, or its named queries sorted by name.
    pub queries: Vec<Query>,
    /// Who writes its provider.
    pub provider: Provider,
    /// Why it may read what no trigger sees.
    pub unseen: Option<String>,
    /// Differs whenever its queries, or the views and policies behind them, do.
    pub fingerprint: u64,
}

/// Who writes the provider of a key with `sql`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Provider {
    /// The build does, for sqlx.
    Generated {
        /// The positions of the UUID ids that are bound as text.
        text_uuids: Vec<usize>,
    },
    /// The user does, by choice.
    Own,
    /// The user must, despite `driver`, for this reason.
    NotGenerated(&'static str),
}

/// One query.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Query {
    /// Its name, if the key has a table of them.
    pub name: Option<Name>,
    /// Its text as written.
    pub written: String,
    /// Its text with the database's placeholders.
    pub text: String,
    /// The id to bind to each of those.
    pub parameters: Vec<IdIx>,
    /// The text around the ids.
    pub parts: Vec<String>,
    /// For each gap between `parts`, the position of its id among the key's.
    pub gaps: Vec<usize>,
    /// The number of its columns, if that is known.
    pub columns: Option<usize>,
}

/// Where an event comes from that the build derived from a query. Such an event has one edge and no
/// Rust type, and only triggers raise it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Derived {
    /// The table whose writes raise it.
    pub table: String,
    /// The ways in which a row of that table gives the event's ids.
    pub derivations: Vec<Derivation>,
}

impl Derived {
    /// The writes that raise it in any of those ways.
    pub fn writes(&self) -> BTreeSet<Write> {
        let writes = self.derivations.iter().flat_map(|it| &it.on);
        writes.copied().collect()
    }
}

impl Schema {
    /// The events that the build derived from queries.
    pub fn derived_events(&self) -> impl Iterator<Item = (&Event, &Derived)> {
        let events = self.events.iter();
        events.filter_map(|event| Some((event, event.derived.as_ref()?)))
    }
}

/// One way in which a row gives the ids of a [`Derived`] event.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Derivation {
    /// The writes that count.
    pub on: Vec<Write>,
    /// The columns whose update counts, if not all do.
    pub watch: Option<Vec<String>>,
    /// The joins of its lookup, in order, such as `likes.topic_id = topics.topic_id`.
    pub lookup: Vec<String>,
    /// Where each id's value comes from, such as `topics.site_id`. None stands for the entry whose
    /// optional id is absent.
    pub bound: Vec<(IdIx, Option<String>)>,
    /// The predicates of the query that bind them.
    pub predicates: Vec<String>,
    /// Why each other id of the key is cleared for every value.
    pub unbound: Vec<(IdIx, String)>,
}
