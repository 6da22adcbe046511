//! The names of guards, less the namespace. `docs/storage.md` has the grammar.
//!
//! A name is segments joined by `:`, the first in braces as its cluster hash tag. Values are
//! escaped so that they hold no punctuation of this grammar: no id can name another's entry.

use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use smallvec::SmallVec;

use super::spelling::Spelling;
use crate::graph::{Graph, GuardDesc, IdIx, KeyIx, TagGuardDesc, TokenIx};
use crate::id::{EntryId, IdValue};

const EPOCH: &str = "{*}";

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Name {
    hash: NameHash,
    text: Arc<str>,
}

/// Stands for a name in notices and counters. It is the same in every build.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(transparent)]
pub(crate) struct NameHash(pub u64);

impl NameHash {
    pub fn of(text: &[u8]) -> Self {
        Self(xxhash_rust::xxh3::xxh3_64(text))
    }
}

impl Hash for Name {
    // Of the text, under the map's own seed: anyone can compute collisions of the fixed hash.
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.text.hash(state);
    }
}

/// Ids with their values, sorted by name.
pub(crate) type Pairs<'a> = [(IdIx, &'a IdValue<'a>)];

impl Name {
    pub fn new(text: &str) -> Self {
        let hash = NameHash::of(text.as_bytes());
        let text = text.into();
        Self { hash, text }
    }

    pub fn epoch() -> Self {
        static SPELT: LazyLock<Name> = LazyLock::new(|| Name::new(EPOCH));
        SPELT.clone()
    }

    pub fn flush(graph: &Graph, id: IdIx, value: &IdValue<'_>) -> Self {
        let mut name = Spelling::default();
        Self::new(
            name.push("{")
                .segment(graph[id].name, value)
                .push("}")
                .text(),
        )
    }

    pub fn guard(graph: &Graph, key: Option<KeyIx>, pairs: &Pairs<'_>) -> Self {
        match (key, pairs) {
            (Some(key), _) => Self::new(keyed(graph, key, pairs).text()),
            (None, [(id, value), ..]) => Self::flush(graph, *id, value),
            (None, []) => Self::epoch(),
        }
    }

    pub fn tag(
        graph: &Graph,
        key: KeyIx,
        pairs: &Pairs<'_>,
        id: IdIx,
        value: &IdValue<'_>,
    ) -> Self {
        let mut name = keyed(graph, key, pairs);
        Self::new(name.push(":#").segment(graph[id].name, value).text())
    }

    pub fn churn(graph: &Graph, key: KeyIx, pairs: &Pairs<'_>) -> Self {
        Self::new(keyed(graph, key, pairs).push(":#").text())
    }

