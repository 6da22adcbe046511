//! Draws a diagnostic with its excerpt.

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};

use crate::diagnostic::{Diagnostic, Severity};
use crate::source::{Source, Span};

/// The most text handed to the renderer at once, whose work grows with it.
const EXCERPT_BYTES: usize = 2000;
/// What is kept of a longer line on each side of the place.
const MARGIN_BYTES: usize = 40;

struct Mark<'a> {
    kind: AnnotationKind,
    span: Span,
    label: Option<&'a str>,
}

impl Diagnostic {
    /// Plain text in the manner of rustc, with no line end after it. `source` is the one that was
    /// checked.
    pub fn render(&self, source: &Source) -> String {
        self.render_with(source, &Renderer::plain())
    }

    /// The same as [`render`](Self::render), with ANSI colours.
    pub fn render_in_color(&self, source: &Source) -> String {
        self.render_with(source, &Renderer::styled())
    }

    fn render_with(&self, source: &Source, renderer: &Renderer) -> String {
        let level = match self.severity() {
            Severity::Error => Level::ERROR,
            Severity::Warning => Level::WARNING,
        };
        let title = level.primary_title(&self.message).id(self.code.to_string());
        let fixes = self.fixes.iter().map(|fix| Level::HELP.message(fix));
        renderer.render(&[self
            .excerpts(Group::with_title(title), source)
            .elements(fixes)])
    }

    fn excerpts<'a>(&'a self, mut group: Group<'a>, source: &'a Source) -> Group<'a> {
        let path = source.shown_as();
        let origin = || Origin::path(path).line(self.line).char_column(self.column);
        if source.text().is_empty() {
            return group.element(origin());
        }
        let mut marks = vec![Mark {
            kind: AnnotationKind::Primary,
            span: source.clamp(self.span),
            label: None,
        }];
        marks.extend(self.related.iter().map(|(span, label)| Mark {
            kind: AnnotationKind::Context,
            span: source.clamp(*span),
            label: Some(label),
        }));

        let starts = [marks[0].span.start, marks[marks.len() - 1].span.start];
        let start = source.line_around(starts[0].min(starts[1])).start;
        let end = source.line_around(starts[0].max(starts[1])).end;
        if end - start <= EXCERPT_BYTES {
            return group.element(excerpt(source, Span { start, end }, &marks).path(path));
        }
        for mark in marks {
            let line = source.line_around(mark.span.start);
            if line.end - line.start <= EXCERPT_BYTES {
                group = group.element(excerpt(source, line, &[mark]).path(path));
                continue;
            }
            // The renderer would count the column from the cut, so the place is given apart.
            if mark.kind == AnnotationKind::Primary {
                group = group.element(origin());
            }
            let start = mark.span.start.saturating_sub(MARGIN_BYTES).max(line.start);
            let end = (mark.span.start + 2 * MARGIN_BYTES).min(line.end);
            group = group.element(excerpt(source, source.clamp(Span { start, end }), &[mark]));
        }
        group
    }
}

fn excerpt<'a>(
    source: &'a Source,
    shown: Span,
    marks: &[Mark<'a>],
) -> Snippet<'a, annotate_snippets::Annotation<'a>> {
    let annotations = marks.iter().map(|mark| {
        let span = mark.span.start - shown.start..mark.span.end.min(shown.end) - shown.start;
        mark.kind.span(span).label(mark.label)
    });
    // The renderer pictures only ASCII's control characters. The stand-in has as many bytes.
    let is_c1 = |c: char| c.is_control() && !c.is_ascii();
    Snippet::source(source.text()[shown.start..shown.end].replace(is_c1, "¿"))
        .line_start(source.line_of(shown.start))
        .annotations(annotations)
}
