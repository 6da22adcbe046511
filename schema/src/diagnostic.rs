//! What checking has to say about a schema.

use std::fmt;
use std::sync::Arc;

use crate::source::Span;

/// One error or warning, with its place and a fix.
#[derive(Debug, Clone)]
pub struct Diagnostic {
    pub(crate) code: Code,
    pub(crate) subject: Arc<str>,
    pub(crate) message: String,
    pub(crate) span: Span,
    pub(crate) line: usize,
    pub(crate) column: usize,
    /// A second site, and what is there.
    pub(crate) related: Option<(Span, String)>,
    pub(crate) fixes: Vec<String>,
}

impl Diagnostic {
    /// The kind of finding.
    pub fn code(&self) -> Code {
        self.code
    }

    /// Whether it fails the build.
    pub fn severity(&self) -> Severity {
        match self.code {
            Code::Unused | Code::NeedlessTtlOnly | Code::UnraisedEvent => Severity::Warning,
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

    /// The line, from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The column in characters, from 1.
    pub fn column(&self) -> usize {
        self.column
    }

    pub(crate) fn or(&mut self, fix: impl Into<String>) -> &mut Self {
        self.fixes.push(fix.into());
        self
    }

    pub(crate) fn see(&mut self, span: Span, label: impl Into<String>) -> &mut Self {
        self.related = Some((span, label.into()));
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
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Code::OrphanKey => "orphan-key",
            Code::MissingId => "missing-id",
            Code::UnwatchedTable => "unwatched-table",
            Code::EmptyEvent => "empty-event",
            Code::Cycle => "cycle",
            Code::UnknownName => "unknown-name",
            Code::NameClash => "name-clash",
            Code::InvalidValue => "invalid-value",
            Code::Syntax => "syntax",
            Code::Limit => "limit",
            Code::Unused => "unused",
            Code::NeedlessTtlOnly => "needless-ttl-only",
            Code::UnraisedEvent => "unraised-event",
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
