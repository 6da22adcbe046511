//! Works out which database rows a key's SQL depends on. It has no public API: turn on the feature
//! `sql` of `cache-runtime` instead.
//!
//! The build analyses each query and gives a plan, from which the outbox makes its triggers and
//! lookups. Only the analysis needs a SQL parser, so it is behind the feature `analysis`.

#[cfg(feature = "analysis")]
#[doc(hidden)]
pub mod analysis;
mod assumption;
#[doc(hidden)]
pub mod catalog;
mod comparison;
mod placeholders;
#[doc(hidden)]
pub mod plan;

use serde::{Deserialize, Serialize};

#[cfg(feature = "analysis")]
#[doc(hidden)]
pub use analysis::names::{Names, names, tables_read};
#[doc(hidden)]
pub use {
    assumption::{Assumption, ColumnRef},
    catalog::Catalog,
    comparison::Comparison,
    placeholders::with_placeholders,
    plan::Plan,
};

/// A database's kind of SQL.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[doc(hidden)]
pub enum Dialect {
    /// PostgreSQL.
    Postgres,
    /// MySQL and MariaDB.
    MySql,
    /// SQLite.
    Sqlite,
}

impl Dialect {
    /// A column's name in the form in which two spellings of it are equal.
    pub fn fold(self, name: &str) -> String {
        match self {
            Self::Postgres => name.to_owned(),
            Self::MySql => name.to_lowercase(),
            Self::Sqlite => name.to_ascii_lowercase(),
        }
    }
}

/// What an id is made of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[doc(hidden)]
pub enum Form {
    Uuid,
    String,
    Int,
    Date,
    Bool,
}
