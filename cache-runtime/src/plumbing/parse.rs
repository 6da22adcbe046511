//! Names and ids as people type them, for the command line and the admin routes.

use std::fmt;

use crate::graph::{EventIx, Form, Graph, IdIx, KeyIx};
use crate::id::IdValue;
use crate::protocol::event::{Carried, Occurrence};
use crate::protocol::mode_table::DEFAULT_MODE;
use crate::{Error, Mode, ParseIdError, ParseModeError};

/// An id's name and its value, both as typed.
pub type Given = (String, String);

/// Text that names nothing in the schema.
#[derive(Debug, Clone)]
pub enum Mistake {
    Name {
        /// "key", "event" or "id".
        kind: &'static str,
        typed: String,
        known: Vec<&'static str>,
    },
    Value {
        id: &'static str,
        typed: String,
        error: ParseIdError,
    },
    /// The ids given are not those that the key or event `owner` takes.
    Ids {
        owner: &'static str,
        wanted: Vec<&'static str>,
        id: &'static str,
        problem: IdProblem,
    },
    /// The event is derived from a query.
    Derived(&'static str),
    Mode(String),
    NotARange(&'static str),
    Unscoped(&'static str),
    Refused(Error),
}

#[derive(Debug, Clone, Copy)]
pub enum IdProblem {
    Missing,
    Repeated,
    Foreign,
}

type Result<T> = std::result::Result<T, Mistake>;

pub fn key(graph: &Graph, typed: &str) -> Result<KeyIx> {
    find("key", typed, graph.keys.iter().map(|key| key.name)).map(KeyIx)
}

/// A value for each of the key's ids, in order. An optional id may be left out.
pub fn entry(graph: &Graph, key: KeyIx, given: &[Given]) -> Result<Vec<IdValue<'static>>> {
    let key = &graph[key];
    let is_given = |wanted| given.iter().any(|it| id(graph, &it.0).ok() == Some(wanted));
    let is_absent = |id: &IdIx| key.optional.contains(id) && !is_given(*id);
    let present = Vec::from_iter(key.ids.iter().copied().filter(|id| !is_absent(id)));
    let mut texts = arrange(graph, key.name, &present, given)?.into_iter();
    let next = |id: &IdIx| match is_absent(id) {
        true => Ok(IdValue::Absent),
        false => value(graph, *id, texts.next().unwrap_or_default()),
    };
    key.ids.iter().map(next).collect()
}

/// A range is `START..END`.
pub fn event(graph: &Graph, name: &str, given: &[Given]) -> Result<Occurrence> {
    let names = graph.events.iter().map(|event| event.name);
    let event = EventIx(find("event", name, names)?);
    if graph[event].derived {
        return Err(Mistake::Derived(graph[event].name));
    }
    let ids = [graph[event].ids, graph[event].ranges].concat();
    let carried = |(&id, text): (&IdIx, &str)| {
        if !graph[event].ranges.contains(&id) {
            return Ok((id, Carried::One(value(graph, id, text)?)));
        }
        let ends = text.split_once("..");
        let (start, end) = ends.ok_or(Mistake::NotARange(graph[id].name))?;
        let range = value(graph, id, start)?..value(graph, id, end)?;
        Ok((id, Carried::Range(range)))
    };
    let texts = arrange(graph, graph[event].name, &ids, given)?;
    let carried = ids.iter().zip(texts).map(carried).collect::<Result<_>>()?;
    let event = Occurrence { event, carried };
    event.check(graph).map_err(Mistake::Refused)?;
    Ok(event)
}

/// An id that can be flushed, with its value.
pub fn scope_id(graph: &Graph, (name, text): &Given) -> Result<(IdIx, IdValue<'static>)> {
    let id = id(graph, name)?;
    if !graph[id].scoped {
        return Err(Mistake::Unscoped(graph[id].name));
    }
    Ok((id, value(graph, id, text)?))
}

pub fn value(graph: &Graph, id: IdIx, typed: &str) -> Result<IdValue<'static>> {
    // In text, spaces and case are part of the id.
    let text = match graph[id].form {
        Form::String => typed,
        _ => typed.trim(),
    };
    IdValue::parse(graph[id].form, text).map_err(|error| Mistake::Value {
        id: graph[id].name,
        typed: typed.to_owned(),
        error,
    })
}

/// A mode that `key` can have, or none for the word `default`.
pub fn mode(graph: &Graph, key: KeyIx, typed: &str) -> Result<Option<Mode>> {
    if typed == DEFAULT_MODE {
        return Ok(None);
    }
    let mode: Mode = typed.parse().map_err(|_| Mistake::Mode(typed.to_owned()))?;
    mode.check(graph, key).map_err(Mistake::Refused)?;
    Ok(Some(mode))
}

/// A tenant as the outbox spells it. A malformed row's may be no valid id, and must still be found.
pub fn tenant_filter(graph: &Graph, typed: String) -> String {
    let id = graph.tenant.and_then(|id| value(graph, id, &typed).ok());
    id.map_or(typed, |id| id.to_string())
}

fn id(graph: &Graph, typed: &str) -> Result<IdIx> {
    find("id", typed, graph.ids.iter().map(|id| id.name)).map(IdIx)
}

/// Finds a name exactly, or else in any case and with any of `_`, `-` and `.` between its words.
fn find(
    kind: &'static str,
    typed: &str,
    names: impl Iterator<Item = &'static str>,
) -> Result<usize> {
    let known: Vec<&str> = names.collect();
    let letters = |name: &str| name.replace(['_', '-', '.'], "").to_lowercase();
    let wanted = letters(typed);
    let alike: Vec<usize> = (0..known.len())
        .filter(|at| letters(known[*at]) == wanted)
        .collect();
    match (known.iter().position(|name| *name == typed), &alike[..]) {
        (Some(at), _) | (None, &[at]) => Ok(at),
        _ => {
            let typed = typed.to_owned();
            Err(Mistake::Name { kind, typed, known })
        }
    }
}

/// The text given for each of `wanted`, in that order.
fn arrange<'a>(
    graph: &Graph,
    owner: &'static str,
    wanted: &[IdIx],
    given: &'a [Given],
) -> Result<Vec<&'a str>> {
    let wrong = |id: IdIx, problem| Mistake::Ids {
        owner,
        wanted: wanted.iter().map(|id| graph[*id].name).collect(),
        id: graph[id].name,
        problem,
    };
    let mut texts = vec![None; wanted.len()];
    for (name, text) in given {
        let id = id(graph, name)?;
        let at = wanted.iter().position(|own| *own == id);
        let at = at.ok_or_else(|| wrong(id, IdProblem::Foreign))?;
        if texts[at].replace(text.as_str()).is_some() {
            return Err(wrong(id, IdProblem::Repeated));
        }
    }
    let text = |(id, text): (&IdIx, Option<_>)| text.ok_or_else(|| wrong(*id, IdProblem::Missing));
    wanted.iter().zip(texts).map(text).collect()
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name { kind, typed, .. } => write!(f, "the schema has no {kind} {typed:?}"),
            Self::Value { id, typed, error } => write!(f, "{id}={typed:?}: {error}"),
            Self::Ids {
                owner, id, problem, ..
            } => match problem {
                IdProblem::Missing => write!(f, "`{id}` is missing"),
                IdProblem::Repeated => write!(f, "`{id}` is given twice"),
                IdProblem::Foreign => write!(f, "`{owner}` has no id `{id}`"),
            },
            Self::Derived(event) => write!(
                f,
                "only triggers raise {event:?}, which is derived from a query; flush its key instead"
            ),
            Self::Mode(typed) => write!(
                f,
                "{typed:?} is no mode: {ParseModeError}; `{DEFAULT_MODE}` gives the application's own"
            ),
            Self::NotARange(id) => {
                write!(
                    f,
                    "`{id}` is a range: write START..END, which leaves END out"
                )
            }
            Self::Unscoped(id) => write!(f, "`{id}` is in no scope, so it cannot be flushed"),
            Self::Refused(error) => error.fmt(f),
        }
    }
}
