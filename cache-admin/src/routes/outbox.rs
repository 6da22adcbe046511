//! The outbox's backlog and dead letters.

use cache_outbox::{Backlog, DeadLetter, DeadLetters, SinkName, SinkStatus};
use cache_runtime::EventId;
use cache_runtime::plumbing::parse;
use serde::Deserialize;
use serde_json::{Value, json};

use super::answer::{Answer, instant, ok, spelt};
use crate::call::Call;
use crate::failure::Failure;
use crate::shared::Shared;

const DEFAULT_LIMIT: u32 = 100;
const MAX_LIMIT: u32 = 1000;

pub(crate) async fn status(shared: &Shared) -> Result<Value, Failure> {
    let status = shared.outbox()?.status().await?;
    Ok(json!({
        "waiting": backlog(&status.waiting),
        "sinks": status.sinks.iter().map(sink).collect::<Value>(),
    }))
}

pub(super) async fn dead_letters(shared: &Shared, call: &mut Call) -> Answer {
    let (outbox, selection) = (shared.outbox()?, call.query::<Selection>()?);
    let limit = selection.limit.unwrap_or(DEFAULT_LIMIT);
    if limit > MAX_LIMIT {
        let problem = format!("`limit` is at most {MAX_LIMIT}");
        return Err(Failure::malformed("query", problem));
    }
    let which = selection.resolve(shared, call)?;
    let found = outbox.dead(which, limit + 1).await?;
    ok(json!({
        "deadLetters": found.iter().take(limit as usize).map(letter).collect::<Value>(),
        "more": found.len() > limit as usize,
    }))
}

pub(super) async fn replay(shared: &Shared, call: &mut Call) -> Answer {
    let (outbox, selection) = (shared.outbox()?, call.json::<Selection>()?);
    if selection.limit.is_some() {
        return Err(Failure::malformed("body", "a replay takes no `limit`"));
    }
    let replayed = outbox.replay(selection.resolve(shared, call)?).await?;
    call.outcome = Some(format!("replayed {replayed}"));
    ok(json!({ "replayedCount": replayed }))
}

/// A misspelt filter is an error, since ignoring it would select everything.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
#[serde(expecting = "an object of filters")]
struct Selection {
    sink: Option<String>,
    event_id: Option<EventId>,
    tenant: Option<String>,
    limit: Option<u32>,
}

impl Selection {
    fn resolve(self, shared: &Shared, call: &mut Call) -> Result<DeadLetters, Failure> {
        let (mut which, mut filters) = (DeadLetters::all(), Vec::new());
        if let Some(sink) = self.sink {
            which = which.sink(sink.parse()?);
            filters.push(("sink".to_owned(), sink));
        }
        if let Some(id) = self.event_id {
            which = which.event(id);
            filters.push(("eventId".to_owned(), id.to_string()));
        }
        if let Some(typed) = self.tenant {
            let tenant = parse::tenant_filter(shared.cache.graph(), typed);
            which = which.tenant(&tenant);
            filters.push(("tenant".to_owned(), tenant));
        }
        call.subject = Some(spelt("dead letters", &filters));
        Ok(which)
    }
}

fn backlog(backlog: &Backlog) -> Value {
    json!({
        "pending": backlog.pending,
        "oldestSeconds": backlog.oldest.map(|age| age.as_secs_f64()),
        "dead": backlog.dead,
    })
}

fn sink((name, status): (&SinkName, &SinkStatus)) -> Value {
    let tenants = status.tenants.iter();
    let tenants = tenants.map(|(tenant, own)| json!({ "tenant": tenant, "backlog": backlog(own) }));
    json!({
        "name": name.as_str(),
        "follows": status.follows.as_ref().map(SinkName::as_str),
        "backlog": backlog(&status.total),
        "tenants": tenants.collect::<Value>(),
    })
}

fn letter(letter: &DeadLetter) -> Value {
    json!({
        "eventId": letter.id,
        "sink": letter.sink.as_str(),
        "event": letter.name,
        "payload": letter.payload,
        "tenant": letter.tenant,
        "created": instant(letter.created),
        "attempts": letter.attempts,
        "error": letter.error,
    })
}
