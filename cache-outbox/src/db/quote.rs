//! Names and text in SQL, whatever they hold and however the session treats backslashes.

use crate::Dialect;

pub(crate) fn name(dialect: Dialect, name: &str) -> String {
    match dialect {
        Dialect::MySql => format!("`{}`", name.replace('`', "``")),
        _ => format!("\"{}\"", name.replace('"', "\"\"")),
    }
}

pub(crate) fn text(dialect: Dialect, text: &str) -> String {
    let plain = |byte: u8| (b' '..=b'~').contains(&byte) && !b"\\'".contains(&byte);
    let doubled = text.replace('\'', "''");
    match dialect {
        Dialect::Postgres if text.contains('\\') => format!("E'{}'", doubled.replace('\\', r"\\")),
        Dialect::MySql if !text.bytes().all(plain) => {
            let hex: String = text.bytes().map(|byte| format!("{byte:02x}")).collect();
            format!("CONVERT(X'{hex}' USING utf8mb4)")
        }
        _ => format!("'{doubled}'"),
    }
}

/// PostgreSQL's quoting for code, with a tag that `code` does not hold.
pub(crate) fn dollars(code: &str) -> String {
    let mut tag = String::from("$sql");
    while code.contains(&tag) {
        tag.push('_');
    }
    format!("{tag}${code}{tag}$")
}
