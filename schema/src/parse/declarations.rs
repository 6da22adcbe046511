//! The fields of each kind of declaration other than a key.

use toml::de::DeValue;

use super::ast::{At, Edge, Event, FanOut, Field, Id, Lifetimes, List, Ref, Table, Token};
use super::fields::Fields;
use super::names;
use super::quantities::{self, duration, duration_or_off, nonzero_duration};
use super::rust;
use super::values::{self, Value, reference, text};
use crate::model::{Column, Form};
use crate::report::Report;

const ID: &[&str] = &["form", "type", "attrs"];
pub(super) const TIER: &[&str] = &[
    "ttl",
    "local_ttl",
    "outage_ttl",
    "jitter",
    "load_timeout",
    "refresh_ahead",
    "stale_on_error",
    "soft_timeout",
];
const EVENT: &[&str] = &["invalidates", "ids", "ranges", "flush", "doc"];
const EDGE: &[&str] = &["key", "every", "via", "tag"];
const FAN_OUT: &[&str] = &["from", "to", "doc"];
const TABLE: &[&str] = &["changes", "insert", "update", "delete", "columns", "watch"];
const TOKEN: &[&str] = &["scope", "type", "ttl", "doc"];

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

pub(super) fn lifetimes(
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

pub(super) fn doc(fields: &Fields<'_>, report: &mut Report) -> Option<String> {
    fields.optional("doc", report, text).value().cloned()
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
