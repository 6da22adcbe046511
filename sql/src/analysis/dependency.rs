//! A key's edges, each with the reasons for it.

use std::collections::BTreeSet;
use std::fmt;

use super::Key;
use super::problem::{Place, Problem, limits};
use crate::plan::{Columns, Edge, Join};

/// One way in which a key depends on a table.
#[derive(Debug, Clone)]
pub struct Dependency {
    /// The table.
    pub table: String,
    /// Which of its rows matter to which entries.
    pub edge: Edge,
    /// Where the query names the table, or the view that reads it.
    pub place: Place,
    /// The predicates that bind the ids.
    pub predicates: Vec<String>,
    /// The ids that are not bound, by name.
    pub unbound: Vec<(String, Unbound)>,
}

/// Why an id is cleared for every value.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Unbound {
    /// No equality names it.
    NotCompared,
    /// This predicate compares it in another way than ids compare.
    Inexact(String),
    /// It is bound in this table, which the lookup does not pass.
    Elsewhere(String),
    /// Its equality does not hold for every row that matters.
    NotRestricting,
    /// A foreign key passes the write on to this table, whose triggers do not fire.
    Cascade(String),
    /// The table is in the key's `reads`.
    Declared,
}

impl fmt::Display for Unbound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotCompared => {
                f.write_str("the query does not test it for equality with a column")
            }
            Self::Inexact(predicate) => write!(
                f,
                "under `{predicate}`, several of its values may match one row"
            ),
            Self::Elsewhere(table) => write!(
                f,
                "it is bound in `{table}`, and no lookup towards the tenant passes that table"
            ),
            Self::NotRestricting => f.write_str(
                "its filter does not restrict these rows: no join leads to it, or an outer join, a \
                 negation, an `OR`, a limit or a window is in the way",
            ),
            Self::Cascade(child) => write!(
                f,
                "a foreign key cascades to `{child}`, and MySQL fires no trigger for that"
            ),
            Self::Declared => f.write_str("`reads` names the table, so any of its rows may matter"),
        }
    }
}

impl Dependency {
    pub(super) fn on_every_row(key: &Key<'_>, table: &str) -> Self {
        let unbound = key
            .ids
            .iter()
            .map(|id| (id.name.clone(), Unbound::Declared));
        Self {
            table: table.to_owned(),
            edge: Edge {
                on_insert: true,
                on_delete: true,
                on_update: Columns::All,
                lookup: Vec::new(),
                ids: Vec::new(),
            },
            place: Place::default(),
            predicates: Vec::new(),
            unbound: unbound.collect(),
        }
    }

    /// Whether it clears all that `other` does, whenever that does.
    fn covers(&self, other: &Self) -> bool {
        let (own, others) = (&self.edge, &other.edge);
        let finds_more = |(own, other): (&Join, &Join)| {
            own.table == other.table && own.on.iter().all(|pair| other.on.contains(pair))
        };
        self.table == other.table
            && own.on_insert >= others.on_insert
            && own.on_delete >= others.on_delete
            && own.on_update.includes(&others.on_update)
            && own.lookup.len() <= others.lookup.len()
            && own.lookup.iter().zip(&others.lookup).all(finds_more)
            && own.ids.iter().all(|id| others.ids.contains(id))
    }
}

/// Dependencies, none of which covers another.
#[derive(Default)]
pub(super) struct Dependencies(Vec<Dependency>);

impl Dependencies {
    /// Tells whether it clears anything that the others did not.
    pub fn insert(&mut self, mut new: Dependency) -> Result<bool, Problem> {
        if self.0.iter().any(|old| old.covers(&new)) {
            return Ok(false);
        }
        let clears_the_same = |old: &Dependency| {
            (&old.table, &old.edge.lookup, &old.edge.ids)
                == (&new.table, &new.edge.lookup, &new.edge.ids)
        };
        if let Some(old) = self.0.iter().find(|old| clears_the_same(old)) {
            new.edge.on_insert |= old.edge.on_insert;
            new.edge.on_delete |= old.edge.on_delete;
            new.edge.on_update.merge(&old.edge.on_update);
        }
        self.0.retain(|old| !new.covers(old));
        if self.0.len() == limits::EDGES {
            return Err(Problem::too_large(new.place, limits::EDGES, "edges"));
        }
        self.0.push(new);
        Ok(true)
    }

    pub fn to_vec(&self) -> Vec<Dependency> {
        self.0.clone()
    }

    pub fn into_sorted(mut self) -> Vec<Dependency> {
        (self.0).sort_by(|a, b| (&a.table, &a.edge).cmp(&(&b.table, &b.edge)));
        self.0
    }
}

/// Only these columns.
pub(super) fn only<'a>(columns: impl IntoIterator<Item = &'a String>) -> Columns {
    Columns::Only(BTreeSet::from_iter(columns.into_iter().cloned()))
}
