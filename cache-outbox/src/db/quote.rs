//! Names and text in SQL, whatever they hold and however the session treats backslashes.

use crate::Dialect;

pub(crate) fn name(dialect: Dialect, name: &str) -> String {
    match dialect {
        Dialect::MySql => format!("`{}`", name.replace('`', "``")),
        _ => format!("\"{}\"", name.replace('"', "\"\"")),
    }
}

/// What comes before the first dot of a table's name, and the table's own name.
pub(crate) fn parts(table: &str) -> (Option<&str>, &str) {
    match table.split_once('.') {
        Some((schema, table)) => (Some(schema), table),
        None => (None, table),
    }
}

pub(crate) fn table(dialect: Dialect, table: &str) -> String {
    let (schema, table) = parts(table);
    let parts = schema.into_iter().chain([table]);
    Vec::from_iter(parts.map(|part| name(dialect, part))).join(".")
}

/// A column of the row called `row`.
pub(crate) fn cell(dialect: Dialect, row: &str, column: &str) -> String {
    format!("{row}.{}", name(dialect, column))
}

pub(crate) fn text(dialect: Dialect, text: &str) -> String {
    let plain = |byte: u8| (b' '..=b'~').contains(&byte) && !b"\\'".contains(&byte);
    let doubled = text.replace('\'', "''");
    match dialect {
        Dialect::Postgres if text.contains('\\') => format!("E'{}'", doubled.replace('\\', r"\\")),
        Dialect::MySql if !text.bytes().all(plain) => {
            format!("CONVERT(X'{}' USING utf8mb4)", hex(text))
        }
        _ => format!("'{doubled}'"),
    }
}

pub(crate) fn hex(text: &str) -> String {
    text.bytes().map(|byte| format!("{byte:02x}")).collect()
}

/// PostgreSQL's quoting for code, with a tag that `code` does not hold.
pub(crate) fn dollars(code: &str) -> String {
    let mut tag = String::from("$sql");
    while code.contains(&tag) {
        tag.push('_');
    }
    format!("{tag}${code}{tag}$")
}