    pub fn one_time(graph: &Graph, token: TokenIx, ids: &[IdValue<'_>], digest: &str) -> Self {
        let token = &graph[token];
        let mut pairs: Vec<_> = token.ids.iter().copied().zip(ids).collect();
        pairs.sort_by_key(|(id, _)| graph[*id].name);
        let label = format!("!{}", token.name);
        Self::new(
            spell(graph, &label, token.ids.first(), &pairs)
                .push(":")
                .push(digest)
                .text(),
        )
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn hashed(&self) -> NameHash {
        self.hash
    }

    pub fn is_epoch(&self) -> bool {
        *self.text == *EPOCH
    }

    pub fn is_churn(&self) -> bool {
        self.text.ends_with('#')
    }

    /// The text of the churn guard that is deleted before this tag's guard, or is this guard.
    pub fn churn_text(&self) -> Option<&str> {
        Some(&self.text[..=self.text.rfind('#')?])
    }

    /// The `id=value` of a tag guard.
    pub fn tag_segment(&self) -> Option<&str> {
        Some(self.text.rsplit_once('#')?.1)
    }

    /// The flush of this guard's tenant if it has one, or else the guard of its whole key.
    pub fn widened(&self, graph: &Graph) -> Self {
        let mut segments = self.text.split(':');
        let first = segments.next().unwrap_or(EPOCH);
        let id = first.trim_start_matches('{').split_once('=');
        let unscoped =
            id.is_some_and(|(id, _)| graph.ids.iter().any(|d| d.name == id && !d.scoped));
        match segments.next() {
            Some(key) if unscoped => Self::new(&format!("{{{key}}}")),
            _ => Self::new(first),
        }
    }
}

/// Selects the names that have one value of one id.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Owner(String);

impl Owner {
    pub fn new(id: &str, value: &IdValue<'_>) -> Self {
        Self(Spelling::default().segment(id, value).text().to_owned())
    }

    pub fn of_segment(segment: &str) -> Self {
        Self(segment.to_owned())
    }

    /// Text that each of its names contains. It has no character that is special in a glob.
    pub fn segment(&self) -> &str {
        &self.0
    }

    pub fn owns(&self, name: &str) -> bool {
        let mut segments = name.split(':');
        name.starts_with('{') && segments.any(|segment| segment.trim_matches(['{', '}']) == self.0)
    }
}

impl EntryId {
    fn pairs<'a>(&'a self, graph: &Graph, ids: &[IdIx]) -> SmallVec<[(IdIx, &'a IdValue<'a>); 4]> {
        ids.iter()
            .filter_map(|id| Some((*id, self.get(graph, *id)?)))
            .collect()
    }

    /// Every guard but those of value tags. The first is the entry's own.
    pub fn guards(&self, graph: &Graph) -> Vec<Name> {
        let name =
            |GuardDesc(key, ids): &GuardDesc| Name::guard(graph, *key, &self.pairs(graph, ids));
        graph[self.key].guards.iter().map(name).collect()
    }

    pub fn churn_guards(&self, graph: &Graph) -> Vec<Name> {
        let name = |shape: &TagGuardDesc| Name::churn(graph, self.key, &self.pairs(graph, shape.1));
        graph[self.key].tag_guards.iter().map(name).collect()
    }

    pub fn tag_guards(&self, graph: &Graph, id: IdIx, value: &IdValue<'_>) -> Vec<Name> {
        let shapes = graph[self.key]
            .tag_guards
            .iter()
            .filter(|shape| shape.0 == id);
        let name = |ids| Name::tag(graph, self.key, &self.pairs(graph, ids), id, value);
        shapes.map(|shape| name(shape.1)).collect()
    }
}

fn keyed(graph: &Graph, key: KeyIx, pairs: &Pairs<'_>) -> Spelling {
    let key = &graph[key];
    // Positions follow the order of names, so the order of `params` does not count.
    let lead = key.ids[..key.scope_len].first().or(key.ids.iter().min());
    spell(graph, key.name, lead, pairs)
}

fn spell(graph: &Graph, label: &str, lead: Option<&IdIx>, pairs: &Pairs<'_>) -> Spelling {
    let named = pairs.iter().map(|(id, value)| (graph[*id].name, *value));
    spell_named(label, lead.map(|id| graph[*id].name), named)
}

/// The id `lead` is the hash tag; without it, the label is.
fn spell_named<'a>(
    label: &str,
    lead: Option<&str>,
    pairs: impl Iterator<Item = (&'a str, &'a IdValue<'a>)> + Clone,
) -> Spelling {
    let leads = |id: &str| Some(id) == lead;
    let mut name = Spelling::default();
    name.push("{");
    match pairs.clone().find(|(id, _)| leads(id)) {
        Some((id, value)) => name.segment(id, value).push("}:").push(label),
        None => name.push(label).push("}"),
    };
    for (id, value) in pairs.filter(|(id, _)| !leads(id)) {
        name.push(":").segment(id, value);
    }
    name
}

/// A guard of another build's key, which this build's graph need not have.
#[derive(Debug)]
pub struct ForeignGuard(pub(crate) Name);

impl ForeignGuard {
    /// `lead` is the key's leading id, and `pairs` are the guard's ids sorted by name.
    pub fn new(key: &str, lead: Option<&str>, pairs: &[(&str, IdValue<'_>)]) -> Self {
        let pairs = pairs.iter().map(|(id, value)| (*id, value));
        Self(Name::new(spell_named(key, lead, pairs).text()))
    }
}
