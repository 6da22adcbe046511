//! Draws a diagnostic with its excerpts.

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use crate::diagnostic::{Diagnostic, Place, Severity};
use crate::source::{Source, Span};

/// The most text handed to the renderer at once, whose work grows with it.
const EXCERPT_BYTES: usize = 2000;
/// What is kept of a longer line on each side of the place.
const MARGIN_BYTES: usize = 40;

#[derive(Clone, Copy)]
struct Mark<'a> {
    place: &'a Place,
    /// The diagnostic's own place has none.
    label: Option<&'a str>,
}

impl Diagnostic {
    /// Plain text in the manner of rustc, with no line end after it.
    pub fn render(&self) -> String {
        self.render_with(&Renderer::plain())
    }

    /// The same as [`render`](Self::render), with ANSI colours.
    pub fn render_in_color(&self) -> String {
        self.render_with(&Renderer::styled())
    }

    fn render_with(&self, renderer: &Renderer) -> String {
        let level = match self.severity() {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let title = level.primary_title(&self.message).id(self.code.to_string());
        let fixes = self.fixes.iter().map(|fix| Level::HELP.message(fix));
        let own = Mark {
            place: &self.place,
            label: None,
        };
        let mut marks = vec![own];
        marks.extend(self.labels.iter().map(|label| Mark {
            place: &label.place,
            label: Some(&label.text),
        }));
        let file = |mark: &Mark<'_>| mark.place.span.file;
        marks.sort_by_key(|mark| (file(mark) != file(&own), file(mark)));
        let by_file = marks.chunk_by(|a, b| file(a) == file(b));
        let group = by_file.fold(Group::with_title(title), excerpts);
        renderer.render(&[group.elements(fixes)])
    }
}

/// Adds the marks of one file.
fn excerpts<'a>(mut group: Group<'a>, marks: &[Mark<'a>]) -> Group<'a> {
    let first = marks[0].place;
    let path = first.file();
    let origin = || {
        Origin::path(path)
            .line(first.line)
            .char_column(first.column)
    };
    let Some(source) = first
        .source
        .as_ref()
        .filter(|source| !source.text().is_empty())
    else {
        return group.element(origin());
    };
    let start_of = |mark: &Mark<'_>| source.clamp(mark.place.span).start;
    let lines = marks.iter().map(|mark| source.line_around(start_of(mark)));
    let all = lines.reduce(|a, b| source.span(a.start.min(b.start)..a.end.max(b.end)));
    if let Some(all) = all.filter(|all| all.end - all.start <= EXCERPT_BYTES) {
        return group.element(excerpt(source, all, marks).path(path));
    }
    for (nth, &mark) in marks.iter().enumerate() {
        let at = start_of(&mark);
        let line = source.line_around(at);
        if line.end - line.start <= EXCERPT_BYTES {
            group = group.element(excerpt(source, line, &[mark]).path(path));
            continue;
        }
        // The renderer would count the column from the cut, so the place is given apart.
        if nth == 0 {
            group = group.element(origin());
        }
        let start = at.saturating_sub(MARGIN_BYTES).max(line.start);
        let end = (at + 2 * MARGIN_BYTES).min(line.end);
        group = group.element(excerpt(
            source,
            source.clamp(source.span(start..end)),
            &[mark],
        ));
    }
    group
}

fn excerpt<'a>(
    source: &'a Source,
    shown: Span,
    marks: &[Mark<'a>],
) -> Snippet<'a, annotate_snippets::Annotation<'a>> {
    let annotations = marks.iter().map(|mark| {
        let Span { start, end, .. } = source.clamp(mark.place.span);
        let kind = match mark.label {
            None => AnnotationKind::Primary,
            Some(_) => AnnotationKind::Context,
        };
        kind.span(start - shown.start..end.min(shown.end) - shown.start)
            .label(mark.label)
    });
    // The renderer pictures only ASCII's control characters. The stand-in has as many bytes.
    let is_c1 = |c: char| c.is_control() && !c.is_ascii();
    Snippet::source(source.text()[shown.start..shown.end].replace(is_c1, "¿"))
        .line_start(source.line_of(shown.start))
        .annotations(annotations)
}
