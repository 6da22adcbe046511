//! The fields of each kind of declaration.

use toml::de::DeValue;

use super::ast::{
    At, Decl, Edge, Event, FanOut, Field, Id, Key, Lifetimes, List, Lookup, Reads, Ref, Shape,
    Table, Token,
};
use super::fields::Fields;
use super::names::{self, Naming};
use super::quantities::{self, duration, duration_or_off, nonzero_duration};
use super::rust;
use super::values::{self, Value, flag, reference, text};
use crate::model::{Column, Form, Write};
use crate::report::Report;

const ID: &[&str] = &["form", "type", "attrs"];
const TIER: &[&str] = &[
    "ttl",
    "local_ttl",
    "outage_ttl",
    "jitter",
    "load_timeout",
    "refresh_ahead",
    "stale_on_error",
    "soft_timeout",
];
const KEY: &[&str] = &[
    "scope",
    "tier",
    "type",
    "accessor",
    "key_type",
    "index",
    "group",
    "params",
    "from",
    "reads",
    "tags",
    "dynamic",
    "batch",
    "local_only",
    "weight",
    "version",
    "ttl_only",
    "doc",
];
const READS: &[&str] = &["table", "on"];
const EVENT: &[&str] = &["invalidates", "ids", "ranges", "flush", "doc"];
const EDGE: &[&str] = &["key", "every", "via", "tag"];
const FAN_OUT: &[&str] = &["from", "to", "doc"];
const TABLE: &[&str] = &["changes", "insert", "update", "delete", "columns", "watch"];
const TOKEN: &[&str] = &["scope", "type", "ttl", "doc"];

const DEFAULT_WEIGHT: u64 = 1024;
const WRITES: [(&str, Write); 3] = [
    ("insert", Write::Insert),
    ("update", Write::Update),
    ("delete", Write::Delete),
];

pub(super) fn id(value: Value<'_>, report: &mut Report) -> Id {
    if !matches!(value.toml, DeValue::Table(_)) {
        return Id {
            form: shorthand(value, report, form),
            ..Id::default()
        };
    }
    let fields = Fields::of(value, ID, report);
    if let (Some(attrs), Some(own)) = (fields.get("attrs"), fields.get("type")) {
        report
            .invalid(
                attrs.name_span,
                "`attrs` are for a generated type, and this id has its own",
                "put the attributes on your type",
            )
            .see(own.span, "its own type");
    }
    Id {
        form: fields.required("form", report, form),
        own_type: fields.optional("type", report, rust::ty),
        attrs: fields.list("attrs", report, rust::attribute).items,
    }
}

fn form(value: Value<'_>, report: &mut Report) -> Option<Form> {
    let forms = [
        ("uuid", Form::Uuid),
        ("string", Form::String),
        ("int", Form::Int),
        ("date", Form::Date),
    ];
    values::word(value, "a form of id", &forms, report)
}

/// A value that stands for a table with only its main field.
fn shorthand<T>(
    value: Value<'_>,
    report: &mut Report,
    read: fn(Value<'_>, &mut Report) -> Option<T>,
) -> Field<T> {
    read(value, report).map_or(Field::Broken, |read| Field::Given(value.at(read)))
}

pub(super) fn scope(value: Value<'_>, report: &mut Report) -> List<Ref> {
    values::list(value, report, reference)
}

pub(super) fn tier(value: Value<'_>, report: &mut Report) -> Lifetimes {
    if !matches!(value.toml, DeValue::Table(_)) {
        return Lifetimes {
            ttl: shorthand(value, report, nonzero_duration),
            ..Lifetimes::default()
        };
    }
    let fields = Fields::of(value, TIER, report);
    lifetimes(
        fields.required("ttl", report, nonzero_duration),
        &fields,
        report,
    )
}

fn lifetimes(
    ttl: Field<std::time::Duration>,
    fields: &Fields<'_>,
    report: &mut Report,
) -> Lifetimes {
    Lifetimes {
        ttl,
        local_ttl: fields.optional("local_ttl", report, duration),
        outage_ttl: fields.optional("outage_ttl", report, duration),
        jitter: fields.optional("jitter", report, quantities::jitter),
        load_timeout: fields.optional("load_timeout", report, nonzero_duration),
        refresh_ahead: fields.optional("refresh_ahead", report, duration_or_off),
        stale_on_error: fields.optional("stale_on_error", report, duration_or_off),
        soft_timeout: fields.optional("soft_timeout", report, duration_or_off),
    }
}

fn doc(fields: &Fields<'_>, report: &mut Report) -> Option<String> {
    fields.optional("doc", report, text).value().cloned()
}

pub(super) fn key(value: Value<'_>, report: &mut Report) -> Key {
    let fields = Fields::of(value, &[KEY, TIER].concat(), report);
    let tags = fields.list("tags", report, reference);
    let dynamic = fields.optional("dynamic", report, flag);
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
        scope: fields.required("scope", report, text),
        tier: fields.required("tier", report, text),
        lifetimes: lifetimes(
            fields.optional("ttl", report, nonzero_duration),
            &fields,
            report,
        ),
        shape: shape(&fields, report),
        ty: fields.required("type", report, rust::ty),
        key_type: fields.optional("key_type", report, rust::ty),
        lookups: lookups(&fields, report),
        params: fields.list("params", report, reference),
        from: fields.list("from", report, reference),
        reads: fields.list("reads", report, reads),
        dynamic: dynamic.value() == Some(&true) || !tags.is_empty(),
        tags,
        batch: fields.optional("batch", report, flag).value() == Some(&true),
        local_only: local_only(&fields, report),
        version: fields
            .optional("version", report, quantities::version)
            .value()
            .copied()
            .unwrap_or(0),
        ttl_only: fields.optional("ttl_only", report, reason),
    }
}

