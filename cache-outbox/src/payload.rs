//! An event's ids as a JSON object: `{"org": "…", "property": 7, "day": ["2027-02-01", "2027-02-05"]}`.

use cache_runtime::plumbing::{Carried, EventIx, Form, Graph, IdIx, IdValue, Occurrence, span};
use serde_json::{Map, Value};

/// A payload without this field has version 1. No id can have such a name.
const VERSION_FIELD: &str = "$v";
const VERSION: u64 = 1;

/// Why a row is not an event of this build.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Unreadable {
    #[error("this build knows no event {0:?}")]
    Unknown(String),
    #[error("the payload has version {0}, and this build knows version {VERSION}")]
    Newer(u64),
    #[error("the database has no plan {0} that this build can read")]
    NoPlan(String),
    #[error("{0}")]
    Malformed(String),
}

/// The payload that `record` stores.
pub fn write(graph: &Graph, event: &Occurrence) -> String {
    let json = |value: &IdValue<'_>| match value {
        IdValue::Int(number) => Value::from(*number),
        IdValue::Bool(flag) => Value::from(*flag),
        other => Value::from(other.to_string()),
    };
    let fields = event.carried.iter().map(|(id, carried)| {
        let value = match carried {
            Carried::One(value) => json(value),
            Carried::Range(range) => Value::from([json(&range.start), json(&range.end)]),
        };
        (graph[*id].name.to_owned(), value)
    });
    Value::Object(fields.collect()).to_string()
}

pub(crate) fn tenant(graph: &Graph, event: &Occurrence) -> Option<String> {
    match event.get(graph.tenant?)? {
        Carried::One(value) => Some(value.to_string()),
        Carried::Range(_) => None,
    }
}

/// Reads a row. An id that is null, absent or a reversed range is left out, and so is widened.
pub fn read(graph: &Graph, name: &str, payload: &str) -> Result<Occurrence, Unreadable> {
    let event = graph
        .event_named(name)
        .ok_or_else(|| Unreadable::Unknown(name.chars().take(200).collect()))?;
    let fields = match serde_json::from_str(payload) {
        Ok(Value::Object(fields)) => fields,
        Ok(_) => {
            return Err(Unreadable::Malformed(
                "the payload is not a JSON object".into(),
            ));
        }
        Err(error) => {
            return Err(Unreadable::Malformed(format!(
                "the payload is not JSON: {error}"
            )));
        }
    };
    match fields.get(VERSION_FIELD).map(Value::as_u64) {
        None | Some(Some(VERSION)) => {}
        Some(Some(found)) if found > VERSION => return Err(Unreadable::Newer(found)),
        Some(_) => {
            let problem = format!("`{VERSION_FIELD}` must be a whole number from 1");
            return Err(Unreadable::Malformed(problem));
        }
    }
    carried(graph, event, &fields)
        .map(|carried| Occurrence { event, carried })
        .map_err(Unreadable::Malformed)
}

fn carried(
    graph: &Graph,
    event: EventIx,
    fields: &Map<String, Value>,
) -> Result<Vec<(IdIx, Carried)>, String> {
    let mut carried = Vec::new();
    for &id in graph[event].ids.iter().chain(graph[event].ranges) {
        let name = graph[id].name;
        let known = match (fields.get(name), graph[event].ranges.contains(&id)) {
            // A misspelt field must not clear all tenants; an explicit null may.
            (None, _) if graph.tenant == Some(id) => {
                return Err(format!("the payload lacks `{name}`"));
            }
            (None | Some(Value::Null), _) => None,
            (Some(value), false) => one(graph, id, value)?.map(Carried::One),
            (Some(Value::Array(ends)), true) if ends.len() == 2 => {
                let range = one(graph, id, &ends[0])?
                    .zip(one(graph, id, &ends[1])?)
                    .map(|(start, end)| start..end);
                range.filter(|range| span(range) >= 0).map(Carried::Range)
            }
            (Some(_), true) => return Err(format!("`{name}` must be [start, end]")),
        };
        carried.extend(known.map(|known| (id, known)));
    }
    Ok(carried)
}

fn one(graph: &Graph, id: IdIx, value: &Value) -> Result<Option<IdValue<'static>>, String> {
    let name = graph[id].name;
    let parsed = match value {
        Value::Null => return Ok(None),
        Value::String(text) => IdValue::parse(graph[id].form, text),
        // As a float it has lost its spelling, and would name some other entry.
        Value::Number(number) if number.is_f64() && graph[id].form == Form::String => {
            return Err(format!("`{name}` is invalid: write it as text, in quotes"));
        }
        Value::Number(number) => IdValue::parse(graph[id].form, &number.to_string()),
        Value::Bool(flag) if graph[id].form == Form::Bool => Ok(IdValue::Bool(*flag)),
        _ => return Err(format!("`{name}` must be text, a number or null")),
    };
    parsed
        .map(Some)
        .map_err(|error| format!("`{name}` is invalid: {error}"))
}
