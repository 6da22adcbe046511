//! What checking has to say about a schema.

use std::fmt;
use std::sync::Arc;

use crate::source::{Source, Span};

/// One error or warning, with its place and a fix.
#[derive(Debug, Clone)]
pub struct Diagnostic {
    pub(crate) code: Code,
    pub(crate) subject: Arc<str>,
    pub(crate) message: String,
    pub(crate) place: Place,
    pub(crate) labels: Vec<Label>,
    pub(crate) fixes: Vec<String>,
}

/// A further place that a [`Diagnostic`] points to, in any file.
#[derive(Debug, Clone)]
pub struct Label {
    pub(crate) place: Place,
    pub(crate) text: String,
}

impl Label {
    /// Where it points.
    pub fn place(&self) -> &Place {
        &self.place
    }

    /// What is there.
    pub fn text(&self) -> &str {
        &self.text
    }
}

/// A place in a file. It displays as `file:line:column`.
#[derive(Debug, Clone)]
pub struct Place {
    pub(crate) span: Span,
    /// This, the line and the column are set when the report is finished.
    pub(crate) source: Option<Source>,
    pub(crate) line: usize,
    pub(crate) column: usize,
}

impl Place {
    pub(crate) fn of(span: Span) -> Self {
        Place {
            span,
            source: None,
            line: 0,
            column: 0,
        }
    }

    /// The name of the file.
    pub fn file(&self) -> &str {
        self.source.as_ref().map_or("", Source::shown_as)
    }

    /// The line, from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The column in characters, from 1.
    pub fn column(&self) -> usize {
        self.column
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.file(), self.line, self.column)
    }
}

impl Diagnostic {
    /// The kind of finding.
    pub fn code(&self) -> Code {
        self.code
    }

    /// Whether it fails the build.
    pub fn severity(&self) -> Severity {
        match self.code {
            Code::Unused | Code::NeedlessTtlOnly | Code::UnraisedEvent | Code::TagOnlyUpdate => {
                Severity::Warning
            }
            _ => Severity::Error,
        }
    }

    /// The name, as typed, of the declaration or top-level field that it is about. Empty if it is
    /// about the file as a whole.
    pub fn subject(&self) -> &str {
        &self.subject
    }

    /// What is wrong, in one line.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The ways to put it right: at least one.
    pub fn fixes(&self) -> &[String] {
        &self.fixes
    }

    /// The name of the file that it is in.
    pub fn file(&self) -> &str {
        self.place.file()
    }

    /// The line, from 1.
    pub fn line(&self) -> usize {
        self.place.line
    }

    /// The column in characters, from 1.
    pub fn column(&self) -> usize {
        self.place.column
    }

    /// The other places that it points to.
    pub fn labels(&self) -> &[Label] {
        &self.labels
    }

    pub(crate) fn or(&mut self, fix: impl Into<String>) -> &mut Self {
        self.fixes.push(fix.into());
        self
    }

    /// Adds a label, which may be in another file.
    pub(crate) fn see(&mut self, span: Span, label: impl Into<String>) -> &mut Self {
        self.labels.push(Label {
            place: Place::of(span),
            text: label.into(),
        });
        self
    }
}

/// The kind of a [`Diagnostic`]. It displays in kebab-case, as `orphan-key`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Code {
    /// No event reaches a key, and it has no `ttl_only`.
    OrphanKey,
    /// An edge, a source, a fan-out or a table's columns leave an id unaccounted for.
    MissingId,
    /// A write to a table raises no event that reaches a key that reads it.
    UnwatchedTable,
    /// An event invalidates and flushes nothing.
    EmptyEvent,
    /// Keys derive from each other.
    Cycle,
    /// A query does not parse, is not a read, or does not use exactly its key's ids.
    InvalidSql,
    /// A name in a query cannot be placed.
    UnresolvedSql,
    /// A query's answer can change with no write that a trigger sees.
    UnseenRead,
    /// A write to a table would clear a key for all tenants, and `wide` does not allow that.
    WideEdge,
    /// A field or declaration does not exist.
    UnknownName,
    /// Two things would have one Rust name.
    NameClash,
    /// A value is missing, malformed or at odds with another.
    InvalidValue,
    /// The file is not TOML.
    Syntax,
    /// Something is too large.
    Limit,
    /// A warning: nothing uses a declaration.
    Unused,
    /// A warning: a key has `ttl_only`, yet an event reaches it.
    NeedlessTtlOnly,
    /// A warning: neither a table nor the code raises an event. A build does not look for this.
    UnraisedEvent,
    /// A warning: an update reaches a key only by a tag. A build does not print this.
    TagOnlyUpdate,
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Code::OrphanKey => "orphan-key",
            Code::MissingId => "missing-id",
            Code::UnwatchedTable => "unwatched-table",
            Code::EmptyEvent => "empty-event",
            Code::Cycle => "cycle",
            Code::InvalidSql => "invalid-sql",
            Code::UnresolvedSql => "unresolved-sql",
            Code::UnseenRead => "unseen-read",
            Code::WideEdge => "wide-edge",
            Code::UnknownName => "unknown-name",
            Code::NameClash => "name-clash",
            Code::InvalidValue => "invalid-value",
            Code::Syntax => "syntax",
            Code::Limit => "limit",
            Code::Unused => "unused",
            Code::NeedlessTtlOnly => "needless-ttl-only",
            Code::UnraisedEvent => "unraised-event",
            Code::TagOnlyUpdate => "tag-only-update",
        })
    }
}

/// Whether a [`Diagnostic`] fails the build. It displays as `error` or `warning`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Severity {
    /// It does.
    Error,
    /// It does not.
    Warning,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Severity::Error => "error",
            Severity::Warning => "warning",
        })
    }
}
