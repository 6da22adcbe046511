//! Compares everything that is cached with what the providers say now.

use std::collections::{BTreeSet, HashSet};
use std::fmt;
use std::sync::Arc;

use percent_encoding::percent_decode_str;

use crate::engine::{Engine, differs};
use crate::graph::{Graph, IdIx, KeyIx};
use crate::id::{EntryId, IdValue};
use crate::protocol::name::Name;
use crate::{Error, Handle, Schema};

/// What [`find_stale`] found. It displays as one line for each stale entry.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
#[must_use = "call `assert_fresh`, or look at `stale`"]
pub struct StaleReport {
    /// How many entries were loaded again.
    pub reloaded: usize,
    /// The entries that a write should have invalidated, sorted by key and ids.
    pub stale: Vec<StaleEntry>,
    /// Entries that differ too, but whose keys are `ttl_only` and so may be out of date.
    pub ttl_only: Vec<StaleEntry>,
    /// The keys whose cached values could not be compared. A `local_only` value, for one, has no
    /// encoding to compare.
    pub uncompared: BTreeSet<&'static str>,
}

/// An entry that the cache would serve, though its provider no longer gives that value.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct StaleEntry {
    /// The key's name.
    pub key: &'static str,
    /// The name and text of each id.
    pub ids: Vec<(&'static str, String)>,
    /// The events that reach the key. The write should have emitted one, or needs a new edge.
    pub events: Vec<&'static str>,
    /// Set if the provider now fails, as it may for a row that was deleted.
    pub error: Option<Error>,
}

/// Loads every valid entry again from its provider, and reports those that differ. Call it when a
/// test's writes and their emits have finished. It works on any store, and invalidates nothing.
///
/// It covers the local tier and the whole namespace in the store, whichever process loaded an entry.
/// Values are compared as the [audit](crate::Audit) compares them. A derived provider is given its
/// cached sources, so where a source is stale, the report names that source.
///
/// # Errors
///
/// If the store is unreachable, or the cache has shut down.
pub async fn find_stale<S: Schema>(cache: &Handle<S>) -> Result<StaleReport, Error> {
    let engine = Arc::clone(&cache.untyped().engine);
    cache.engine().cx.tasks.detach(compare_all(engine)).await
}

async fn compare_all(engine: Arc<Engine>) -> Result<StaleReport, Error> {
    let (graph, mut report) = (engine.cx.graph, StaleReport::default());
    let names = engine.backend.ask(|store| store.names()).await;
    let stored = names.map_err(Error::store)?.into_iter();
    let stored = stored.filter_map(|name| entry_named(graph, &name));
    let entries: HashSet<EntryId> = stored.chain(engine.local.entries()).collect();
    // All are fetched first, because reloading a derived entry may cache its sources.
    let mut copies = Vec::new();
    for entry in &entries {
        copies.extend(engine.loader.cached(entry).await?);
    }
    for copy in copies {
        let (entry, key) = (&copy.entry, &graph[copy.entry.key]);
        let (mut differ, mut error) = (None, None);
        if key.local_only.is_none() {
            report.reloaded += 1;
            match engine.loader.reload(entry).await {
                Ok((loaded, _)) => {
                    differ = loaded.bytes.and_then(|it| differs(&engine.cx, &copy, &it))
                }
                Err(failure) => (differ, error) = (Some(true), Some(failure)),
            }
        }
        let events = graph.events_reaching(entry.key).map(|event| event.name);
        let (key, ids, events) = (key.name, entry.named_ids(graph), Vec::from_iter(events));
        let found = StaleEntry {
            key,
            ids,
            events,
            error,
        };
        match differ {
            None => drop(report.uncompared.insert(key)),
            Some(false) => {}
            Some(true) if found.events.is_empty() => report.ttl_only.push(found),
            Some(true) => report.stale.push(found),
        }
    }
    for list in [&mut report.stale, &mut report.ttl_only] {
        list.sort_by(|a, b| (a.key, &a.ids).cmp(&(b.key, &b.ids)));
    }
    Ok(report)
}

/// The entry whose own guard has this name, if there is one.
fn entry_named(graph: &Graph, name: &Name) -> Option<EntryId> {
    let segments = || name.text().split(':').map(|it| it.trim_matches(['{', '}']));
    let is_named = |key: &KeyIx| segments().any(|it| it == graph[*key].name);
    let key = graph.key_positions().find(is_named)?;
    let value = |id: &IdIx| {
        let text = segments().find_map(|it| it.strip_prefix(graph[*id].name)?.strip_prefix('='))?;
        let text = percent_decode_str(text).decode_utf8().ok()?;
        IdValue::parse(graph[*id].form, &text).ok()
    };
    let ids = graph[key].ids.iter().map(value).collect::<Option<_>>()?;
    Some(EntryId { key, ids }).filter(|entry| entry.guards(graph)[0] == *name)
}

impl StaleReport {
    /// Panics with this report if any entry is stale.
    #[track_caller]
    pub fn assert_fresh(&self) {
        assert!(self.stale.is_empty(), "{self}");
    }
}

impl fmt::Display for StaleReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (stale, all) = (self.stale.len(), self.reloaded);
        write!(f, "{stale} of {all} cached entries are stale")?;
        for stale in &self.stale {
            let (key, ids, events) = (stale.key, stale.ids.clone(), stale.events.join(", "));
            let entry = super::Load { key, ids };
            write!(f, "\n  {entry} needs one of these events: {events}")?;
            (stale.error.iter()).try_for_each(|error| write!(f, " ({error})"))?;
        }
        Ok(())
    }
}
