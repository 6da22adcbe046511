//! Spans, records and trace context, with OpenTelemetry's SDK and real servers.

mod loads;
mod notices;
mod outbox;
mod records;
mod secrets;
mod support;

mod cache {
    cache_runtime::schema!("cache.toml");
}
