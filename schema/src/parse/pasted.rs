//! Syntax errors that come from pasting, whose cause is hard to see in the excerpt.

use crate::source::{Source, Span};

/// The message and the fix, if the error at `span` is of this kind.
pub(super) fn cause(source: &Source, span: Span) -> Option<(String, &'static str)> {
    let (text, line) = (source.text(), source.line_around(span.start));
    if text[line.start..line.end].trim_start().starts_with("```") {
        return Some((
            "a Markdown fence is not TOML".to_owned(),
            "remove this line",
        ));
    }
    // The parser may point at nothing, or just past the culprit.
    let before = text[line.start..span.start].chars().next_back();
    let after = text[span.end..line.end].chars().next();
    let mut near = text[span.start..span.end]
        .chars()
        .chain(before)
        .chain(after);
    near.find_map(|c| match c {
        '‘' | '’' | '“' | '”' | '„' => Some((
            format!("`{c}` is a typographic quote"),
            "write a plain `\"`",
        )),
        _ if is_invisible(c) => Some((
            format!(
                "TOML does not allow the invisible character U+{:04X} here",
                u32::from(c)
            ),
            "remove it, or type a plain space in its place",
        )),
        _ => None,
    })
}

fn is_invisible(c: char) -> bool {
    c.is_whitespace() && !c.is_ascii()
        || matches!(c, '\u{200B}'..='\u{200F}' | '\u{2060}' | '\u{FEFF}')
}
