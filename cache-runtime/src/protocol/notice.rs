//! What processes tell each other over pub/sub. Freshness never rests on a notice arriving.

use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer, Serialize};

use super::event::{Announced, Carried, CorrelationId, EventId, Occurrence, span};
use super::name::{Name, NameHash};
use super::token::Token;
use super::trace_context::received_context;
use crate::Codec;
use crate::graph::{Graph, IdIx};
use crate::id::IdValue;

const VERSION: u8 = 1;
// These two keep a notice far below the backlog at which Redis cuts a subscriber off.
const MAX_GUARDS: usize = 16_384;
const MAX_EVENTS: usize = 256;

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Notice {
    /// The sending process.
    pub origin: u64,
    /// The fingerprint of its graph.
    pub graph: u64,
    /// The guards that it deleted.
    pub guards: Vec<NameHash>,
    pub events: Vec<WireEvent>,
    /// It had to leave events out.
    pub missed: bool,
    /// An entry whose lease it gave up.
    pub released: Option<NameHash>,
}

/// An event by its names, which mean the same in every build.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct WireEvent {
    id: EventId,
    name: String,
    ids: BTreeMap<String, String>,
    ranges: BTreeMap<String, (String, String)>,
    correlation: Option<CorrelationId>,
    unix_micros: u64,
    #[serde(
        default,
        deserialize_with = "text_or_none",
        skip_serializing_if = "Option::is_none"
    )]
    traceparent: Option<String>,
    #[serde(
        default,
        deserialize_with = "text_or_none",
        skip_serializing_if = "Option::is_none"
    )]
    tracestate: Option<String>,
}

/// A broken trace is no reason to lose a notice.
fn text_or_none<'de, D: Deserializer<'de>>(field: D) -> Result<Option<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Field {
        Text(String),
        Other(IgnoredAny),
    }
    Ok(match Field::deserialize(field)? {
        Field::Text(text) => Some(text),
        Field::Other(_) => None,
    })
}

impl Notice {
    /// The notices that tell of one invalidation.
    pub fn invalidation(
        graph: &Graph,
        origin: Token,
        guards: &[Name],
        events: &[Announced],
        missed: bool,
    ) -> Vec<Vec<u8>> {
        let mut chunks = events.chunks(MAX_EVENTS).map(|events| Self {
            events: events.iter().map(|it| WireEvent::new(graph, it)).collect(),
            ..Self::default()
        });
        let guards = match guards.len() {
            0..=MAX_GUARDS => guards.iter().map(Name::hashed).collect(),
            // Makes the receivers check every local copy; it deletes nothing.
            _ => vec![Name::epoch().hashed()],
        };
        let first = Self {
            guards,
            missed,
            ..chunks.next().unwrap_or_default()
        };
        let sign = |mut notice: Self| {
            (notice.origin, notice.graph) = (origin.0, graph.fingerprint);
            notice.encode()
        };
        std::iter::once(first).chain(chunks).map(sign).collect()
    }

    pub fn release(entry: &Name) -> Vec<u8> {
        Self {
            released: Some(entry.hashed()),
            ..Self::default()
        }
        .encode()
    }

    fn encode(&self) -> Vec<u8> {
        // Plain data always encodes, and receivers treat an empty notice as a lost one.
        let body = Codec::MessagePack.encode(self).unwrap_or_default();
        [&[VERSION], &body[..]].concat()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let body = bytes.strip_prefix(&[VERSION])?;
        Codec::MessagePack.decode(body).ok()
    }
}

impl WireEvent {
    fn new(graph: &Graph, event: &Announced) -> Self {
        let since_1970 = event.time.duration_since(UNIX_EPOCH).unwrap_or_default();
        let (mut ids, mut ranges) = (BTreeMap::new(), BTreeMap::new());
        for (id, carried) in &event.occurrence.carried {
            let id = graph[*id].name.to_owned();
            match carried {
                Carried::One(value) => drop(ids.insert(id, value.to_string())),
                Carried::Range(range) => {
                    ranges.insert(id, (range.start.to_string(), range.end.to_string()));
                }
            }
        }
        let trace = event.trace.as_ref();
        Self {
            id: event.id,
            name: graph[event.occurrence.event].name.to_owned(),
            ids,
            ranges,
            correlation: event.correlation.clone(),
            unix_micros: since_1970.as_micros().try_into().unwrap_or(u64::MAX),
            traceparent: trace.map(|trace| trace.traceparent().to_owned()),
            tracestate: trace.and_then(|trace| Some(trace.tracestate()?.to_owned())),
        }
    }

    pub fn is_traced(&self) -> bool {
        self.traceparent.is_some()
    }

    /// Reads it by this build's graph, leaving out ids that are absent or have another form.
    pub fn resolve(self, graph: &Graph) -> Option<Announced> {
        let event = graph.event_named(&self.name)?;
        let parse = |id: IdIx, text: &str| IdValue::parse(graph[id].form, text).ok();
        let ids = graph[event]
            .ids
            .iter()
            .filter_map(|&id| Some((id, Carried::One(parse(id, self.ids.get(graph[id].name)?)?))));
        let ranges = graph[event].ranges.iter().filter_map(|&id| {
            let (start, end) = self.ranges.get(graph[id].name)?;
            let range = parse(id, start)?..parse(id, end)?;
            (span(&range) >= 0).then_some((id, Carried::Range(range)))
        });
        let carried = ids.chain(ranges).collect();
        let time = UNIX_EPOCH.checked_add(Duration::from_micros(self.unix_micros));
        Some(Announced {
            id: self.id,
            correlation: self.correlation,
            trace: received_context(self.traceparent.as_deref(), self.tracestate.as_deref()),
            time: time.unwrap_or(UNIX_EPOCH),
            occurrence: Occurrence { event, carried },
        })
    }
}