fn shape(fields: &Fields<'_>, report: &mut Report) -> Shape {
    let shapes = [
        ("scalar", Shape::Scalar),
        ("array", Shape::Array),
        ("record", Shape::Record),
        ("nested", Shape::Nested),
    ];
    let written = fields.optional("accessor", report, |value, report| {
        values::word(value, "an accessor", &shapes, report)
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
        let Field::Given(entries) = fields.optional(kind, report, values::entries) else {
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
    let local_only = fields.optional("local_only", report, flag);
    let weight = fields.optional("weight", report, quantities::weight);
    if local_only.value() == Some(&true) {
        return Some(weight.value().copied().unwrap_or(DEFAULT_WEIGHT));
    }
    if let (Some(weight), false) = (weight.given(), local_only.is_broken()) {
        let fix = "remove it: any other value weighs what it takes to encode";
        report.invalid(weight.span, "`weight` needs `local_only = true`", fix);
    }
    None
}

fn reason(value: Value<'_>, report: &mut Report) -> Option<String> {
    match value.toml {
        DeValue::String(reason) if !reason.trim().is_empty() => Some(reason.to_string()),
        _ => {
            let fix = r#"say why no event reaches this key, as in `ttl_only = "The source announces no changes."`"#;
            report.invalid(value.span, "`ttl_only` must give a reason in words", fix);
            None
        }
    }
}

fn reads(value: Value<'_>, report: &mut Report) -> Option<Reads> {
    let mut on = WRITES.map(|(_, write)| write).to_vec();
    if !matches!(value.toml, DeValue::Table(_)) {
        return Some(Reads {
            table: reference(value, report)?,
            on,
        });
    }
    let fields = Fields::of(value, READS, report);
    let named = fields.list("on", report, |value, report| {
        values::word(value, "a kind of write", &WRITES, report)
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
    Some(Reads {
        table: fields.required("table", report, text).given()?.clone(),
        on,
    })
}

pub(super) fn event(value: Value<'_>, report: &mut Report) -> Event {
    let fields = Fields::of(value, EVENT, report);
    Event {
        doc: doc(&fields, report),
        ids: fields.list("ids", report, reference),
        ranges: fields.list("ranges", report, reference),
        edges: fields.list("invalidates", report, edge),
        flush: fields.list("flush", report, reference),
    }
}

fn edge(value: Value<'_>, report: &mut Report) -> Option<Edge> {
    if !matches!(value.toml, DeValue::Table(_)) {
        let key = reference(value, report)?;
        return Some(Edge {
            key,
            every: List::default(),
            via: Field::Absent,
            tag: Field::Absent,
        });
    }
    let fields = Fields::of(value, EDGE, report);
    let mut every = fields.list("every", report, reference);
    // An unknown field may be the one that was to account for an id.
    every.intact &= !fields.has_strays();
    let via = fields.optional("via", report, text);
    let tag = fields.optional("tag", report, text);
    Some(Edge {
        key: fields.required("key", report, text).given()?.clone(),
        every,
        via,
        tag,
    })
}

pub(super) fn fan_out(value: Value<'_>, report: &mut Report) -> FanOut {
    let fields = Fields::of(value, FAN_OUT, report);
    let from = match fields.required("from", report, |value, report| Some(scope(value, report))) {
        Field::Given(from) => from.value,
        Field::Absent | Field::Broken => List::broken(),
    };
    FanOut {
        doc: doc(&fields, report),
        from,
        to: fields.required("to", report, text),
    }
}

pub(super) fn table(value: Value<'_>, report: &mut Report) -> Table {
    let fields = Fields::of(value, TABLE, report);
    let changes = match fields.optional("changes", report, text) {
        Field::Absent if fields.has_strays() => Field::Broken,
        changes => changes,
    };
    Table {
        columns: fields.optional("columns", report, columns),
        insert: fields.optional("insert", report, text),
        update: fields.optional("update", report, text),
        delete: fields.optional("delete", report, text),
        changes,
        watch: fields
            .get("watch")
            .map(|_| fields.list("watch", report, names::column).items),
    }
}

fn columns(value: Value<'_>, report: &mut Report) -> Option<List<(Ref, At<Column>)>> {
    let entries = values::entries(value, report)?;
    let written = entries.len();
    let items: Vec<_> = entries
        .into_iter()
        .filter_map(|(id, value)| Some((id, value.at(column(value, report)?))))
        .collect();
    Some(List {
        intact: items.len() == written,
        items,
    })
}

fn column(value: Value<'_>, report: &mut Report) -> Option<Column> {
    let DeValue::Array(pair) = value.toml else {
        return names::column(value, report).map(Column::One);
    };
    let [start, end] = &pair[..] else {
        report.invalid(
            value.span,
            "a range has two columns",
            r#"write its start and its end, as in `["check_in", "check_out"]`"#,
        );
        return None;
    };
    let [start, end] = [start, end].map(|name| names::column(value.item(name), report));
    Some(Column::Range(start?, end?))
}

pub(super) fn token(value: Value<'_>, report: &mut Report) -> Token {
    let fields = Fields::of(value, TOKEN, report);
    Token {
        doc: doc(&fields, report),
        scope: fields.required("scope", report, text),
        ty: fields.required("type", report, rust::ty),
        ttl: fields.required("ttl", report, nonzero_duration),
    }
}
