//! The ways from an event's edge to a key, and how many of the key's entries they hit.

use std::collections::{BTreeMap, VecDeque};

use cache_schema::plumbing::model::{Edge, Event, IdIx, Key, KeyIx, Schema};

use crate::commands::wording::joined;

/// A shortest chain from `start` to each key that `next` leads to, both ends included.
pub fn chains<'a>(
    start: KeyIx,
    next: impl Fn(KeyIx) -> &'a [KeyIx],
) -> BTreeMap<KeyIx, Vec<KeyIx>> {
    let mut chains = BTreeMap::from([(start, vec![start])]);
    let mut queue = VecDeque::from([start]);
    while let Some(at) = queue.pop_front() {
        for &key in next(at) {
            if !chains.contains_key(&key) {
                chains.insert(key, [&chains[&at][..], &[key]].concat());
                queue.push_back(key);
            }
        }
    }
    chains
}

pub fn path<'a>(schema: &Schema, chain: impl Iterator<Item = &'a KeyIx>) -> String {
    joined(chain.map(|&key| &schema[key].name.text), " -> ")
}

/// Which entries of `key`, the edge's own or one derived from it, the edge invalidates.
pub fn width(schema: &Schema, event: &Event, edge: &Edge, key: &Key) -> String {
    let direct = &schema[edge.key];
    let selecting = if edge.tag.is_some() {
        &direct.scope.ids
    } else {
        &direct.ids
    };
    let is_open = |id: &IdIx| !selecting.contains(id) || edge.every.contains(id);
    let values = |id: IdIx| {
        let name = &schema[id].name.text;
        match edge.via.map(|via| &schema[via]) {
            Some(via) if via.to == id => format!("each {name} from {}", via.name.text),
            _ if event.ranges.contains(&id) => format!("each {name} in the range"),
            _ if event.ids.contains(&id) => format!("one {name}"),
            _ => format!("no value for {name} (an error)"),
        }
    };
    let describe = |id: &IdIx| match is_open(id) {
        true => format!("every {}", schema[*id].name.text),
        false => values(*id),
    };
    let mut parts: Vec<_> = key.ids.iter().map(describe).collect();
    if parts.is_empty() {
        parts.push("its only entry".to_owned());
    }
    parts.extend(
        edge.tag
            .map(|tag| format!("where tagged with {}", values(tag))),
    );
    let is_tenant = |id: &IdIx| schema.tenant == Some(*id);
    let crosses_tenants = key.ids.iter().any(|id| is_tenant(id) && is_open(id));
    parts.join(", ")
        + if crosses_tenants {
            " (all tenants)"
        } else {
            ""
        }
}
