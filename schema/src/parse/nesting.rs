//! Refuses deep TOML before a tree is made of it.
//!
//! The TOML parser limits brackets and dotted keys apart. Together they reach thousands of levels,
//! which overflow a thread's stack when the tree is dropped.

use toml_parser::lexer::TokenKind::{self, *};

use crate::limits;
use crate::source::{Source, Span};

/// The first bracket or dot that is past the limit.
pub(super) fn too_deep(source: &Source) -> Option<Span> {
    // Each open bracket's closer, and the depth inside it.
    let mut open: Vec<(TokenKind, usize)> = Vec::new();
    let (mut dots, mut previous) = (0, Eof);
    for token in toml_parser::Source::new(source.text()).lex() {
        let depth = open.last().map_or(0, |(_, depth)| *depth) + dots + 1;
        match token.kind() {
            Whitespace | Newline | Comment | Equals => continue,
            Dot | LeftSquareBracket | LeftCurlyBracket if depth > limits::TOML_NESTING => {
                return Some(source.span(token.span().start()..token.span().end()));
            }
            Dot => dots += 1,
            LeftSquareBracket => open.push((RightSquareBracket, depth)),
            LeftCurlyBracket => open.push((RightCurlyBracket, depth)),
            kind => drop(open.pop_if(|(closer, _)| *closer == kind)),
        }
        // A dotted key goes on only through its dots, and the words right after them.
        if token.kind() != Dot && previous != Dot {
            dots = 0;
        }
        previous = token.kind();
    }
    None
}
