//! The descriptor of a schema: plain data, from which the runtime does all its work.
//!
//! The fields mirror `cache_schema::plumbing::model`, which documents them.

#![allow(missing_docs)]

use std::ops::Index;
use std::time::Duration;

#[derive(Debug, Default)]
pub struct Graph {
    pub namespace: &'static str,
    pub tenant: Option<IdIx>,
    pub fingerprint: u64,
    pub ids: &'static [IdDesc],
    pub keys: &'static [KeyDesc],
    pub events: &'static [EventDesc],
    pub fan_outs: &'static [FanOutDesc],
    pub tokens: &'static [TokenDesc],
    pub tables: &'static [TableDesc],
    /// Only the outbox reads it.
    pub sql_plan: &'static str,
}

macro_rules! positions {
    ($($position:ident: $list:ident of $item:ident),*) => {$(
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $position(pub usize);

        impl Index<$position> for Graph {
            type Output = $item;
            #[inline]
            fn index(&self, at: $position) -> &$item {
                &self.$list[at.0]
            }
        }
    )*};
}
positions!(
    IdIx: ids of IdDesc,
    KeyIx: keys of KeyDesc,
    EventIx: events of EventDesc,
    FanOutIx: fan_outs of FanOutDesc,
    TokenIx: tokens of TokenDesc
);

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Form {
    Uuid,
    String,
    Int,
    Date,
    Bool,
}

#[derive(Debug)]
pub struct IdDesc {
    pub name: &'static str,
    pub form: Form,
    pub scoped: bool,
}

#[derive(Debug, Default)]
pub struct Policy {
    pub ttl: Duration,
    pub local_ttl: Duration,
    pub outage_ttl: Duration,
    pub jitter: f64,
    pub load_timeout: Duration,
    pub refresh_ahead: Option<Duration>,
    pub stale_on_error: Option<Duration>,
    pub soft_timeout: Option<Duration>,
    pub max_lag: Option<Duration>,
}

#[derive(Debug, Default)]
pub struct KeyDesc {
    pub name: &'static str,
    /// The scope's ids, then the params.
    pub ids: &'static [IdIx],
    pub scope_len: usize,
    pub optional: &'static [IdIx],
    pub has_sql: bool,
    pub policy: Policy,
    pub sources: &'static [KeyIx],
    /// The entry's own guard comes first.
    pub guards: &'static [GuardDesc],
    pub tags: &'static [IdIx],
    pub tag_guards: &'static [TagGuardDesc],
    /// The weight of a value that never leaves the process.
    pub local_only: Option<u64>,
    pub fingerprint: u64,
}

impl KeyDesc {
    /// Whether it is cached only while an outbox watches over it.
    pub fn needs_outbox(&self) -> bool {
        self.has_sql || self.policy.max_lag.is_some()
    }
}

/// A guard's key, and its ids sorted by name.
#[derive(Debug)]
pub struct GuardDesc(pub Option<KeyIx>, pub &'static [IdIx]);

/// A tag's id, and the scope ids beside it sorted by name.
#[derive(Debug)]
pub struct TagGuardDesc(pub IdIx, pub &'static [IdIx]);

#[derive(Debug, Default)]
pub struct EventDesc {
    pub name: &'static str,
    pub ids: &'static [IdIx],
    pub ranges: &'static [IdIx],
    pub edges: &'static [EdgeDesc],
    pub flush: &'static [IdIx],
    /// Whether it comes from a key's `sql`. It then has no type, and is never announced.
    pub derived: bool,
}

#[derive(Debug)]
pub struct EdgeDesc {
    pub key: KeyIx,
    pub every: &'static [IdIx],
    pub via: Option<FanOutIx>,
    pub tag: Option<IdIx>,
}

#[derive(Debug)]
pub struct FanOutDesc {
    pub name: &'static str,
    pub from: &'static [IdIx],
    pub to: IdIx,
}

#[derive(Debug)]
pub struct TokenDesc {
    pub name: &'static str,
    pub ids: &'static [IdIx],
    pub ttl: Duration,
}

#[derive(Debug)]
pub struct TableDesc {
    pub name: &'static str,
    pub columns: Option<&'static [(IdIx, Column)]>,
    pub raises: &'static [(Write, EventIx)],
    pub watch: Option<&'static [&'static str]>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Column {
    One(&'static str),
    Range(&'static str, &'static str),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Write {
    Insert,
    Update,
    Delete,
}

impl Graph {
    pub fn event_named(&self, name: &str) -> Option<EventIx> {
        self.events
            .iter()
            .position(|event| event.name == name)
            .map(EventIx)
    }

    /// `key`, and the keys that it is derived from at any depth: it has guards of each.
    pub fn lineage(&self, key: KeyIx) -> impl Iterator<Item = KeyIx> + use<> {
        self[key].guards.iter().filter_map(|guard| guard.0)
    }

    /// The events with an edge to a key of that lineage.
    pub(crate) fn events_reaching(&self, key: KeyIx) -> impl Iterator<Item = &EventDesc> {
        let leads_here = move |edge: &EdgeDesc| self.lineage(key).any(|own| own == edge.key);
        self.events
            .iter()
            .filter(move |event| event.edges.iter().any(leads_here))
    }

    pub(crate) fn key_positions(&self) -> impl Iterator<Item = KeyIx> + use<> {
        (0..self.keys.len()).map(KeyIx)
    }
}
