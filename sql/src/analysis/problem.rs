//! Why a query is refused.

use std::ops::Range;

/// The largest query that is analysed.
pub mod limits {
    /// Bytes of text.
    pub const BYTES: usize = 64 * 1024;
    /// Words, values and signs.
    pub const TOKENS: usize = 8_000;
    /// Brackets, `CASE`s, subqueries and views inside each other.
    pub const DEPTH: usize = 32;
    /// Tables and subqueries, counting each use of a view or a common table expression anew.
    pub const TABLES: usize = 256;
    /// Expressions and columns, counted in the same way.
    pub const EXPRESSIONS: usize = 50_000;
    /// Edges of one key.
    pub const EDGES: usize = 256;
    /// Joins in one lookup. A table that is further from the ids is bound to none.
    pub const JOINS: usize = 8;
}

/// Some bytes of one of a key's queries.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Place {
    /// The query's position.
    pub query: usize,
    /// The bytes. They are empty where the query as a whole is meant.
    pub bytes: Range<usize>,
}

/// Something in a query that the build cannot accept as it is.
#[derive(Debug, Clone, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Problem {
    pub kind: ProblemKind,
    pub place: Place,
    pub message: String,
    pub help: String,
}

/// The kinds of [`Problem`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ProblemKind {
    /// It does not parse, or is not a read.
    Invalid,
    /// It is past one of the [`limits`].
    TooLarge,
    /// A name cannot be placed.
    Unresolved,
    /// It reads something that has no triggers, such as the time.
    Unseen,
    /// It calls a function that may read tables.
    UnknownFunction,
}

impl Problem {
    pub(super) fn new(
        kind: ProblemKind,
        place: Place,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Self {
        Self {
            kind,
            place,
            message: message.into(),
            help: help.into(),
        }
    }

    pub(super) fn too_large(place: Place, limit: usize, what: &str) -> Self {
        let message = format!("the query has more than {limit} {what}");
        let help = "split it into several keys, or declare this key's events by hand";
        Self::new(ProblemKind::TooLarge, place, message, help)
    }
}

impl std::fmt::Display for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Problem {}
