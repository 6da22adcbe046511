//! Collects the diagnostics of one run.

use std::sync::Arc;

use crate::diagnostic::{Code, Diagnostic};
use crate::source::{Source, Span};

#[derive(Default)]
pub(crate) struct Report {
    found: Vec<Diagnostic>,
    subject: Arc<str>,
}

impl Report {
    /// Goes on from the diagnostics of an earlier run.
    pub fn after(found: Vec<Diagnostic>) -> Self {
        Self {
            found,
            ..Self::default()
        }
    }

    /// Names the declaration that the next diagnostics are about.
    pub fn about(&mut self, subject: &str) {
        self.subject = subject.into();
    }

    pub fn add(
        &mut self,
        code: Code,
        span: Span,
        message: impl Into<String>,
        fix: impl Into<String>,
    ) -> &mut Diagnostic {
        self.found.push_mut(Diagnostic {
            code,
            subject: self.subject.clone(),
            message: message.into(),
            span,
            line: 0,
            column: 0,
            related: None,
            fixes: vec![fix.into()],
        })
    }

    pub fn invalid(
        &mut self,
        span: Span,
        message: impl Into<String>,
        fix: impl Into<String>,
    ) -> &mut Diagnostic {
        self.add(Code::InvalidValue, span, message, fix)
    }

    /// Whether every declaration was understood, so that the model holds no stand-in values.
    pub fn only_graph_findings(&self) -> bool {
        use Code::{EmptyEvent, MissingId, NeedlessTtlOnly, OrphanKey, Unused, UnwatchedTable};
        self.found.iter().all(|found| {
            matches!(
                found.code,
                OrphanKey | MissingId | UnwatchedTable | EmptyEvent | Unused | NeedlessTtlOnly
            )
        })
    }

    /// Sorts the diagnostics by place, and gives each its line and column.
    pub fn finish(mut self, source: &Source) -> Vec<Diagnostic> {
        self.found
            .sort_by_key(|found| (found.span.start, found.code));
        // One sweep: counting each column from the start of its line is quadratic on a long line.
        let (mut counted_to, mut column) = (0, 1);
        for found in &mut self.found {
            let at = source.clamp(found.span).start;
            let line_start = source.line_around(at).start;
            if line_start > counted_to {
                (counted_to, column) = (line_start, 1);
            }
            column += source.text()[counted_to..at].chars().count();
            counted_to = at;
            (found.line, found.column) = (source.line_of(at), column);
        }
        self.found
    }
}

/// Schema text as a message may hold it: on one line, and of bounded length.
pub(crate) fn shown(text: &str) -> String {
    let kept = &text[..text.floor_char_boundary(crate::limits::NAME_BYTES)];
    let mut shown = String::new();
    for c in kept.chars() {
        if c.is_control() {
            shown.extend(c.escape_debug());
        } else {
            shown.push(c);
        }
    }
    if kept.len() < text.len() {
        shown.push('…');
    }
    shown
}

/// `` `a`, `b` and `c` ``, with the given last joint.
pub(crate) fn listed<'a>(names: impl IntoIterator<Item = &'a str>, joint: &str) -> String {
    let names: Vec<_> = names
        .into_iter()
        .map(|name| format!("`{}`", shown(name)))
        .collect();
    match names.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} {joint} {last}", rest.join(", ")),
        _ => names.concat(),
    }
}
