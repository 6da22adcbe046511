//! The fields of a key.

use toml::de::DeValue;

use super::ast::{Decl, Key, Lookup, Reads};
use super::declarations::{doc, lifetimes};
use super::fields::Fields;
use super::names::{self, Naming};
use super::quantities;
use super::rust;
use super::values::{self, Value, flag, reference, text};
use crate::language::{KEY, READS, Shape};
use crate::model::{Word, Write};
use crate::report::Report;
use crate::spanned::{At, Field};

const DEFAULT_WEIGHT: u64 = 1024;

pub(super) fn key(value: Value<'_>, report: &mut Report) -> Key {
    let fields = Fields::of(value, &KEY, report);
    let tags = fields.list("tags", report, reference);
    let dynamic = fields.read("dynamic", report, flag);
    if let (Some(At { value: false, span }), Some(tag)) = (dynamic.given(), tags.first()) {
        report
            .invalid(
                *span,
                "a key with `tags` is always dynamic",
                "remove `dynamic = false`",
            )
            .see(tag.span, "a tag");
    }
    Key {
        doc: doc(&fields, report),
        scope: fields.read("scope", report, text),
        tier: fields.read("tier", report, text),
        lifetimes: lifetimes(&fields, report),
        shape: shape(&fields, report),
        ty: fields.read("type", report, rust::ty),
        key_type: fields.read("key_type", report, rust::ty),
        lookups: lookups(&fields, report),
        params: fields.list("params", report, reference),
        optional: fields.list("optional", report, reference),
        sql: super::sql::sql(&fields, report),
        from: fields.list("from", report, reference),
        reads: fields.list("reads", report, reads),
        dynamic: dynamic.value() == Some(&true) || !tags.is_empty(),
        tags,
        batch: fields.read("batch", report, flag).value() == Some(&true),
        local_only: local_only(&fields, report),
        version: fields
            .read("version", report, quantities::version)
            .value()
            .copied()
            .unwrap_or(0),
        ttl_only: fields.read("ttl_only", report, |value, report| {
            let example = "The source announces no changes.";
            reason(value, "no event reaches this key", example, report)
        }),
    }
}

fn shape(fields: &Fields<'_>, report: &mut Report) -> Shape {
    let written = fields.read("accessor", report, |value, report| {
        values::word(value, "an accessor", report)
    });
    let shape = written.value().copied().unwrap_or(Shape::Scalar);
    let only_for = [
        ("key_type", "record", Shape::Record),
        ("index", "array", Shape::Array),
        ("group", "array", Shape::Array),
    ];
    for (name, accessor, needed) in only_for {
        if let Some(field) = fields.get(name).filter(|field| field.name == name)
            && !written.is_broken()
            && ![needed, Shape::Nested].contains(&shape)
        {
            let message = format!("`{name}` needs the accessor `{accessor}` or `nested`");
            report.invalid(
                field.name_span,
                message,
                format!("write `accessor = \"{accessor}\"`, or remove `{name}`"),
            );
        }
    }
    shape
}

fn lookups(fields: &Fields<'_>, report: &mut Report) -> Vec<Decl<Lookup>> {
    let mut lookups = Vec::new();
    for (kind, all) in [("index", false), ("group", true)] {
        let Field::Given(entries) = fields.read(kind, report, values::entries) else {
            continue;
        };
        for (field, value) in entries.value {
            let name = names::name(&field, Naming::Rust, report);
            if let Some(ty) = rust::lookup_type(value, report) {
                lookups.push(Decl {
                    name,
                    span: field.span,
                    body: Lookup {
                        ty: value.at(ty),
                        all,
                    },
                });
            }
        }
    }
    lookups.sort_by(|a, b| a.name.text.cmp(&b.name.text));
    lookups
}

fn local_only(fields: &Fields<'_>, report: &mut Report) -> Option<u64> {
    let local_only = fields.read("local_only", report, flag);
    let weight = fields.read("weight", report, quantities::weight);
    if local_only.value() == Some(&true) {
        return Some(weight.value().copied().unwrap_or(DEFAULT_WEIGHT));
    }
    if let (Some(weight), false) = (weight.given(), local_only.is_broken()) {
        let fix = "remove it: any other value weighs what it takes to encode";
        report.invalid(weight.span, "`weight` needs `local_only = true`", fix);
    }
    None
}

/// Words that say `why`, such as `example`.
pub(super) fn reason(
    value: Value<'_>,
    why: &str,
    example: &str,
    report: &mut Report,
) -> Option<String> {
    match value.toml {
        DeValue::String(reason) if !reason.trim().is_empty() => Some(reason.to_string()),
        _ => {
            let field = value.name;
            let fix = format!("say why {why}, as in `{field} = \"{example}\"`");
            report.invalid(
                value.span,
                format!("`{field}` must give a reason in words"),
                fix,
            );
            None
        }
    }
}

fn reads(value: Value<'_>, report: &mut Report) -> Option<Reads> {
    let mut on = Write::ALL.to_vec();
    if !matches!(value.toml, DeValue::Table(_)) {
        return Some(Reads {
            table: reference(value, report)?,
            on,
            tags_suffice: None,
        });
    }
    let fields = Fields::of(value, &READS, report);
    let named = fields.list("on", report, |value, report| {
        values::word(value, "a kind of write", report)
    });
    if let (Some(field), true) = (fields.get("on"), named.intact && named.is_empty()) {
        report.invalid(
            field.span,
            "`on` names no write",
            "list `insert`, `update` or `delete`, or remove `on` to mean all three",
        );
    }
    if fields.get("on").is_some() || !named.intact {
        on.retain(|write| named.contains(write));
    }
    let tags_suffice = fields.read("tags_suffice", report, |value, report| {
        let example = "An item never changes its category.";
        reason(
            value,
            "no update can move a row into a value",
            example,
            report,
        )
    });
    Some(Reads {
        tags_suffice: tags_suffice.given().map(|reason| reason.span),
        table: fields.read("table", report, text).given()?.clone(),
        on,
    })
}
