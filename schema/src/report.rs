//! Collects the diagnostics of one run.

use std::sync::Arc;

use crate::diagnostic::{Code, Diagnostic, Place, Severity};
use crate::limits;
use crate::source::{Flaw, Source, Span, char_start};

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
        let at = self.found.len();
        self.found.push(Diagnostic {
            code,
            subject: self.subject.clone(),
            message: message.into(),
            place: Place::of(span),
            labels: Vec::new(),
            fixes: vec![fix.into()],
        });
        &mut self.found[at]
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
        use Code::{EmptyEvent, MissingId, OrphanKey, UnseenRead, UnwatchedTable, WideEdge};
        self.found.iter().all(|found| {
            found.severity() == Severity::Warning
                || matches!(
                    found.code,
                    OrphanKey | MissingId | UnwatchedTable | EmptyEvent | UnseenRead | WideEdge
                )
        })
    }

    /// Reports why a file has no text to parse, if that is so.
    pub fn flaw(&mut self, source: &Source) {
        let (start, save) = (source.span(0..0), "save the file as UTF-8");
        match source.flaw() {
            None => return,
            Some(Flaw::TooLarge) => {
                let message = format!("the file is larger than {} MiB", limits::FILE_BYTES >> 20);
                let fix = "check that this is the right file, or move a part to another file, named in `include`";
                self.add(Code::Limit, start, message, fix)
            }
            Some(Flaw::Utf32) => {
                self.add(Code::Syntax, start, "the file's encoding is UTF-32", save)
            }
            Some(Flaw::Undecodable(encoding, at)) => {
                let message = format!(
                    "this is not valid {encoding}: the file is damaged, or in another encoding such as Windows-1252"
                );
                self.add(Code::Syntax, source.span(at..at + 1), message, save)
            }
        };
    }

    /// Sorts the diagnostics by file and place, and gives each place its file, line and column.
    /// `files` holds each file at its position.
    pub fn finish(mut self, files: &[Source]) -> Vec<Diagnostic> {
        self.found
            .sort_by_key(|found| (found.place.span.file, found.place.span.start, found.code));
        let mut places = Vec::new();
        for found in &mut self.found {
            places.push(&mut found.place);
            places.extend(found.labels.iter_mut().map(|label| &mut label.place));
        }
        places.sort_by_key(|place| place.span);
        for in_file in places.chunk_by_mut(|a, b| a.span.file == b.span.file) {
            locate(&files[in_file[0].span.file.0], in_file);
        }
        self.found
    }
}

/// One sweep over sorted places: counting each column from the start of its line would be
/// quadratic on a long line.
fn locate(source: &Source, places: &mut [&mut Place]) {
    let (mut counted_to, mut column) = (0, 1);
    for place in places {
        let at = source.clamp(place.span).start;
        let line_start = source.line_around(at).start;
        if line_start > counted_to {
            (counted_to, column) = (line_start, 1);
        }
        column += source.text()[counted_to..at].chars().count();
        counted_to = at;
        (place.line, place.column) = (source.line_of(at), column);
        place.source = Some(source.clone());
    }
}

/// Schema text as a message may hold it: on one line, and of bounded length.
pub(crate) fn shown(text: &str) -> String {
    cut(text, limits::NAME_BYTES)
}

/// The same for a whole message that holds such text.
#[cfg(feature = "sql")]
pub(crate) fn one_line(message: &str) -> String {
    cut(message, 4 * limits::NAME_BYTES)
}

fn cut(text: &str, bytes: usize) -> String {
    let kept = &text[..char_start(text, bytes)];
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
