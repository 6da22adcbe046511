//! The sinks that the database knows. Every relay queues events for all of them, its own or not.

use std::collections::BTreeMap;

use cache_runtime::plumbing::{Graph, matches_pattern};

use crate::db::{Connection, millis};
use crate::outbox::Core;
use crate::{Error, SinkName, SinkOptions};

/// Each sink, with the one that it follows.
pub(crate) type Sinks = BTreeMap<SinkName, Option<SinkName>>;

pub(crate) async fn registered(connection: &mut dyn Connection) -> Result<Sinks, Error> {
    let rows = connection
        .fetch("SELECT name, follows FROM cache_outbox_sinks".into())
        .await?;
    let sink = |row: &dyn crate::db::Row| {
        Ok((
            row.string(0)?.parse()?,
            row.text(1)?.map(|name| name.parse()).transpose()?,
        ))
    };
    let sinks = rows.iter().map(|row| sink(row.as_ref()));
    sinks.chain([Ok((SinkName::cache(), None))]).collect()
}

/// Notes the cache's `replica_lag` for relays that lack the setting. The longest stays.
pub(crate) async fn note_replica_lag(core: &Core) {
    let Some(lag) = core.cache.replica_lag().map(millis) else {
        return;
    };
    let shorter = format!("name = {} AND cooldown_ms < {lag}", SinkName::cache().sql());
    let note = async {
        let mut held = core.open().await?;
        // A role that may only read has no need to write what is there.
        let select = format!("SELECT name FROM cache_outbox_sinks WHERE {shorter}");
        if !held.fetch(select.into()).await?.is_empty() {
            let update =
                format!("UPDATE cache_outbox_sinks SET cooldown_ms = {lag} WHERE {shorter}");
            held.execute(update.into()).await?;
        }
        Ok::<_, Error>(())
    };
    if let Err(error) = note.await {
        tracing::warn!(%error, "cannot note `replica_lag`, so relays without it will not repeat invalidations");
    }
}

pub(crate) async fn register(core: &Core, sinks: &[SinkOptions]) -> Result<(), Error> {
    // With no sink there is nothing to write, and no lock to wait for.
    let mut held = match sinks {
        [] => core.open().await?,
        _ => core.begin().await?,
    };
    let connection = held.on();
    let mut all = registered(connection).await?;
    all.extend(sinks.iter().map(|sink| {
        (
            sink.name.clone(),
            sink.follows.clone().map(|(first, _)| first),
        )
    }));
    for (at, sink) in sinks.iter().enumerate() {
        if let Some(problem) = problem(core.cache.graph(), sink, &sinks[..at], &all) {
            return Err(Error::Sink {
                sink: sink.name.clone(),
                problem,
            });
        }
    }
    // In one order, so that two relays that start at once cannot deadlock.
    let mut sinks = Vec::from_iter(sinks);
    sinks.sort_by_key(|sink| &sink.name);
    for sink in sinks {
        let (follows, cooldown) = match &sink.follows {
            Some((first, cooldown)) => (first.sql(), millis(*cooldown)),
            None => ("NULL".to_owned(), 0),
        };
        let (name, or_else) = (sink.name.sql(), connection.dialect().on_conflict("name"));
        let upsert = format!(
            "INSERT INTO cache_outbox_sinks (name, follows, cooldown_ms) VALUES ({name}, {follows}, {cooldown}) \
             {or_else} follows = {follows}, cooldown_ms = {cooldown}"
        );
        connection.execute(upsert.into()).await?;
    }
    Ok(held.commit().await?)
}

fn problem(
    graph: &Graph,
    sink: &SinkOptions,
    earlier: &[SinkOptions],
    all: &Sinks,
) -> Option<String> {
    if sink.name == SinkName::cache() || earlier.iter().any(|other| other.name == sink.name) {
        return Some("has a name that is taken".to_owned());
    }
    let useless = |pattern: &&String| {
        !graph
            .events
            .iter()
            .any(|event| !event.derived && matches_pattern(pattern, event.name))
    };
    if let Some(pattern) = sink.patterns.iter().find(useless) {
        return Some(format!("asks for {pattern:?}, which matches no event"));
    }
    let mut current = &sink.name;
    for _ in 0..=all.len() {
        match all.get(current) {
            Some(Some(first)) => current = first,
            Some(None) => return None,
            None => return Some(format!("follows `{current}`, which is not a sink")),
        }
    }
    Some("follows itself, so it would never get an event".to_owned())
}
