//! What the analysis of a query took for granted about the database.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::catalog::{Cascade, Kind, Table};
use crate::{Catalog, Comparison, Form};

/// A column of a table, or the elements of an array column.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct ColumnRef {
    pub table: String,
    pub column: String,
    pub elements: bool,
}

/// A fact on which a key's edges rest. While one is false, the key must not be cached.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs)]
pub enum Assumption {
    /// It is a plain table with these policies, and with no cascade but these.
    Table {
        table: String,
        policies: Vec<String>,
        cascades: Vec<Cascade>,
    },
    /// It is a view with this text, whose first columns have these names.
    View {
        view: String,
        text: String,
        columns: Vec<String>,
    },
    /// The table has the column, and its triggers can tell when that changes.
    HasColumn { table: String, column: String },
    /// The table lacks the column, so the name means something else.
    LacksColumn { table: String, column: String },
    /// None of the table's columns changes with no write.
    Steady { table: String },
    /// A value of the column equals one id of this form at most.
    Identifies { column: ColumnRef, form: Form },
    /// The two columns compare in the same way.
    Comparable { left: ColumnRef, right: ColumnRef },
    /// The function is immutable.
    Immutable { function: String },
}

impl ColumnRef {
    /// How it compares, if the catalog has it and a trigger can record it.
    pub fn comparison(&self, catalog: &Catalog) -> Option<Comparison> {
        let column = catalog.column(&self.table, &self.column)?;
        Comparison::of(catalog.database, column, self.elements)
    }
}

impl Assumption {
    /// That a table is as the catalog has it. Without one, it has no policy and no cascade.
    pub fn table(name: &str, found: Option<&Table>) -> Self {
        Self::Table {
            table: name.to_owned(),
            policies: found.map(|it| it.policies.clone()).unwrap_or_default(),
            cascades: found.map(|it| it.cascades.clone()).unwrap_or_default(),
        }
    }

    /// The tables and views that [`holds`](Self::holds) needs in its catalog.
    pub fn tables(&self) -> Vec<&str> {
        match self {
            Self::Table { table, .. }
            | Self::View { view: table, .. }
            | Self::Steady { table }
            | Self::HasColumn { table, .. }
            | Self::LacksColumn { table, .. } => vec![table],
            Self::Identifies { column, .. } => vec![&column.table],
            Self::Comparable { left, right } => vec![&left.table, &right.table],
            Self::Immutable { .. } => Vec::new(),
        }
    }

    /// Whether it is true of the database that `live` was read from.
    pub fn holds(&self, live: &Catalog) -> bool {
        match self {
            Self::Table {
                table,
                policies,
                cascades,
            } => live.tables.get(table).is_some_and(|found| {
                found.kind == Kind::Table
                    && found.policies == *policies
                    && found.cascades.iter().all(|each| cascades.contains(each))
            }),
            Self::View {
                view,
                text,
                columns,
            } => live.tables.get(view).is_some_and(|found| {
                let names = found.columns.iter().map(|it| live.database.fold(&it.name));
                found.view.as_ref() == Some(text) && Vec::from_iter(names).starts_with(columns)
            }),
            Self::HasColumn { table, column } => {
                (live.column(table, column)).is_some_and(|found| found.computed.is_none())
            }
            Self::Steady { table } => {
                (live.tables.get(table)).is_none_or(|it| it.volatile_columns().next().is_none())
            }
            Self::LacksColumn { table, column } => live.column(table, column).is_none(),
            Self::Identifies { column, form } => (column.comparison(live))
                .is_some_and(|comparison| comparison.identifies(live.database, *form)),
            Self::Comparable { left, right } => {
                (left.comparison(live)).is_some_and(|left| Some(left) == right.comparison(live))
            }
            Self::Immutable { function } => {
                (live.functions.get(function)).is_some_and(|found| found.immutable)
            }
        }
    }
}

impl fmt::Display for ColumnRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let prefix = if self.elements {
            "each element of "
        } else {
            ""
        };
        write!(f, "{prefix}`{}.{}`", self.table, self.column)
    }
}

/// It completes the sentence "The build assumed that".
impl fmt::Display for Assumption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Table { table, .. } => write!(
                f,
                "`{table}` is a plain table, with only the row-security policies and cascading \
                 foreign keys that cache.catalog.toml lists"
            ),
            Self::View { view, .. } => {
                write!(
                    f,
                    "the view `{view}` has the text and columns in cache.catalog.toml"
                )
            }
            Self::HasColumn { table, column } => write!(
                f,
                "`{table}` has a column `{column}` whose changes triggers can see"
            ),
            Self::Steady { table } => write!(
                f,
                "no column of `{table}` is computed from the time, the session or chance"
            ),
            Self::LacksColumn { table, column } => write!(f, "`{table}` has no column `{column}`"),
            Self::Identifies { column, form } => {
                let form = format!("{form:?}").to_lowercase();
                write!(
                    f,
                    "{column} compares exactly as an id of the form `{form}` does"
                )
            }
            Self::Comparable { left, right } => {
                write!(
                    f,
                    "{left} and {right} have the same kind of type and collation"
                )
            }
            Self::Immutable { function } => write!(f, "the function `{function}` is immutable"),
        }
    }
}
