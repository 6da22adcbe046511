//! Parses Rust that may nest to any depth. syn recurses as deeply as the code does, with no limit.

use std::{io, panic, thread};

use proc_macro2::{Delimiter, Span, TokenStream, TokenTree};

/// Only the pages that are touched cost memory.
const STACK_BYTES: usize = 256 << 20;
/// In tokens. Each takes up to about 30 KiB of stack in a debug build.
const DEEPEST: usize = 4000;
/// A bracket takes several calls.
const BRACKET: usize = 4;

/// Runs `work` on a stack that has room to parse, visit and drop whatever [`parse`] accepts.
pub fn with_room<T: Send>(work: impl FnOnce() -> T + Send) -> io::Result<T> {
    thread::scope(|scope| {
        let thread = thread::Builder::new().stack_size(STACK_BYTES);
        let outcome = thread.spawn_scoped(scope, work)?.join();
        Ok(outcome.unwrap_or_else(|cause| panic::resume_unwind(cause)))
    })
}

pub fn parse(code: &str) -> syn::Result<syn::File> {
    let code = code.trim_start_matches('\u{FEFF}');
    let code = match code.strip_prefix("#!") {
        Some(rest) if !rest.trim_start().starts_with('[') => {
            rest.split_once('\n').unwrap_or_default().1
        }
        _ => code,
    };
    let tokens: TokenStream = code.parse()?;
    match depth(tokens.clone(), DEEPEST) {
        Some(_) => syn::parse2(tokens),
        None => Err(syn::Error::new(Span::call_site(), "it nests too deeply")),
    }
}

/// An upper bound on the depth of the syntax tree, if that is within `room`.
///
/// Any token can add a level, as in `!!!a` and `a???`, until its statement or list item ends.
fn depth(tokens: TokenStream, room: usize) -> Option<usize> {
    let room = room.checked_sub(BRACKET)?;
    let (mut longest, mut inner) = (0, 0);
    // A comma may be inside `<…>` or `|…|`, so it takes the run back only to the last of those.
    let (mut run, mut held) = (0, 0);
    let mut after_block = false;
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        if after_block && starts_anew(&token) {
            (run, held) = (0, 0);
        }
        after_block = false;
        match token {
            TokenTree::Punct(mark) => match mark.as_char() {
                ';' => (run, held) = (0, 0),
                ',' => run = held,
                '<' | '|' => (run, held) = (run + 1, run + 1),
                // An attribute, such as each line of a doc comment, adds no level after itself.
                '#' => {
                    tokens.next_if(
                        |next| matches!(next, TokenTree::Punct(bang) if bang.as_char() == '!'),
                    );
                    if let Some(TokenTree::Group(body)) = tokens.next_if(is_square) {
                        inner = inner.max(depth(body.stream(), room)?);
                    }
                }
                _ => run += 1,
            },
            TokenTree::Group(group) => {
                inner = inner.max(depth(group.stream(), room)?);
                after_block = group.delimiter() == Delimiter::Brace;
                run += 1;
            }
            _ => run += 1,
        }
        longest = longest.max(run);
    }
    (longest + inner <= room).then_some(longest + inner + BRACKET)
}

/// Whether a token that follows a block starts an item or a statement.
fn starts_anew(token: &TokenTree) -> bool {
    match token {
        TokenTree::Ident(word) => !["as", "else", "in"].iter().any(|joint| word == joint),
        TokenTree::Punct(mark) => mark.as_char() == '#',
        _ => false,
    }
}

fn is_square(token: &TokenTree) -> bool {
    matches!(token, TokenTree::Group(group) if group.delimiter() == Delimiter::Bracket)
}
