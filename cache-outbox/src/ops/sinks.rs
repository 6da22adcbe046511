use std::ops::Range;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::db::{Connection, millis};
use crate::derived::IS_CHANGE;
use crate::registry::registered;
use crate::{Database, Error, Outbox, SinkName};

pub(super) async fn require_sink(
    connection: &mut dyn Connection,
    sink: Option<&SinkName>,
) -> Result<(), Error> {
    match sink {
        Some(sink) if !registered(connection).await?.contains_key(sink) => {
            Err(Error::NoSuchSink(sink.clone()))
        }
        _ => Ok(()),
    }
}

impl<DB: Database> Outbox<DB> {
    /// Queues the events that were recorded within `window` again, for `sink` or else for all, and
    /// counts the deliveries queued. Sinks that follow get them in their turn.
    ///
    /// It reaches back as far as the relays' retention. An event that is still queued for the sink,
    /// or dead, is left as it is.
    ///
    /// # Errors
    ///
    /// If the database fails, or does not know `sink`.
    pub async fn replay_window(
        &self,
        window: Range<SystemTime>,
        sink: Option<&SinkName>,
    ) -> Result<u64, Error> {
        let mut transaction = self.core.begin().await?;
        require_sink(transaction.on(), sink).await?;
        let [start, end] = [window.start, window.end]
            .map(|time| millis(time.duration_since(UNIX_EPOCH).unwrap_or_default()));
        let sinks = sink.map_or("s.follows IS NULL".to_owned(), |sink| {
            format!("s.name = {}", sink.sql())
        });
        let dialect = transaction.on().dialect();
        let (now, cache) = (dialect.now(), SinkName::cache().sql());
        let insert = dialect.insert_new(&format!(
            "cache_outbox_deliveries (seq, sink, due_ms, since_ms, replayed)
             SELECT l.seq, s.name, {now}, {now}, 1 FROM cache_outbox_log l CROSS JOIN cache_outbox_sinks s
             WHERE l.created_ms >= {start} AND l.created_ms < {end} AND {sinks}
               AND (s.name = {cache} OR NOT l.type {IS_CHANGE})"
        ));
        let queued = transaction.on().execute(insert.into()).await?;
        transaction.commit().await?;
        Ok(queued)
    }

    /// Stops queueing events for a sink that no relay has any more, and deletes its backlog and dead
    /// letters. It counts them.
    ///
    /// # Errors
    ///
    /// If the database fails or does not know `sink`, if it is the cache, or if another follows it.
    pub async fn remove_sink(&self, sink: &SinkName) -> Result<u64, Error> {
        let mut transaction = self.core.begin().await?;
        let sinks = registered(transaction.on()).await?;
        let follower = sinks.iter().find(|(_, first)| first.as_ref() == Some(sink));
        let problem = match follower {
            _ if !sinks.contains_key(sink) => return Err(Error::NoSuchSink(sink.clone())),
            _ if *sink == SinkName::cache() => Some("cannot be removed".to_owned()),
            follower => {
                follower.map(|(name, _)| format!("is followed by `{name}`; remove that first"))
            }
        };
        if let Some(problem) = problem {
            return Err(Error::Sink {
                sink: sink.clone(),
                problem,
            });
        }
        let name = sink.sql();
        transaction
            .on()
            .execute(format!("DELETE FROM cache_outbox_sinks WHERE name = {name}").into())
            .await?;
        let removed = transaction
            .on()
            .execute(format!("DELETE FROM cache_outbox_deliveries WHERE sink = {name}").into())
            .await?;
        transaction.commit().await?;
        Ok(removed)
    }
}
