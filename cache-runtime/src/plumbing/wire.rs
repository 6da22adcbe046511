//! The readers of stored and sent bytes, for the fuzzers.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::graph::Graph;
use crate::protocol::build::{Build, Registration};
use crate::protocol::envelope::{Envelope, OneTimeRecord};
use crate::protocol::event::{Announced, Occurrence};
use crate::protocol::mode_table::ModeTable;
use crate::protocol::name::ForeignGuard;
use crate::protocol::notice::Notice;
use crate::protocol::other_build::OtherBuild;
use crate::protocol::plan;
use crate::protocol::token::Token;
use crate::{BoxError, Codec};

pub fn encode(codec: Codec, value: &impl Serialize) -> Result<Vec<u8>, BoxError> {
    codec.encode(value)
}

pub fn decode<T: DeserializeOwned>(codec: Codec, bytes: &[u8]) -> Result<T, BoxError> {
    codec.decode(bytes)
}

/// A stored value, opened and sealed again, and its body.
pub fn reseal_entry(bytes: &[u8]) -> Option<(Vec<u8>, &[u8])> {
    Envelope::open(bytes).map(|(envelope, body)| (envelope.seal(body), body))
}

/// The same for a one-time token.
pub fn reseal_voucher(bytes: &[u8]) -> Option<(Vec<u8>, &[u8])> {
    OneTimeRecord::open(bytes).map(|record| (record.seal(), record.body))
}

pub fn write_notices(graph: &Graph, events: &[Announced]) -> Vec<Vec<u8>> {
    Notice::invalidation(graph, Token(1), &[], events, false)
}

/// The events of a notice that `graph` knows.
pub fn read_notice(graph: &Graph, bytes: &[u8]) -> Option<Vec<Announced>> {
    let events = Notice::decode(bytes)?.events.into_iter();
    Some(events.filter_map(|event| event.resolve(graph)).collect())
}

/// The guards that an event deletes if its fan-outs fail.
pub fn guards(graph: &Graph, event: &Occurrence) -> Vec<String> {
    let (edges, flushes) = (graph[event.event].edges, graph[event.event].flush);
    let edges = edges
        .iter()
        .map(|edge| plan::edge(graph, event, edge, None));
    let flushes = flushes.iter().map(|id| plan::flush(graph, event, *id));
    let names = edges.chain(flushes).flatten();
    names.map(|name| name.text().to_owned()).collect()
}

pub fn foreign_guard(guard: &ForeignGuard) -> &str {
    guard.0.text()
}

/// An entry of the log of invalidations, read and written again.
pub fn rewrite_log_entry(text: &str) -> Option<Vec<String>> {
    crate::store::log::rewrite_entry(text)
}

/// A stored table of modes, merged into an empty one and written again.
pub fn rewrite_modes(bytes: &[u8]) -> Vec<u8> {
    let mut table = ModeTable::default();
    table.merge(&ModeTable::decode(bytes));
    table.encode()
}

#[cfg(feature = "redis")]
pub fn listed_builds(list: &[u8]) -> Vec<u64> {
    let builds = crate::store::redis::listed_builds(list);
    builds.iter().map(|build| build.0).collect()
}

pub fn describe_build(graph: &Graph) -> Vec<u8> {
    Registration::new(graph, "app").bytes
}

/// Every guard that `events` may delete for the build of this description, whose graph is leaked.
pub fn guards_of_build(
    graph: &'static Graph,
    description: &[u8],
    events: &[Occurrence],
) -> Option<Vec<String>> {
    let other = OtherBuild::new(graph, Build::read(description)?);
    other.widened_edges();
    let of_event = |event| other.guards_of_event(event, |_| None);
    let names = other
        .widest_guards()
        .chain(events.iter().flat_map(of_event));
    Some(names.map(|name| name.text().to_owned()).collect())
}
