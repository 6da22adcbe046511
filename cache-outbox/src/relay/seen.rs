//! What a sink that skips duplicates or older versions has been given.

use super::queue::Claim;
use super::worker::Ready;
use crate::{Dialect, Error, SinkName, SinkOptions};

/// The rows of `cache_outbox_seen` that one event touches.
pub(super) struct Marks(Vec<Mark>);

struct Mark {
    /// A hash, so that any text fits the key.
    subject: String,
    version: i64,
    /// The condition on a stored `version` under which the event is skipped.
    skip_if: Option<&'static str>,
}

impl Marks {
    pub fn of(
        options: &SinkOptions,
        Ready {
            message, replayed, ..
        }: &Ready,
    ) -> Self {
        let hash = |text: String| format!("{:032x}", xxhash_rust::xxh3::xxh3_128(text.as_bytes()));
        let event = options.skip_duplicates.then(|| Mark {
            subject: hash(format!("event {}", message.id)),
            version: 0,
            skip_if: (!replayed).then_some("="),
        });
        let aggregate = message
            .aggregate
            .as_ref()
            .filter(|_| options.skip_older_versions)
            .and_then(|aggregate| {
                // Ids often repeat across tenants.
                let subject = serde_json::json!([message.tenant, aggregate.kind, aggregate.id]);
                Some(Mark {
                    subject: hash(subject.to_string()),
                    version: aggregate.version?,
                    skip_if: Some(">"),
                })
            });
        Self(event.into_iter().chain(aggregate).collect())
    }

    pub async fn are_superseded(&self, claim: &Claim<'_>) -> Result<bool, Error> {
        let test = |Mark {
                        subject,
                        version,
                        skip_if,
                    }: &Mark| {
            Some(format!(
                "(subject = '{subject}' AND version {} {version})",
                (*skip_if)?
            ))
        };
        let tests: Vec<String> = self.0.iter().filter_map(test).collect();
        if tests.is_empty() {
            return Ok(false);
        }
        let select = format!(
            "SELECT version FROM cache_outbox_seen WHERE sink = {} AND ({})",
            claim.sink.sql(),
            tests.join(" OR ")
        );
        Ok(!claim
            .shared
            .core
            .pool
            .acquire()
            .await?
            .on()
            .fetch(select.into())
            .await?
            .is_empty())
    }

    pub fn statements(&self, dialect: Dialect, sink: &SinkName) -> Vec<String> {
        let (sink, now, or_else) = (
            sink.sql(),
            dialect.now(),
            dialect.on_conflict("sink, subject"),
        );
        let upsert = |Mark {
                          subject, version, ..
                      }: &Mark| {
            format!(
                "INSERT INTO cache_outbox_seen (sink, subject, version, seen_ms) VALUES ({sink}, '{subject}', {version}, {now})
                 {or_else} seen_ms = {now},
                 version = CASE WHEN cache_outbox_seen.version > {version} THEN cache_outbox_seen.version ELSE {version} END"
            )
        };
        self.0.iter().map(upsert).collect()
    }
}
