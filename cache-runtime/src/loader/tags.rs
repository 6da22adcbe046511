//! Value tags, whose guards are known only after the load.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::Loader;
use super::lease::Load;
use super::load::LoadedValue;
use crate::Error;
use crate::context::Caching;
use crate::freshness::{CacheStatus, Guard, NoTokens};
use crate::graph::{Graph, KeyDesc, KeyIx};
use crate::id::EntryId;
use crate::local::Served;
use crate::meter::Count;
use crate::protocol::name::Name;

const MAX_TAGS: usize = 128;
const REMEMBERED_ENTRIES: usize = 1024;

/// The tags that entries had last time. A load takes their tokens up front. That saves two round
/// trips, and works when the churn guard's log is too short or version 0.1 keeps deleting it.
pub(super) struct Tags(quick_cache::sync::Cache<EntryId, Arc<[Name]>>);

impl Tags {
    pub fn new() -> Self {
        Self(quick_cache::sync::Cache::new(REMEMBERED_ENTRIES))
    }

    pub fn remember(&self, entry: &EntryId, tags: &[Name]) {
        self.0.insert(entry.clone(), tags.into());
    }

    pub fn last(&self, key: &KeyDesc, entry: &EntryId) -> Arc<[Name]> {
        let tags = self.0.get(entry).filter(|_| !key.tag_guards.is_empty());
        tags.unwrap_or_default()
    }
}

impl Loader {
    /// Takes the tokens of tags that were not known before the load. They vouch for a value only if
    /// the churn guard, which is told of each tag before that is deleted, then shows none of them.
    pub(super) async fn take_late_tokens(
        &self,
        key: KeyIx,
        loads: &[Load],
        values: &mut [LoadedValue],
    ) -> Result<HashMap<Name, Arc<Guard>>, NoTokens> {
        let mut late = Vec::new();
        for (load, value) in loads.iter().zip(values) {
            if !value.tags.is_empty() {
                self.tags.remember(load.miss.entry(), &value.tags);
            }
            if let Ok(early) = &load.tokens
                && value.tags.iter().any(|tag| !early.tags.contains_key(tag))
            {
                late.push((&early.churn, value));
            }
        }
        if late.is_empty() {
            return Ok(HashMap::default());
        }
        let tags = late.iter().flat_map(|(_, value)| &value.tags);
        let tags = Vec::from_iter(tags.map(|tag| (tag, self.life_while_loading(key, tag))));
        let tokens = self.backend.ensure(tags, self.freshness.moment()).await?;

        let names = late.iter().flat_map(|(churn, _)| *churn).map(|it| &it.0);
        let names = Vec::from_iter(HashSet::from_iter(names.cloned()));
        let logs = self.backend.ask(|store| store.churn(&names)).await?;
        let logs = HashMap::from_iter(names.iter().zip(logs));
        for (churn, value) in late {
            let spares = |(name, early): &(Name, Arc<Guard>)| {
                let both = logs.get(name).zip(early.token());
                both.is_some_and(|(log, token)| log.spares(token, &value.tags))
            };
            if !churn.iter().all(spares) {
                value.status = CacheStatus::Uncached;
                self.cx.meter.count(key, Count::Discarded);
            }
        }
        Ok(tokens)
    }
}

/// The guards of a value's own tags, or `None` if with its sources' tags it has too many to cache.
pub(super) fn guards(
    graph: &Graph,
    entry: &EntryId,
    caching: &Caching,
    sources: &[Served],
) -> Result<Option<Vec<Name>>, Error> {
    let (key, declared) = (graph[entry.key].name, graph[entry.key].tags);
    let mut own = HashSet::default();
    for (name, value) in &caching.tags {
        let id = declared.iter().find(|id| graph[**id].name == *name);
        let id = id.ok_or(Error::UndeclaredTag { key, id: name })?;
        value.check_len(name)?;
        own.extend(entry.tag_guards(graph, *id, value));
    }
    let inherited = sources.iter().flat_map(|source| &source.copy.tags);
    let distinct = own.iter().chain(inherited).filter_map(Name::tag_segment);
    let (count, limit) = (distinct.collect::<HashSet<_>>().len(), MAX_TAGS);
    if count > limit {
        tracing::warn!(
            key,
            count,
            limit,
            "a value has too many tags, and is not cached"
        );
        return Ok(None);
    }
    Ok(Some(own.into_iter().collect()))
}
