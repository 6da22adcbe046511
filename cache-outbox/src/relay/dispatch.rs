//! Moves rows out of the outbox, which so stays small whatever the sinks do.

use super::shared::{Shared, unique};
use crate::db::{list, numbers};
use crate::derived::IS_CHANGE;
use crate::{Dialect, Error, SinkName};

const COPIED: &str = "tenant, type, payload, correlation_id, traceparent, tracestate, aggregatetype, aggregateid, aggregateversion";

/// Logs one batch and queues it for each sink that follows no other. Tells whether there was one.
pub(super) async fn dispatch(shared: &Shared) -> Result<bool, Error> {
    // An idle poll is one read, and takes no write lock.
    let waiting = shared
        .core
        .pool
        .acquire()
        .await?
        .on()
        .fetch("SELECT seq FROM cache_outbox ORDER BY seq LIMIT 1".into())
        .await?;
    if waiting.is_empty() {
        return Ok(false);
    }

    let mut transaction = shared.core.begin_step().await?;
    let connection = transaction.on();
    let dialect = connection.dialect();
    // Never a cursor: rows commit out of order.
    let (limit, locking) = (shared.settings.batch_size, dialect.skip_locked());
    let claim = format!("SELECT seq FROM cache_outbox ORDER BY seq LIMIT {limit} {locking}");
    let rows = numbers(&connection.fetch(claim.into()).await?)?;
    if rows.is_empty() {
        return Ok(false);
    }
    // The log numbers its own rows, so resetting the outbox's counter cannot make them collide.
    let last = numbers(
        &connection
            .fetch("SELECT MAX(seq) FROM cache_outbox_log".into())
            .await?,
    )?;
    let last = last.first().copied().unwrap_or_default();

    let (rows, batch, now, created) = (list(rows), unique(), dialect.now(), dialect.created());
    let id = if dialect == Dialect::Postgres {
        "CAST(id AS TEXT)"
    } else {
        "id"
    };
    let (outbox, delete) = (
        dialect.by_primary_key("cache_outbox"),
        dialect.delete_from("cache_outbox"),
    );
    let cache = SinkName::cache().sql();
    let statements = format!(
        "INSERT INTO cache_outbox_log (batch, id, created_ms, logged_ms, {COPIED})
           SELECT {batch}, {id}, {created}, {now}, {COPIED} FROM {outbox} WHERE seq IN {rows} ORDER BY seq;
         INSERT INTO cache_outbox_deliveries (seq, sink, due_ms, since_ms)
           SELECT l.seq, s.name, {now}, {now} FROM cache_outbox_log l CROSS JOIN cache_outbox_sinks s
           WHERE l.seq > {last} AND l.batch = {batch} AND s.follows IS NULL
             AND (s.name = {cache} OR NOT l.type {IS_CHANGE});
         {delete} WHERE seq IN {rows}"
    );
    connection.execute(statements.into()).await?;
    transaction.commit().await?;
    shared.queued.send_replace(());
    Ok(true)
}
