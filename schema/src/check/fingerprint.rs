//! Hashes of what two builds must agree on.
//!
//! The text that is hashed is a stored format: a change to it makes every deployed cache start
//! cold. It holds names and never positions, and uses no `Debug` or `Hash`, whose output may change
//! with the compiler. Names hold no spaces or brackets, so no two schemas share a text.

use xxhash_rust::xxh3::xxh3_64;

use crate::language::Shape;
use crate::model::{Edge, IdIx, Key, KeyIx, Schema, Word};
use crate::parse::ast::{self, Document};
use crate::parse::rust::Type;

pub(super) fn add(document: &Document, schema: &mut Schema, order: &[KeyIx]) {
    for &at in order {
        schema.keys[at.0].fingerprint = hash(&key_lines(schema, &schema[at], &document.keys[at.0]));
    }
    schema.fingerprint = hash(&graph_lines(schema));
}

fn hash(lines: &[String]) -> u64 {
    xxh3_64(lines.join("\n").as_bytes())
}

fn key_lines(schema: &Schema, key: &Key, decl: &ast::Key) -> Vec<String> {
    let key_type = match decl.shape {
        Shape::Scalar | Shape::Array => "",
        Shape::Record | Shape::Nested => "String",
    };
    let mut lines = guard_lines(schema, key);
    let all_ids = [sorted(&key.ids), sorted(&key.tags)].concat();
    lines.extend(all_ids.into_iter().map(|id| id_line(schema, id)));
    lines.extend([
        format!("accessor {}", decl.shape.name()),
        format!(
            "type {}",
            decl.ty.value().map(Type::canonical).unwrap_or_default()
        ),
        format!(
            "key_type {}",
            decl.key_type
                .value()
                .map_or(key_type.to_owned(), Type::canonical)
        ),
        format!("version {}", key.version),
        format!("local_only {}", key.local_only.is_some()),
        format!("ttl {}", key.policy.ttl.as_nanos()),
        format!(
            "stale_on_error {}",
            key.policy.stale_on_error.unwrap_or_default().as_nanos()
        ),
        format!("tags {}", ids(schema, &key.tags)),
    ]);
    lines.extend(
        key.sql
            .iter()
            .map(|sql| format!("sql {:016x}", sql.fingerprint)),
    );
    lines.extend(
        sorted(&key.from)
            .iter()
            .map(|&source| format!("from {:016x}", schema[source].fingerprint)),
    );
    lines
}

fn graph_lines(schema: &Schema) -> Vec<String> {
    let mut lines: Vec<_> = (0..schema.ids.len())
        .map(|at| id_line(schema, IdIx(at)))
        .collect();
    lines.extend(schema.keys.iter().flat_map(|key| guard_lines(schema, key)));
    for event in &schema.events {
        let (plain, ranges) = (ids(schema, &event.ids), ids(schema, &event.ranges));
        let flush = ids(schema, &event.flush);
        lines.push(format!(
            "event {} {plain} ranges {ranges} flush {flush}",
            event.name.text
        ));
        let mut edges: Vec<_> = event
            .edges
            .iter()
            .map(|edge| edge_line(schema, edge))
            .collect();
        edges.sort_unstable();
        edges.dedup();
        lines.extend(edges);
    }
    for fan_out in &schema.fan_outs {
        let (from, to) = (ids(schema, &fan_out.from), &schema[fan_out.to].name.text);
        lines.push(format!("fan_out {} {from} to {to}", fan_out.name.text));
    }
    lines
}

fn id_line(schema: &Schema, id: IdIx) -> String {
    format!("id {} {}", schema[id].name.text, schema[id].form.name())
}

fn guard_lines(schema: &Schema, key: &Key) -> Vec<String> {
    let head = format!(
        "key {} {} scope {} led by {}",
        key.name.text,
        ids(schema, &key.ids),
        ids(schema, &key.scope.ids),
        ids(schema, key.scope.ids.first().copied().as_slice())
    );
    let guards = key.guards.iter().map(|guard| {
        let owner = guard.key.map_or("", |key| &schema[key].name.text);
        format!("guard {owner}{}", ids(schema, &guard.ids))
    });
    let tag_guards = key.tag_guards.iter().map(|guard| {
        format!(
            "tag_guard {}{}",
            schema[guard.tag].name.text,
            ids(schema, &guard.ids)
        )
    });
    let optional =
        (!key.optional.is_empty()).then(|| format!("optional {}", ids(schema, &key.optional)));
    std::iter::once(head)
        .chain(optional)
        .chain(guards)
        .chain(tag_guards)
        .collect()
}

fn edge_line(schema: &Schema, edge: &Edge) -> String {
    let via = edge.via.map_or("", |via| &schema[via].name.text);
    let (every, tag) = (ids(schema, &edge.every), ids(schema, edge.tag.as_slice()));
    format!(
        "edge {} every {every} via ({via}) tag {tag}",
        schema[edge.key].name.text
    )
}

fn ids(schema: &Schema, ids: &[IdIx]) -> String {
    let names = Vec::from_iter(sorted(ids).into_iter().map(|id| &*schema[id].name.text));
    format!("({})", names.join(" "))
}

/// Positions follow the order of names, so lists sorted by position are sorted by name.
fn sorted<T: Ord + Copy>(items: &[T]) -> Vec<T> {
    let mut items = items.to_vec();
    items.sort_unstable();
    items
}
