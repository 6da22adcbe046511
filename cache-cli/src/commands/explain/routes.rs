//! The ways from an event's edge to a key, and how many of the key's entries they hit.

use std::collections::{BTreeMap, VecDeque};

use cache_schema::plumbing::model::{Edge, Event, IdIx, Key, KeyIx, Schema, Selection};

use crate::commands::wording::{joined, one_line};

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

/// The same from an event. The name of a derived event already ends in the chain's first key.
pub fn path_from<'a>(
    schema: &Schema,
    event: &Event,
    chain: impl Iterator<Item = &'a KeyIx>,
) -> String {
    let keys = chain.skip(usize::from(event.derived.is_some()));
    let names = keys.map(|&key| &schema[key].name.text);
    one_line(&joined([&event.name.text].into_iter().chain(names), " -> "))
}

/// Which entries of `key`, the edge's own or one derived from it, the edge invalidates.
pub fn width(schema: &Schema, event: &Event, edge: &Edge, key: &Key) -> String {
    let selection = |id: IdIx| schema.selection(event, edge, id);
    let describe = |(id, selection): (IdIx, Selection)| {
        let name = &schema[id].name.text;
        match selection {
            Selection::Every => format!("every {name}"),
            Selection::FanOut(via) => format!("each {name} from {}", schema[via].name.text),
            Selection::Range => format!("each {name} in the range"),
            Selection::One => format!("one {name}"),
            Selection::Missing => format!("no value for {name} (an error)"),
        }
    };
    let ids = key.ids.iter();
    let mut parts: Vec<_> = ids.map(|&id| describe((id, selection(id)))).collect();
    if parts.is_empty() {
        parts.push("its only entry".to_owned());
    }
    let tag = schema.tag_selection(event, edge);
    parts.extend(tag.map(|tag| format!("where tagged with {}", describe(tag))));
    let crosses_tenants = schema
        .tenant
        .is_some_and(|id| key.ids.contains(&id) && selection(id) == Selection::Every);
    parts.join(", ")
        + if crosses_tenants {
            " (all tenants)"
        } else {
            ""
        }
}
