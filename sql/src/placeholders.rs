//! A query's ids as a database's own placeholders.

use crate::Dialect;

/// Joins `parts` with a placeholder for each of `ids`, which are positions among the key's ids.
/// `earlier` parameters of the statement come before these.
///
/// Gives the text, and the id to bind to each parameter. Where placeholders have numbers, each id
/// is bound once, in the key's order. On MySQL it is bound once for each use.
pub fn with_placeholders(
    dialect: Dialect,
    parts: &[impl AsRef<str>],
    ids: &[usize],
    earlier: usize,
) -> (String, Vec<usize>) {
    let mut parameters = ids.to_vec();
    if dialect != Dialect::MySql {
        parameters.sort_unstable();
        parameters.dedup();
    }
    let placeholder = |id: &usize| {
        let number = earlier + parameters.partition_point(|other| other < id) + 1;
        match dialect {
            Dialect::Postgres => format!("${number}"),
            Dialect::Sqlite => format!("?{number}"),
            Dialect::MySql => "?".to_owned(),
        }
    };
    let mut placeholders = ids.iter().map(placeholder);
    let mut text = String::new();
    for part in parts {
        text += part.as_ref();
        text.extend(placeholders.next());
    }
    (text, parameters)
}
