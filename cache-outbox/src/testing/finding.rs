//! What a query log reports.

use std::fmt;

/// A statement that its key's declaration does not account for.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Finding {
    /// A write to this table may leave the key stale, and the build would not say so.
    #[non_exhaustive]
    UndeclaredRead {
        /// The key that was being loaded.
        key: &'static str,
        /// The table or view, as the statement names it.
        table: String,
        /// The statement.
        sql: String,
    },
    /// The statement is not a read, or does not parse, so its tables are unknown.
    #[non_exhaustive]
    Unreadable {
        /// The key that was being loaded.
        key: &'static str,
        /// What is wrong with it.
        reason: String,
        /// The statement.
        sql: String,
    },
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UndeclaredRead { key, table, sql } => {
                write!(
                    f,
                    "key `{key}` reads `{table}` without declaring it, in: {sql}"
                )
            }
            Self::Unreadable { key, reason, sql } => {
                write!(
                    f,
                    "cannot tell what key `{key}` reads ({reason}), in: {sql}"
                )
            }
        }
    }
}
