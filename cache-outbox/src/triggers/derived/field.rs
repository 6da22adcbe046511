//! SQL that spells a row's fields as the JSON that `derived::change` reads.

use cache_runtime::plumbing::Write;

use crate::Dialect;
use crate::db::quote;
use crate::derived::Tracked;
use crate::derived::field::{id, spell_field};
use crate::triggers::source::keyword;

/// The payload of a write, from the expressions for its [`fields`] and for which columns changed.
pub(super) fn payload(dialect: Dialect, write: Write, changed: &str, fields: &str) -> String {
    let start = format!(r#"{{"write":"{}","#, keyword(write).to_lowercase());
    let mut parts = match write {
        Write::Update => vec![
            format!(r#"'{start}"changed":"'"#),
            changed.to_owned(),
            r#"'","fields":'"#.to_owned(),
        ],
        _ => vec![format!(r#"'{start}"fields":'"#)],
    };
    parts.extend([fields.to_owned(), "'}'".to_owned()]);
    dialect.concat(&parts)
}

/// The array of the fields of the row called `row`.
pub(super) fn fields(dialect: Dialect, table: &Tracked, row: &str) -> String {
    let mut parts = vec!["'['".to_owned()];
    for field in table.fields() {
        parts.extend((parts.len() > 1).then(|| "','".to_owned()));
        parts.push(spell_field(
            dialect,
            field,
            &quote::cell(dialect, row, field.column()),
        ));
    }
    parts.push("']'".to_owned());
    dialect.concat(&parts)
}

/// The text of the row's tenant, or NULL.
pub(super) fn tenant(dialect: Dialect, table: &Tracked, row: &str) -> String {
    table.tenant().map_or("NULL".to_owned(), |(column, form)| {
        id(dialect, form, &quote::cell(dialect, row, column))
    })
}
