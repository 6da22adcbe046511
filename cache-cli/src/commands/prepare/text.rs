//! The text of `cache.catalog.toml`. Each column has a line, so that a migration gives a small diff.

use cache_sql::Catalog;
use serde_json::Value;

pub fn of(catalog: &Catalog) -> String {
    let mut text = format!(
        "# `cachegraph prepare` writes this file. Check it in, and do not edit it.\ndatabase = {}\n",
        inline(&json(&catalog.database))
    );
    for (name, table) in &catalog.tables {
        text += &format!("\n[tables.{}]\n", key(name));
        // What the table is comes first, and its long lists last.
        let mut fields = fields(&json(table));
        fields.sort_by_key(|(_, value)| value.is_array());
        for (name, value) in fields {
            text += &format!("{name} = {}\n", block(&value));
        }
    }
    if !catalog.functions.is_empty() {
        text += "\n[functions]\n";
    }
    for (name, function) in &catalog.functions {
        text += &format!("{} = {}\n", key(name), inline(&json(function)));
    }
    text
}

fn json(value: &impl serde::Serialize) -> Value {
    // Plain data with no map always encodes.
    serde_json::to_value(value).unwrap_or_default()
}

/// An object's fields: its name and its type, and then the others sorted.
fn fields(object: &Value) -> Vec<(String, Value)> {
    let mut fields = Vec::from_iter(object.as_object().cloned().unwrap_or_default());
    let rank = |name: &str| ["name", "type", "parent"].map(|first| first != name);
    fields.sort_by_key(|(name, _)| (rank(name), name.clone()));
    fields
}

/// A value that may take several lines.
fn block(value: &Value) -> String {
    match value {
        Value::Array(items) if !items.is_empty() => {
            let lines = items.iter().map(|item| format!("  {},\n", inline(item)));
            format!("[\n{}]", lines.collect::<String>())
        }
        Value::String(text)
            if text.contains('\n')
                && !text.contains("'''")
                && !text.contains(|c: char| c.is_control() && c != '\n') =>
        {
            format!("'''\n{text}'''")
        }
        _ => inline(value),
    }
}

fn inline(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(inline)).join(", ")),
        Value::Object(_) => {
            let fields = fields(value).into_iter();
            let fields = fields.map(|(name, value)| format!("{name} = {}", inline(&value)));
            format!("{{ {} }}", Vec::from_iter(fields).join(", "))
        }
        // TOML writes these as JSON does, but for one control character.
        _ => value.to_string().replace('\u{7f}', "\\u007F"),
    }
}

fn key(name: &str) -> String {
    let is_bare = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    match is_bare {
        true => name.to_owned(),
        false => inline(&name.into()),
    }
}
