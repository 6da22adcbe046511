//! One event with its ids, free of the schema's types.

use std::fmt;
use std::ops::Range;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::token::Token;
use crate::graph::{EventIx, Graph, IdIx};
use crate::id::IdValue;
use crate::{Error, Id, TraceContext};

/// Names one event, on every process. It is a UUID.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EventId(Uuid);

impl EventId {
    pub(crate) fn new(unix_millis: u64, unique: Token) -> Self {
        let mut tail = [0; 10];
        tail[2..].copy_from_slice(&unique.0.to_be_bytes());
        Self(uuid::Builder::from_unix_timestamp_millis(unix_millis, &tail).into_uuid())
    }
}

impl From<Uuid> for EventId {
    fn from(id: Uuid) -> Self {
        Self(id)
    }
}

impl From<EventId> for Uuid {
    fn from(id: EventId) -> Self {
        id.0
    }
}

impl fmt::Display for EventId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Text of your choice that travels with an event, such as the id of the request behind it.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CorrelationId(String);

impl CorrelationId {
    /// The text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<String> for CorrelationId {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl From<&str> for CorrelationId {
    fn from(text: &str) -> Self {
        Self(text.to_owned())
    }
}

impl From<Uuid> for CorrelationId {
    fn from(id: Uuid) -> Self {
        Self(id.to_string())
    }
}

impl fmt::Display for CorrelationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What an event carries for one id.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs)]
pub enum Carried {
    One(IdValue<'static>),
    Range(Range<IdValue<'static>>),
}

/// An event. One from another build may lack some of its ids.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs)]
pub struct Occurrence {
    pub event: EventIx,
    pub carried: Vec<(IdIx, Carried)>,
}

#[allow(missing_docs)]
impl Occurrence {
    pub fn new(event: usize) -> Self {
        let (event, carried) = (EventIx(event), Vec::new());
        Self { event, carried }
    }

    pub fn position(&self) -> usize {
        self.event.0
    }

    /// For an event of another graph, which only a hand-written `Schema` can meet.
    pub fn unknown(&self) -> Error {
        Error::NoSuchEvent {
            pattern: format!("#{}", self.event.0),
        }
    }

    pub fn with_id<S, I: Id<S>>(mut self, id: &I) -> Self {
        self.carried
            .push((I::INDEX, Carried::One(id.to_value().to_static())));
        self
    }

    pub fn with_range<S, I: Id<S>>(mut self, range: &Range<I>) -> Self {
        let range = range.start.to_value().to_static()..range.end.to_value().to_static();
        self.carried.push((I::INDEX, Carried::Range(range)));
        self
    }

    pub fn id<S, I: Id<S>>(&self) -> Result<I, Error> {
        match self.get(I::INDEX) {
            Some(Carried::One(value)) => I::from_value(value),
            _ => Err(Error::IdRefused { id: I::NAME }),
        }
    }

    pub fn range<S, I: Id<S>>(&self) -> Result<Range<I>, Error> {
        match self.get(I::INDEX) {
            Some(Carried::Range(ids)) => Ok(I::from_value(&ids.start)?..I::from_value(&ids.end)?),
            _ => Err(Error::IdRefused { id: I::NAME }),
        }
    }

    pub fn get(&self, id: IdIx) -> Option<&Carried> {
        Some(&self.carried.iter().find(|(own, _)| *own == id)?.1)
    }

    pub fn check(&self, graph: &Graph) -> Result<(), Error> {
        self.carried.iter().try_for_each(|(id, carried)| {
            let (event, id) = (graph[self.event].name, graph[*id].name);
            match carried {
                Carried::One(value) => value.check_len(id),
                Carried::Range(range) if span(range) < 0 => Err(Error::ReversedRange { event, id }),
                Carried::Range(_) => Ok(()),
            }
        })
    }
}

/// How many values a range holds; negative if it is reversed.
pub fn span(range: &Range<IdValue<'_>>) -> i128 {
    match (&range.start, &range.end) {
        (IdValue::Int(start), IdValue::Int(end)) => i128::from(*end) - i128::from(*start),
        (IdValue::Date(start), IdValue::Date(end)) => {
            i128::from(end.duration_since(*start).as_hours() / 24)
        }
        _ => 0,
    }
}

/// The values of a range.
pub(crate) fn expand(range: &Range<IdValue<'_>>) -> Vec<IdValue<'static>> {
    match (&range.start, &range.end) {
        (IdValue::Int(start), IdValue::Int(end)) => (*start..*end).map(IdValue::Int).collect(),
        (IdValue::Date(start), IdValue::Date(end)) => {
            let days = std::iter::successors(Some(*start), |day| day.tomorrow().ok());
            days.take_while(|day| day < end)
                .map(IdValue::Date)
                .collect()
        }
        _ => Vec::new(),
    }
}

/// An event as subscribers learn of it.
#[derive(Debug, Clone, PartialEq)]
#[allow(missing_docs)]
pub struct Announced {
    pub id: EventId,
    pub correlation: Option<CorrelationId>,
    /// Its creation context.
    pub trace: Option<TraceContext>,
    pub time: SystemTime,
    pub occurrence: Occurrence,
}
