//! What reaches a key, its guards, and how stale it can be.

use cache_schema::plumbing::model::{Guard, Key, KeyIx, Policy, Schema};
use cache_schema::plumbing::spoken;

use super::routes::{chains, path_from, width};
use super::{Page, Row, row, sql};
use crate::commands::wording::{id_list, joined, one_line, write_list};

pub fn explain(schema: &Schema, at: KeyIx) -> Page {
    let key = &schema[at];
    let mut page = Page::about("key", &key.name, key.doc.as_deref(), facts(schema, key));
    if let Some(sql) = &key.sql {
        sql::queries(&mut page, sql);
    }
    page.section("Reached by", routes(schema, at));
    for event in &schema.events {
        if event.edges.iter().any(|edge| edge.key == at) {
            sql::derivations(&mut page, schema, event);
        }
    }
    page.section("Flushed by", flushes(schema, key));
    page.section(
        "Guards: deleting any one invalidates an entry",
        guards(schema, key),
    );
    page.section(
        "How long an old value can be served",
        staleness(&key.policy),
    );
    page
}

fn facts(schema: &Schema, key: &Key) -> Vec<Row> {
    let sources = key.from.iter().map(|&source| &schema[source].name.text);
    let mut rows = vec![
        row("ids", id_list(schema, &key.ids)),
        row("optional", id_list(schema, &key.optional)),
        row("scope", &key.scope.name),
        row("tier", &key.policy.tier),
        row("derived from", joined(sources, ", ")),
    ];
    rows.extend(key.reads.iter().map(|reads| {
        let table = one_line(&schema[reads.table].name);
        row(
            "reads",
            format!("{table} ({})", write_list(reads.on.iter().copied())),
        )
    }));
    rows.extend(key.sql.iter().flat_map(sql::facts));
    rows.retain(|(_, value)| !value.is_empty());
    rows
}

fn routes(schema: &Schema, at: KeyIx) -> Vec<Row> {
    let key = &schema[at];
    let sources = chains(at, |key| &schema[key].from);
    let mut rows = Vec::new();
    for event in &schema.events {
        for edge in &event.edges {
            if let Some(chain) = sources.get(&edge.key) {
                let path = path_from(schema, event, chain.iter().rev());
                rows.push(row(path, width(schema, event, edge, key)));
            }
        }
    }
    if rows.is_empty() {
        rows.push(match &key.ttl_only {
            Some(reason) => row("no event", format!("ttl_only: {}", one_line(reason))),
            None => row("no event", "it is an orphan, which fails the build"),
        });
    }
    rows
}

fn flushes(schema: &Schema, key: &Key) -> Vec<Row> {
    let mut rows = Vec::new();
    for event in &schema.events {
        for &id in event.flush.iter().filter(|id| key.ids.contains(id)) {
            rows.push(row(
                &event.name.text,
                format!("everything of one {}", schema[id].name.text),
            ));
        }
    }
    rows
}

fn guards(schema: &Schema, key: &Key) -> Vec<Row> {
    let describe = |guard: &Guard| {
        let ids = id_list(schema, &guard.ids);
        let Some(owner) = guard.key.map(|owner| &schema[owner]) else {
            return match guard.ids.is_empty() {
                true => row("the namespace", "everything"),
                false => row(format!("flush({ids})"), format!("everything of one {ids}")),
            };
        };
        let name = &owner.name.text;
        let covers = match guard.ids.len() {
            kept if kept == owner.ids.len() => format!("one entry of {name}"),
            0 => format!("all entries of {name}"),
            _ => format!("the entries of {name} that share these ids"),
        };
        row(format!("{name}({ids})"), covers)
    };
    let mut rows: Vec<_> = key.guards.iter().map(describe).collect();
    let lineage = key.guards.iter().filter_map(|guard| guard.key);
    for owner in std::collections::BTreeSet::from_iter(lineage) {
        let name = &schema[owner].name.text;
        for guard in &schema[owner].tag_guards {
            let (ids, tag) = (id_list(schema, &guard.ids), &schema[guard.tag].name.text);
            rows.push(row(
                format!("{name}({ids}) tag {tag}"),
                format!("the entries of {name} tagged with one {tag}"),
            ));
        }
    }
    rows
}

fn staleness(policy: &Policy) -> Vec<Row> {
    let mut rows = vec![
        row("after an emit, on its process", "never"),
        row(
            "on other processes",
            format!("{} (local_ttl)", spoken(policy.local_ttl)),
        ),
        row(
            "on one that cannot reach Redis",
            format!("{} (outage_ttl)", spoken(policy.outage_ttl)),
        ),
        row(
            "if no event is emitted",
            format!("{} (ttl)", spoken(policy.ttl)),
        ),
    ];
    rows.extend(policy.stale_on_error.map(|more| {
        row(
            "if the provider then fails",
            format!("{} more (stale_on_error)", spoken(more)),
        )
    }));
    rows
}
