//! Works out which database rows a key's SQL depends on. It is not public API, and changes in any release.
//!
//! The build analyses each query and gives a [`Plan`], from which the outbox makes its triggers and
//! lookups. Only the analysis needs a SQL parser, so it is behind the feature `analysis`.

#[cfg(feature = "analysis")]
pub mod analysis;
mod assumption;
pub mod catalog;
mod comparison;
mod placeholders;
pub mod plan;

use serde::{Deserialize, Serialize};

#[cfg(feature = "analysis")]
pub use analysis::names::{Names, names, tables_read};
pub use assumption::{Assumption, ColumnRef};
pub use catalog::Catalog;
pub use comparison::Comparison;
pub use placeholders::with_placeholders;
pub use plan::Plan;

/// A database's kind of SQL.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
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
#[allow(missing_docs)]
pub enum Form {
    Uuid,
    String,
    Int,
    Date,
    Bool,
}
