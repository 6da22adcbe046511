//! Changes to queries, and to the edges and triggers that the build derives from them.
//!
//! A derived edge is named by its table. Its event's name has a number that another edge can shift.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

use cache_schema::plumbing::model::{Derivation, KeySql, Provider, Schema, Word};
use serde_json::Value;

use super::Section;
use super::facts::{Facts, edge_text};
use crate::commands::wording::{joined, one_line};
use crate::schema_file::Opened;

pub fn add_facts(facts: &mut Facts, schema: &Schema) {
    let database = schema.database.map_or("", Word::name).to_owned();
    facts.set(Section::Settings, "the", [("database", database)]);
    for key in &schema.keys {
        let sql = key.sql.as_ref();
        let is_generated = sql.is_some_and(|it| matches!(it.provider, Provider::Generated { .. }));
        let provider = if is_generated { "generated" } else { "own" };
        let queries = sql.iter().flat_map(|sql| &sql.queries);
        let names = queries.filter_map(|query| Some(&query.name.as_ref()?.text));
        let unseen = sql.and_then(|sql| sql.unseen.clone());
        let fields = [
            ("provider", provider.to_owned()),
            ("named queries", joined(names, ", ")),
            ("unseen", unseen.unwrap_or_default()),
        ];
        facts.set(Section::Settings, &format!("key {}", key.name.text), fields);
    }

    // None stands for every column.
    let mut watched = BTreeMap::<_, Option<BTreeSet<_>>>::new();
    for (event, derived) in schema.derived_events() {
        let Some(edge) = event.edges.first() else {
            continue;
        };
        for it in &derived.derivations {
            let (table, target) = (&derived.table, edge_text(schema, edge));
            let sources = sources(schema, it);
            facts.has(
                Section::Edges,
                format!("table {table} -> {target}{sources}"),
            );
            let pair = (table, &schema[edge.key].name.text);
            match (
                watched.entry(pair).or_insert(Some(BTreeSet::new())),
                &it.watch,
            ) {
                (Some(columns), Some(more)) => columns.extend(more),
                (columns, _) => *columns = None,
            }
        }
    }
    for ((table, key), columns) in watched {
        let columns = columns.map_or("every column".to_owned(), |it| joined(it, ", "));
        let owner = format!("table {table}, for key {key},");
        facts.set(Section::Triggers, &owner, [("watches", columns)]);
    }
}

fn sources(schema: &Schema, derivation: &Derivation) -> String {
    let mut text = String::new();
    for (id, column) in &derivation.bound {
        let id = &schema[*id].name.text;
        text += &match column {
            Some(column) => format!(", {id} from {column}"),
            None => format!(", no {id}"),
        };
    }
    if !derivation.lookup.is_empty() {
        text += &format!(", looking up {}", derivation.lookup.join(" then "));
    }
    text
}

/// The changes that only a fingerprint shows, since a query's layout and comments do not count.
pub fn changes(old: &Schema, new: &Schema) -> Vec<(Section, String)> {
    let mut lines = Vec::new();
    for (key, before, after) in paired(queries(old), queries(new)) {
        if before.map(|it| it.fingerprint) == after.map(|it| it.fingerprint) {
            continue;
        }
        let (before, after) = (texts(key, before), texts(key, after));
        let lost = before.difference(&after).map(|it| format!("- {it}"));
        let gained = after.difference(&before).map(|it| format!("+ {it}"));
        let hidden = (before == after)
            .then(|| format!("~ {key}: a view, a policy or a literal in its query changed"));
        lines.extend(
            lost.chain(gained)
                .chain(hidden)
                .map(|line| (Section::Queries, line)),
        );
    }
    for (table, before, after) in paired(plans(old), plans(new)) {
        let line = match (before, after) {
            (None, _) => format!("+ table {table} gains triggers for queries"),
            (_, None) => format!("- table {table} no longer needs triggers for queries"),
            (before, after) if before == after => continue,
            _ => format!("~ table {table} needs its triggers installed again"),
        };
        lines.push((Section::Triggers, line));
    }
    lines
}

fn paired<K: Ord + Clone, V>(
    mut old: BTreeMap<K, V>,
    mut new: BTreeMap<K, V>,
) -> impl Iterator<Item = (K, Option<V>, Option<V>)> {
    let names = BTreeSet::from_iter(old.keys().chain(new.keys()).cloned());
    names.into_iter().map(move |name| {
        let (before, after) = (old.remove(&name), new.remove(&name));
        (name, before, after)
    })
}

fn queries(schema: &Schema) -> BTreeMap<&str, &KeySql> {
    let keys = schema.keys.iter();
    keys.filter_map(|key| Some((&*key.name.text, key.sql.as_ref()?)))
        .collect()
}

fn texts(key: &str, sql: Option<&KeySql>) -> BTreeSet<String> {
    let queries = sql.into_iter().flat_map(|sql| &sql.queries);
    let texts = queries.map(|query| match &query.name {
        Some(name) => format!("{key}, query {}: {}", name.text, query.written),
        None => format!("{key}: {}", query.written),
    });
    texts.map(|text| one_line(&text)).collect()
}

/// What `install` makes each table's triggers from.
fn plans(schema: &Schema) -> BTreeMap<String, Value> {
    let plan: Value = serde_json::from_str(&schema.sql_plan).unwrap_or_default();
    let tables = plan["tables"].as_array().into_iter().flatten();
    tables
        .filter_map(|it| Some((it["table"].as_str()?.to_owned(), it.clone())))
        .collect()
}

/// A schema that comes from a pipe has no catalog beside it, which would pass for a change.
pub fn note_a_lone_catalog(old: &Opened, new: &Opened) -> io::Result<()> {
    let has_catalog = |opened: &Opened| {
        let mut files = opened.checked.files().all().iter();
        files.any(|file| file.shown_as().ends_with("cache.catalog.toml"))
    };
    for (one, other) in [(old, new), (new, old)] {
        if one.checked.queries().is_some() && !has_catalog(one) && has_catalog(other) {
            let name = one.source.shown_as();
            writeln!(
                io::stderr(),
                "note: {name} has no cache.catalog.toml beside it, so its queries are read without one"
            )?;
        }
    }
    Ok(())
}
