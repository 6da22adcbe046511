//! What a sink that skips duplicates or older versions has been given.

use super::delivery::Ready;
use super::queue::Claim;
use crate::meter::Count;
use crate::{Dialect, Error, Message, SinkName, SinkOptions};

/// The rows of `cache_outbox_seen` that one event touches.
pub(super) struct Marks {
    event: Option<Mark>,
    aggregate: Option<Mark>,
}

#[derive(Clone, Copy)]
struct Mark {
    /// A hash, so that any text fits the key.
    subject: u128,
    version: i64,
}

fn hash(text: &str) -> u128 {
    xxhash_rust::xxh3::xxh3_128(text.as_bytes())
}

/// A hash of the event's aggregate, and its version, if it has one.
pub(super) fn aggregate_version(message: &Message) -> Option<(u128, i64)> {
    let aggregate = message.aggregate.as_ref()?;
    let version = aggregate.version?;
    // Ids often repeat across tenants.
    let subject = serde_json::json!([message.tenant, aggregate.kind, aggregate.id]);
    Some((hash(&subject.to_string()), version))
}

impl Marks {
    pub fn of(options: &SinkOptions, message: &Message) -> Self {
        let event = options.skip_duplicates.then(|| Mark {
            subject: hash(&format!("event {}", message.id)),
            version: 0,
        });
        let aggregate = aggregate_version(message)
            .filter(|_| options.skip_older_versions)
            .map(|(subject, version)| Mark { subject, version });
        Self { event, aggregate }
    }

    /// Whether the event is a duplicate or an older version, which it also counts.
    pub async fn are_superseded(&self, claim: &Claim<'_>, ready: &Ready) -> Result<bool, Error> {
        let event = self.event.filter(|_| !ready.replayed);
        let test = |mark: Option<Mark>, stored_is: &str| {
            mark.map(|Mark { subject, version }| {
                format!("(subject = '{subject:032x}' AND version {stored_is} {version})")
            })
        };
        let tests: Vec<String> = test(event, "=")
            .into_iter()
            .chain(test(self.aggregate, ">"))
            .collect();
        if tests.is_empty() {
            return Ok(false);
        }
        let select = format!(
            "SELECT subject FROM cache_outbox_seen WHERE sink = {} AND ({})",
            claim.sink.sql(),
            tests.join(" OR ")
        );
        let mut connection = claim.shared.core.pool.acquire().await?;
        let rows = connection.on().fetch(select.into()).await?;
        let found: Vec<String> = rows
            .iter()
            .map(|row| row.string(0))
            .collect::<Result<_, _>>()?;
        let duplicate = event.is_some_and(|mark| found.contains(&format!("{:032x}", mark.subject)));
        claim.count(Count::DedupeChecks, event.is_some().into());
        if duplicate {
            claim.count(Count::DedupeHits, 1);
        } else if !found.is_empty() && !ready.replayed {
            claim.count_stale(&ready.message);
        }
        Ok(!found.is_empty())
    }

    pub fn statements(&self, dialect: Dialect, sink: &SinkName) -> Vec<String> {
        let (sink, now, or_else) = (
            sink.sql(),
            dialect.now(),
            dialect.on_conflict("sink, subject"),
        );
        let upsert = |Mark { subject, version }: &Mark| {
            format!(
                "INSERT INTO cache_outbox_seen (sink, subject, version, seen_ms) VALUES ({sink}, '{subject:032x}', {version}, {now})
                 {or_else} seen_ms = {now},
                 version = CASE WHEN cache_outbox_seen.version > {version} THEN cache_outbox_seen.version ELSE {version} END"
            )
        };
        self.event
            .iter()
            .chain(&self.aggregate)
            .map(upsert)
            .collect()
    }
}
