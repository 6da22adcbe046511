//! The fields of each kind of declaration other than a key.

use toml::de::DeValue;

use super::ast::{Edge, Event, FanOut, Id, Lifetimes, Table, Token};
use super::fields::Fields;
use super::names;
use super::quantities::{self, duration, duration_or_off, nonzero_duration};
use super::rust;
use super::values::{self, Value, reference, text};
use crate::language::{EDGE, EVENT, FAN_OUT, ID, TABLE, TIER, TOKEN};
use crate::model::{Column, Form};
use crate::report::{Report, shown};
use crate::source::Span;
use crate::spanned::{At, Field, List, Ref};

pub(super) fn id(value: Value<'_>, report: &mut Report) -> Id {
    if !matches!(value.toml, DeValue::Table(_)) {
        return Id {
            form: shorthand(value, report, form),
            ..Id::default()
        };
    }
    let fields = Fields::of(value, &ID, report);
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
        form: fields.read("form", report, form),
        own_type: fields.read("type", report, rust::ty),
        attrs: fields.list("attrs", report, rust::attribute).items,
    }
}

fn form(value: Value<'_>, report: &mut Report) -> Option<Form> {
    values::word(value, "a form of id", report)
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
    lifetimes(&Fields::of(value, &TIER, report), report)
}

pub(super) fn lifetimes(fields: &Fields<'_>, report: &mut Report) -> Lifetimes {
    Lifetimes {
        ttl: fields.read("ttl", report, nonzero_duration),
        local_ttl: fields.read("local_ttl", report, duration),
        outage_ttl: fields.read("outage_ttl", report, duration),
        jitter: fields.read("jitter", report, quantities::jitter),
        load_timeout: fields.read("load_timeout", report, nonzero_duration),
        refresh_ahead: fields.read("refresh_ahead", report, duration_or_off),
        stale_on_error: fields.read("stale_on_error", report, duration_or_off),
        soft_timeout: fields.read("soft_timeout", report, duration_or_off),
        max_lag: fields.read("max_lag", report, duration_or_off),
    }
}

pub(super) fn doc(fields: &Fields<'_>, report: &mut Report) -> Option<String> {
    fields.read("doc", report, text).value().cloned()
}

pub(super) fn event(value: Value<'_>, report: &mut Report) -> Event {
    let fields = Fields::of(value, &EVENT, report);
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
            wildcard: None,
            via: Field::Absent,
            tag: Field::Absent,
        });
    }
    let fields = Fields::of(value, &EDGE, report);
    let (mut every, wildcard) = every(&fields, report);
    // An unknown field may be the one that was to account for an id.
    every.intact &= !fields.has_strays();
    let via = fields.read("via", report, text);
    let tag = fields.read("tag", report, text);
    Some(Edge {
        key: fields.read("key", report, text).given()?.clone(),
        every,
        wildcard,
        via,
        tag,
    })
}

/// The ids that `every` lists, or where it is `"*"`.
fn every(fields: &Fields<'_>, report: &mut Report) -> (List<Ref>, Option<Span>) {
    let word = fields.get("every");
    match word.and_then(|field| Some((field, field.toml.as_str()?))) {
        Some((field, "*")) => (List::default(), Some(field.span)),
        Some((field, word)) if field.name == "every" => {
            let message = format!("`{}` is not a list of ids", shown(word));
            let fix = "put the ids in square brackets, or write `*` for all that the event lacks";
            report.invalid(field.span, message, fix);
            (List::broken(), None)
        }
        _ => (fields.list("every", report, listed_id), None),
    }
}

fn listed_id(value: Value<'_>, report: &mut Report) -> Option<Ref> {
    if value.toml.as_str() == Some("*") {
        let fix = r#"write `every = "*"`, without brackets, or name each id"#;
        report.invalid(value.span, "`*` cannot be in a list", fix);
        return None;
    }
    reference(value, report)
}

pub(super) fn fan_out(value: Value<'_>, report: &mut Report) -> FanOut {
    let fields = Fields::of(value, &FAN_OUT, report);
    FanOut {
        doc: doc(&fields, report),
        from: fields.list("from", report, reference),
        to: fields.read("to", report, text),
    }
}

pub(super) fn table(value: Value<'_>, report: &mut Report) -> Table {
    let fields = Fields::of(value, &TABLE, report);
    let changes = match fields.read("changes", report, text) {
        Field::Absent if fields.has_strays() => Field::Broken,
        changes => changes,
    };
    Table {
        columns: fields.read("columns", report, columns),
        insert: fields.read("insert", report, text),
        update: fields.read("update", report, text),
        delete: fields.read("delete", report, text),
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
    let fields = Fields::of(value, &TOKEN, report);
    Token {
        doc: doc(&fields, report),
        scope: fields.read("scope", report, text),
        ty: fields.read("type", report, rust::ty),
        ttl: fields.read("ttl", report, nonzero_duration),
    }
}
