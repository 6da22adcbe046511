//! Warns of declarations that nothing uses.

use std::collections::HashSet;

use super::clashes;
use crate::diagnostic::Code;
use crate::model::{FanOutIx, IdIx, KeyIx, Schema, TableIx};
use crate::parse::ast::{Decl, Document};
use crate::report::{Report, shown};

pub(super) fn check(document: &Document, schema: &Schema, report: &mut Report) {
    let keys = || schema.keys.iter();
    let edges = || schema.events.iter().flat_map(|event| &event.edges);

    let ids = used_ids(schema);
    let in_types: HashSet<_> = clashes::types(document)
        .flat_map(|(_, ty)| ty.value.bare_names())
        .collect();
    warn("id", &document.ids, "remove it", report, |at, id| {
        schema.ids[at].scoped
            || ids.contains(&IdIx(at))
            || in_types.contains(&*format!("{}Id", id.name.camel))
    });

    let scopes = keys()
        .map(|key| &key.scope)
        .chain(schema.tokens.iter().map(|token| &token.scope));
    let mut scopes: HashSet<_> = scopes.map(|scope| &scope.name).collect();
    scopes.extend(scopes_for_flushes(document, schema));
    warn(
        "scope",
        &document.scopes,
        "remove it",
        report,
        |_, scope| scopes.contains(&scope.name.text),
    );

    let tiers: HashSet<_> = keys().map(|key| &key.policy.tier).collect();
    warn("tier", &document.tiers, "remove it", report, |_, tier| {
        tiers.contains(&tier.name.text)
    });

    let fan_outs: HashSet<_> = edges().filter_map(|edge| edge.via).collect();
    warn(
        "fan-out",
        &document.fan_outs,
        "name it in an edge's `via`, or remove it",
        report,
        |at, _| fan_outs.contains(&FanOutIx(at)),
    );

    let tables: HashSet<_> = keys()
        .flat_map(|key| &key.reads)
        .map(|reads| reads.table)
        .collect();
    let fix = "list it in the `reads` of a key, give it `columns` for triggers, or remove it";
    warn("table", &document.tables, fix, report, |at, table| {
        tables.contains(&TableIx(at)) || !table.columns.is_absent()
    });

    wildcards(document, schema, report);

    let tags: HashSet<_> = edges()
        .filter_map(|edge| Some((edge.key, edge.tag?)))
        .collect();
    for (at, (key, decl)) in keys().zip(document.keys.iter()).enumerate() {
        for (_, tag) in key
            .tags
            .iter()
            .zip(decl.tags.iter())
            .filter(|(tag, _)| !tags.contains(&(KeyIx(at), **tag)))
        {
            let (name, id) = (&key.name.text, &tag.value);
            let fix = format!(
                "add `{{ key = \"{name}\", tag = \"{id}\" }}` to an event's `invalidates`, or remove the tag"
            );
            report.about(name);
            report.add(
                Code::Unused,
                tag.span,
                format!("no edge uses the tag `{id}` of key `{name}`"),
                fix,
            );
        }
    }
}

/// Warns of each `every = "*"` that stands for no id, unless its edge is refused for want of the tenant.
fn wildcards(document: &Document, schema: &Schema, report: &mut Report) {
    for (event, decl) in schema.events.iter().zip(document.events.iter()) {
        for (edge, written) in event.edges.iter().zip(decl.edges.iter()) {
            if let Some(span) = written.wildcard
                && edge.every.is_empty()
                && schema.missing_ids(event, edge).next().is_none()
            {
                let (name, key) = (&event.name.text, &schema[edge.key].name.text);
                let message = format!(
                    "`*` stands for no id: event `{name}` has all that its edge to `{key}` needs"
                );
                report.about(name);
                report
                    .add(Code::Unused, span, message, "remove `every`")
                    .or("or, to hit all values of an id that the event carries, list that id");
            }
        }
    }
}

/// The ids that something other than a scope or a type names.
fn used_ids(schema: &Schema) -> HashSet<IdIx> {
    let mut used: HashSet<IdIx> = schema.tenant.into_iter().collect();
    used.extend(
        schema
            .keys
            .iter()
            .flat_map(|key| key.ids.iter().chain(&key.tags)),
    );
    used.extend(
        schema
            .events
            .iter()
            .flat_map(|event| event.ids.iter().chain(&event.ranges)),
    );
    used.extend(
        schema
            .fan_outs
            .iter()
            .flat_map(|fan_out| fan_out.from.iter().chain([&fan_out.to])),
    );
    used.extend(
        schema
            .tables
            .iter()
            .flat_map(|table| table.columns.iter().flatten())
            .map(|(id, _)| id),
    );
    used
}

/// A scope that no key has is still needed if an event flushes an id that it alone puts in a scope.
fn scopes_for_flushes<'a>(document: &'a Document, schema: &Schema) -> Vec<&'a String> {
    let flushes = schema.events.iter().flat_map(|event| &event.flush);
    let mut needed: HashSet<_> = flushes.map(|&id| &schema[id].name.text).collect();
    for &id in schema.keys.iter().flat_map(|key| &key.scope.ids) {
        needed.remove(&schema[id].name.text);
    }
    let scopes = document
        .scopes
        .iter()
        .filter(|scope| scope.iter().any(|id| needed.contains(&id.value)));
    scopes.map(|scope| &scope.name.text).collect()
}

fn warn<T>(
    kind: &str,
    decls: &[Decl<T>],
    fix: &str,
    report: &mut Report,
    is_used: impl Fn(usize, &Decl<T>) -> bool,
) {
    for (_, decl) in decls
        .iter()
        .enumerate()
        .filter(|(at, decl)| !is_used(*at, decl))
    {
        report.about(&decl.name.text);
        report.add(
            Code::Unused,
            decl.span,
            format!("nothing uses {kind} `{}`", shown(&decl.name.text)),
            fix,
        );
    }
}
