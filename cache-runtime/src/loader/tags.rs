//! Value tags, whose guards are known only after the load.

use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};

use super::lease::Load;
use super::load::LoadedValue;
use crate::Error;
use crate::backend::{Backend, Query};
use crate::context::Caching;
use crate::freshness::{CacheStatus, Guard};
use crate::graph::{Graph, KeyDesc};
use crate::id::EntryId;
use crate::local::Served;
use crate::protocol::name::Name;

const MAX_TAGS: usize = 128;
const REMEMBERED_ENTRIES: usize = 1024;

/// The tags that entries had last time. A load takes their tokens up front, so that it can be
/// cached even while events for other tags keep deleting the churn guard.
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

    /// Takes the tokens of tags that were not known before the load. They vouch for a value only
    /// if the churn guard, which is deleted before any tag, is unchanged after they were taken.
    pub async fn take_late_tokens(
        &self,
        backend: &Arc<Backend>,
        life: Duration,
        loads: &[Load],
        values: &mut [LoadedValue],
    ) -> Option<HashMap<Name, Arc<Guard>>> {
        let mut late = Vec::new();
        for (load, value) in loads.iter().zip(values) {
            if !value.tags.is_empty() {
                self.remember(load.miss.entry(), &value.tags);
            }
            if let Some(early) = &load.tokens
                && value.tags.iter().any(|tag| !early.tags.contains_key(tag))
            {
                late.push((&early.churn, value));
            }
        }
        let tags = late.iter().flat_map(|(_, value)| &value.tags);
        let (tags, sent) = (tags.map(|tag| (tag, life)), backend.freshness.moment());
        let tokens = backend.ensure(tags.collect(), sent).await?;

        let query = |churn: &[(Name, _)]| Query::tokens_of(churn.iter().map(|it| it.0.clone()));
        let queries = late.iter().map(|(churn, _)| query(churn)).collect();
        let answers = backend.look_up(queries, sent).await?;
        for ((churn, value), answer) in late.into_iter().zip(answers) {
            let now = answer.reading.guards.into_iter().map(|now| now?.token());
            if !churn.iter().map(|(_, early)| early.token()).eq(now) {
                value.status = CacheStatus::Uncached;
            }
        }
        Some(tokens)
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
