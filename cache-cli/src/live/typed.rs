//! Names and ids as people type them.

use std::str::FromStr;

use cache_runtime::plumbing::{Carried, EventIx, Form, Graph, IdIx, IdValue, KeyIx, Occurrence};

use crate::failure::{Failure, Result};

/// `id=value`.
#[derive(Clone)]
pub struct Assignment {
    id: String,
    value: String,
}

impl FromStr for Assignment {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let (id, value) = text
            .split_once('=')
            .ok_or("expected ID=VALUE, such as org=7")?;
        Ok(Self {
            id: id.trim().to_owned(),
            value: value.to_owned(),
        })
    }
}

/// Finds a name exactly, or else in any case and with any of `_`, `-` and `.` between its words.
fn find<'a>(kind: &str, typed: &str, names: impl Iterator<Item = &'a str>) -> Result<usize> {
    let names: Vec<&str> = names.collect();
    let letters = |name: &str| name.replace(['_', '-', '.'], "").to_lowercase();
    let alike: Vec<usize> = (0..names.len())
        .filter(|at| letters(names[*at]) == letters(typed))
        .collect();
    match (names.iter().position(|name| *name == typed), &alike[..]) {
        (Some(at), _) | (None, &[at]) => Ok(at),
        _ => {
            let nearest = names
                .iter()
                .min_by_key(|name| strsim::damerau_levenshtein(name, typed));
            let hint = nearest
                .map(|name| format!("; did you mean `{name}`?"))
                .unwrap_or_default();
            Err(Failure::usage(format!(
                "the schema has no {kind} {typed:?}{hint}"
            )))
        }
    }
}

pub fn key(graph: &Graph, typed: &str) -> Result<KeyIx> {
    find("key", typed, graph.keys.iter().map(|key| key.name)).map(KeyIx)
}

fn id(graph: &Graph, typed: &str) -> Result<IdIx> {
    find("id", typed, graph.ids.iter().map(|id| id.name)).map(IdIx)
}

pub fn value(graph: &Graph, id: IdIx, typed: &str) -> Result<IdValue<'static>> {
    // In text, spaces and case are part of the id.
    let text = if graph[id].form == Form::String {
        typed
    } else {
        typed.trim()
    };
    IdValue::parse(graph[id].form, text)
        .map_err(|error| Failure::usage(format!("{}={typed:?}: {error}", graph[id].name)))
}

/// An id that can be flushed, with its value.
pub fn scope_id(graph: &Graph, given: &Assignment) -> Result<(IdIx, IdValue<'static>)> {
    let id = id(graph, &given.id)?;
    if !graph[id].scoped {
        return Err(Failure::usage(format!(
            "`{}` is in no scope, so it cannot be flushed",
            graph[id].name
        )));
    }
    Ok((id, value(graph, id, &given.value)?))
}

/// The text given for each of `wanted`, in that order.
fn arrange<'a>(
    graph: &Graph,
    owner: &str,
    wanted: &[IdIx],
    given: &'a [Assignment],
) -> Result<Vec<&'a str>> {
    let wrong = |problem: String| {
        let call: String = wanted
            .iter()
            .map(|id| format!(" {}=…", graph[*id].name))
            .collect();
        Failure::usage(format!("{problem}; write `{owner}{call}`"))
    };
    let mut texts = vec![None; wanted.len()];
    for assignment in given {
        let id = id(graph, &assignment.id)?;
        let at = wanted.iter().position(|own| *own == id);
        let at = at.ok_or_else(|| wrong(format!("`{owner}` has no id `{}`", graph[id].name)))?;
        if texts[at].replace(assignment.value.as_str()).is_some() {
            return Err(wrong(format!("`{}` is given twice", graph[id].name)));
        }
    }
    let text = |(id, text): (&IdIx, Option<_>)| {
        text.ok_or_else(|| wrong(format!("`{}` is missing", graph[*id].name)))
    };
    wanted.iter().zip(texts).map(text).collect()
}

pub fn entry(graph: &Graph, key: KeyIx, given: &[Assignment]) -> Result<Vec<IdValue<'static>>> {
    let texts = arrange(graph, graph[key].name, graph[key].ids, given)?;
    graph[key]
        .ids
        .iter()
        .zip(texts)
        .map(|(id, text)| value(graph, *id, text))
        .collect()
}

pub fn event(graph: &Graph, name: &str, given: &[Assignment]) -> Result<Occurrence> {
    let event = EventIx(find(
        "event",
        name,
        graph.events.iter().map(|event| event.name),
    )?);
    let ids = [graph[event].ids, graph[event].ranges].concat();
    let carried = |(&id, text): (&IdIx, &str)| {
        if !graph[event].ranges.contains(&id) {
            return Ok((id, Carried::One(value(graph, id, text)?)));
        }
        let wrong = || {
            Failure::usage(format!(
                "`{}` is a range: write START..END, which leaves END out",
                graph[id].name
            ))
        };
        let (start, end) = text.split_once("..").ok_or_else(wrong)?;
        Ok((
            id,
            Carried::Range(value(graph, id, start)?..value(graph, id, end)?),
        ))
    };
    let carried = ids
        .iter()
        .zip(arrange(graph, graph[event].name, &ids, given)?)
        .map(carried)
        .collect::<Result<_>>()?;
    let event = Occurrence { event, carried };
    event.check(graph)?;
    Ok(event)
}
