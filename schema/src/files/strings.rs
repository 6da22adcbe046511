//! Finds a part of a TOML string's value in the string as it is written.

use std::ops::Range;

/// The bytes of `written`, a valid TOML string with its quotes, that give `range` of its value. An
/// escape is taken whole, and a place past the end of the value is at the closing quotes.
pub(super) fn written_at(written: &str, range: Range<usize>) -> Range<usize> {
    let is_multiline = written.starts_with(r#"""""#) || written.starts_with("'''");
    let quotes = if is_multiline { 3 } else { 1 };
    let has_escapes = written.starts_with('"');
    let end = written.len().saturating_sub(quotes);
    let Some(mut rest) = written.get(quotes..end) else {
        return 0..written.len();
    };
    // A line end right after the opening quotes is not part of the value.
    rest = rest
        .strip_prefix('\n')
        .or_else(|| rest.strip_prefix("\r\n"))
        .unwrap_or(rest);

    let (mut decoded, mut start) = (0, None);
    while let Some(c) = rest.chars().next() {
        let at = end - rest.len();
        let (takes, gives) = match c {
            '\\' if has_escapes => escape(rest),
            _ => (c.len_utf8(), c.len_utf8()),
        };
        decoded += gives;
        if decoded > range.start {
            let start = *start.get_or_insert(at);
            if range.is_empty() {
                return start..start;
            } else if decoded >= range.end {
                return start..at + takes;
            }
        }
        rest = rest.get(takes..).unwrap_or_default();
    }
    start.unwrap_or(end)..end
}

/// The length of the escape that `text` starts with, and the length of what it stands for.
fn escape(text: &str) -> (usize, usize) {
    const BLANK: [char; 4] = [' ', '\t', '\r', '\n'];
    let digits = match text[1..].chars().next() {
        Some('x') => 2,
        Some('u') => 4,
        Some('U') => 8,
        // A backslash at the end of a line removes all the white space after it.
        Some(c) if BLANK.contains(&c) => {
            return (text.len() - text[1..].trim_start_matches(BLANK).len(), 0);
        }
        _ => return (2, 1),
    };
    let code = text.get(2..2 + digits);
    let c = code.and_then(|code| char::from_u32(u32::from_str_radix(code, 16).ok()?));
    (2 + digits, c.map_or(1, char::len_utf8))
}
