//! What a build tells the others of its graph, so that they can follow its edges when they emit.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::Codec;
use crate::graph::{
    EdgeDesc, EventDesc, FanOutDesc, FanOutIx, Form, Graph, GuardDesc, IdDesc, IdIx, KeyDesc,
    KeyIx, Policy,
};

/// No key has more ids, and more would let a damaged description ask for endless guards.
const MAX_IDS: usize = 16;

/// The hash of a build's description.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct BuildId(pub u64);

/// A build's description as it is stored.
#[derive(Debug, Clone)]
#[cfg_attr(not(feature = "redis"), allow(dead_code))]
pub(crate) struct Registration {
    pub id: BuildId,
    pub bytes: Vec<u8>,
}

/// Another build, with as much of its graph as planning needs.
pub(crate) struct Build {
    /// The path of its generated `Cache`.
    pub origin: String,
    pub graph: Graph,
}

/// Numbers are positions in its own lists.
#[derive(Serialize, Deserialize)]
struct Description {
    origin: String,
    tenant: Option<usize>,
    ids: Vec<(String, Form)>,
    keys: Vec<Key>,
    events: Vec<Event>,
    /// The name of each, and the id that it gives.
    fan_outs: Vec<(String, usize)>,
}

#[derive(Serialize, Deserialize)]
struct Key {
    name: String,
    ids: Vec<usize>,
    scope_len: usize,
    optional: Vec<usize>,
    guards: Vec<(Option<usize>, Vec<usize>)>,
    local_ttl_ms: u32,
}

#[derive(Serialize, Deserialize)]
struct Event {
    name: String,
    edges: Vec<Edge>,
    flush: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
struct Edge {
    key: usize,
    every: Vec<usize>,
    via: Option<usize>,
    tag: Option<usize>,
}

impl Registration {
    /// It leaves out the events that come from `sql`, whose plans the outbox shares.
    pub fn new(graph: &Graph, origin: &str) -> Self {
        let ids = |ids: &[IdIx]| Vec::from_iter(ids.iter().map(|id| id.0));
        let guard = |guard: &GuardDesc| (guard.0.map(|key| key.0), ids(guard.1));
        let key = |key: &KeyDesc| Key {
            name: key.name.into(),
            ids: ids(key.ids),
            scope_len: key.scope_len,
            optional: ids(key.optional),
            guards: key.guards.iter().map(guard).collect(),
            local_ttl_ms: (key.policy.local_ttl.as_millis().try_into()).unwrap_or(u32::MAX),
        };
        let edge = |edge: &EdgeDesc| Edge {
            key: edge.key.0,
            every: ids(edge.every),
            via: edge.via.map(|via| via.0),
            tag: edge.tag.map(|id| id.0),
        };
        let event = |event: &EventDesc| Event {
            name: event.name.into(),
            edges: event.edges.iter().map(edge).collect(),
            flush: ids(event.flush),
        };
        let declared = graph.events.iter().filter(|event| !event.derived);
        let description = Description {
            origin: origin.into(),
            tenant: graph.tenant.map(|id| id.0),
            ids: Vec::from_iter(graph.ids.iter().map(|id| (id.name.into(), id.form))),
            keys: graph.keys.iter().map(key).collect(),
            events: declared.map(event).collect(),
            fan_outs: Vec::from_iter(graph.fan_outs.iter().map(|it| (it.name.into(), it.to.0))),
        };
        // Plain data always encodes.
        let bytes = Codec::MessagePack.encode(&description).unwrap_or_default();
        let id = BuildId(xxhash_rust::xxh3::xxh3_64(&bytes));
        Self { id, bytes }
    }

    /// A graph borrows for `'static`, so each build's is made once and kept.
    pub fn open(&self) -> Option<&'static Build> {
        static OPENED: Mutex<BTreeMap<BuildId, Option<&'static Build>>> =
            Mutex::new(BTreeMap::new());
        let open = || Build::read(&self.bytes);
        let is_whole = xxhash_rust::xxh3::xxh3_64(&self.bytes) == self.id.0;
        is_whole.then(|| *OPENED.lock().entry(self.id).or_insert_with(open))?
    }
}

impl Build {
    /// What it allocates is never freed.
    pub fn read(description: &[u8]) -> Option<&'static Self> {
        let description: Description = Codec::MessagePack.decode(description).ok()?;
        Some(Box::leak(Box::new(description.into_build()?)))
    }
}

impl Description {
    /// None if a position is out of range.
    fn into_build(self) -> Option<Build> {
        let (id_count, key_count, fan_outs) =
            (self.ids.len(), self.keys.len(), self.fan_outs.len());
        let id = |at: usize| (at < id_count).then_some(IdIx(at));
        let key = |at: usize| (at < key_count).then_some(KeyIx(at));
        let via = |at: usize| (at < fan_outs).then_some(FanOutIx(at));
        let ids = |all: Vec<usize>| {
            let is_set = all.len() <= MAX_IDS && BTreeSet::from_iter(&all).len() == all.len();
            is_set.then(|| kept(all, id))?
        };
        let guard = |(owner, own)| Some(GuardDesc(optional(owner, key)?, ids(own)?));
        let key_desc = |it: Key| {
            Some(KeyDesc {
                name: it.name.leak(),
                scope_len: it.scope_len.min(it.ids.len()),
                ids: ids(it.ids)?,
                optional: ids(it.optional)?,
                guards: kept(it.guards, guard)?,
                policy: Policy {
                    local_ttl: Duration::from_millis(it.local_ttl_ms.into()),
                    ..Policy::default()
                },
                ..KeyDesc::default()
            })
        };
        let edge = |it: Edge| {
            Some(EdgeDesc {
                key: key(it.key)?,
                every: ids(it.every)?,
                via: optional(it.via, via)?,
                tag: optional(it.tag, id)?,
            })
        };
        let event = |it: Event| {
            Some(EventDesc {
                name: it.name.leak(),
                edges: kept(it.edges, edge)?,
                flush: kept(it.flush, id)?,
                ..EventDesc::default()
            })
        };
        let id_desc = |(name, form): (String, Form)| {
            let (name, scoped) = (&*name.leak(), false);
            Some(IdDesc { name, form, scoped })
        };
        let fan_out = |(name, to): (String, usize)| {
            let (name, from, to) = (&*name.leak(), &[], id(to)?);
            Some(FanOutDesc { name, from, to })
        };
        let graph = Graph {
            tenant: optional(self.tenant, id)?,
            ids: kept(self.ids, id_desc)?,
            keys: kept(self.keys, key_desc)?,
            events: kept(self.events, event)?,
            fan_outs: kept(self.fan_outs, fan_out)?,
            ..Graph::default()
        };
        let origin = self.origin;
        Some(Build { origin, graph })
    }
}

fn kept<A, B>(items: Vec<A>, convert: impl Fn(A) -> Option<B>) -> Option<&'static [B]> {
    let converted: Option<Vec<B>> = items.into_iter().map(convert).collect();
    Some(converted?.leak())
}

/// The outer option says whether it is valid.
fn optional<T>(at: Option<usize>, check: impl Fn(usize) -> Option<T>) -> Option<Option<T>> {
    at.map_or(Some(None), |at| check(at).map(Some))
}
