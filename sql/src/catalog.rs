//! What a database says about the names that queries use. `cachegraph prepare` writes it to
//! `cache.catalog.toml`, and the outbox reads it afresh to check the build's assumptions.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Dialect;

/// Part of one database's catalog. Nothing in it depends on the database's own name.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Catalog {
    /// The kind of database that it was read from.
    pub database: Dialect,
    /// Tables and views, by the name that a query uses: `users`, or `billing.plans`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub tables: BTreeMap<String, Table>,
    /// Functions, by the name that a query uses.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub functions: BTreeMap<String, Function>,
}

/// A table, or anything else that can follow `FROM`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Table {
    /// What it is.
    pub kind: Kind,
    /// The `SELECT` of a view.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub view: Option<String>,
    /// The `USING` conditions of the row-security policies that apply to reading, sorted.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub policies: Vec<String>,
    /// Its columns in order, without system columns.
    pub columns: Vec<Column>,
    /// The foreign keys that change its rows without firing its triggers. Only MySQL has them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cascades: Vec<Cascade>,
}

/// The kinds of [`Table`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// A table, partitioned or not, on which triggers see every write.
    #[default]
    Table,
    /// A view.
    View,
    /// A materialised view.
    MaterializedView,
    /// A foreign table, a virtual table, a sequence, or a table with a foreign partition.
    Other,
}

/// A column.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Column {
    /// Its name, as the database stores it.
    pub name: String,
    /// Its type in lower case. On PostgreSQL it is `format_type` of the type behind any domain,
    /// such as `text[]`. On MySQL it is `data_type`, and on SQLite the declared type.
    #[serde(rename = "type")]
    pub ty: String,
    /// Its collation in lower case. PostgreSQL's default and SQLite's `BINARY` are left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub collation: Option<String>,
    /// Whether PostgreSQL's collation takes different texts for equal.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub nondeterministic: bool,
    /// Set if it is a generated column whose changes a trigger cannot tell.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub computed: Option<Computed>,
}

/// Why a trigger cannot tell that a column has changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Computed {
    /// PostgreSQL computes it from its row when it is read, and gives a trigger NULL.
    Virtual,
    /// MariaDB computes it from the time, the session or chance.
    Volatile,
}

impl Table {
    /// The columns that change with no write.
    pub fn volatile_columns(&self) -> impl Iterator<Item = &Column> {
        (self.columns.iter()).filter(|column| column.computed == Some(Computed::Volatile))
    }
}

/// A foreign key whose action is `CASCADE`, `SET NULL` or `SET DEFAULT`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cascade {
    /// The table that it refers to.
    pub parent: String,
    /// Each of its columns, with the parent's column that it refers to.
    pub columns: Vec<(String, String)>,
    /// Whether the parent's columns are unique.
    pub unique: bool,
    /// Whether it acts when a parent row is deleted.
    pub on_delete: bool,
    /// Whether it acts when the parent's columns are updated.
    pub on_update: bool,
    /// The generated columns of its own table, which may change with its columns.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub generated: Vec<String>,
}

/// All functions of one name.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Function {
    /// Whether all come with the database.
    pub built_in: bool,
    /// Whether all are declared to depend on their arguments alone.
    pub immutable: bool,
    /// Whether any is an aggregate.
    pub aggregate: bool,
}

impl Catalog {
    /// A column of a table, in any spelling that the database accepts.
    pub fn column(&self, table: &str, name: &str) -> Option<&Column> {
        let name = self.database.fold(name);
        let mut columns = self.tables.get(table)?.columns.iter();
        columns.find(|column| self.database.fold(&column.name) == name)
    }
}
