//! Phrases that several commands share.

use cache_schema::plumbing::model::{Derivation, IdIx, Schema, Word, Write};

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn joined<'a>(names: impl IntoIterator<Item = &'a String>, joint: &str) -> String {
    let names: Vec<_> = names.into_iter().map(String::as_str).collect();
    names.join(joint)
}

pub fn id_list(schema: &Schema, ids: &[IdIx]) -> String {
    joined(ids.iter().map(|&id| &schema[id].name.text), ", ")
}

pub fn write_list(writes: impl IntoIterator<Item = Write>) -> String {
    let names: Vec<_> = writes.into_iter().map(Write::name).collect();
    names.join(", ")
}

/// The writes that count for a derivation, such as `insert; update of name, role`.
pub fn watched_writes(derivation: &Derivation) -> String {
    let describe = |write: &Write| match (write, &derivation.watch) {
        (Write::Update, Some(columns)) => format!("update of {}", joined(columns, ", ")),
        _ => write.name().to_owned(),
    };
    Vec::from_iter(derivation.on.iter().map(describe)).join("; ")
}

/// Free text from the schema on one line, with nothing that a terminal would act on.
pub fn one_line(text: &str) -> String {
    let words: Vec<_> = text.split_whitespace().collect();
    let escaped = |c: char| {
        if c.is_control() {
            c.escape_debug().to_string()
        } else {
            c.to_string()
        }
    };
    words.join(" ").chars().map(escaped).collect()
}
