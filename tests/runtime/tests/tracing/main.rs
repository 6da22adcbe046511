//! Spans, records and trace context, with OpenTelemetry's SDK and real servers.
//!
//! They have a binary of their own, since they trace everything in the process.

mod loads;
mod notices;
mod outbox;
mod records;
mod secrets;
mod support;

mod cache {
    cache_runtime::schema!("tests/tracing/cache.toml");
}
