//! Just enough reading of SQL to tell names and keywords from what is quoted or commented out.

use crate::Dialect;

/// The pieces of `sql`, which together are all of it: words, quoted names and texts, comments, and
/// single characters.
pub(super) fn split(dialect: Dialect, mut sql: &str) -> Vec<&str> {
    let is_word = |c: char| c.is_ascii_alphanumeric() || "_$".contains(c) || !c.is_ascii();
    let mut tokens = Vec::new();
    while let Some(first) = sql.chars().next() {
        let through = |from: usize, end: &str| Some(from + sql[from..].find(end)? + end.len());
        let length = match first {
            '\'' | '"' | '`' => quoted(sql, first, dialect == Dialect::MySql && first != '`'),
            '[' => through(1, "]"),
            // MySQL keeps no comments in a view, and prints a double negation as `--`.
            '-' if sql.starts_with("--") && dialect != Dialect::MySql => through(2, "\n"),
            '/' if sql.starts_with("/*") => through(2, "*/"),
            _ if is_word(first) => sql.find(|c| !is_word(c)),
            _ => Some(1),
        };
        let (token, rest) = sql.split_at(length.unwrap_or(sql.len()));
        tokens.push(token);
        sql = rest;
    }
    tokens
}

fn quoted(sql: &str, quote: char, has_backslashes: bool) -> Option<usize> {
    let mut rest = sql.char_indices().skip(1);
    while let Some((at, c)) = rest.next() {
        if c == quote && !sql[at + 1..].starts_with(quote) {
            return Some(at + 1);
        }
        if c == quote || c == '\\' && has_backslashes {
            rest.next();
        }
    }
    None
}

/// Whether the token is white space or a comment.
pub(super) fn is_blank(token: &str) -> bool {
    token.trim_ascii().is_empty() || token.starts_with("--") || token.starts_with("/*")
}
