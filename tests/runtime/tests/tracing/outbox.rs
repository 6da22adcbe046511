//! Trace context from a write, through the outbox and a relay.

use std::sync::LazyLock;
use std::time::Duration;

use cache_harness::{Postgres, Redis};
use cache_outbox::{Message, Outbox, Sink, SinkError, SinkOptions, record};
use cache_runtime::TraceContext;
use opentelemetry::Context;
use opentelemetry::trace::{SpanContext, SpanId, SpanKind, Status, TraceContextExt, TraceFlags};
use sqlx::any::AnyPoolOptions;
use sqlx::{Any, AnyPool};
use tracing::Instrument;
use tracing_opentelemetry::OpenTelemetrySpanExt;

use crate::support::*;

static POSTGRES: LazyLock<Postgres> = LazyLock::new(Postgres::start);
const MEMORY: &str = "sqlite::memory:";

/// With one connection, so that whatever a transaction leaves in it shows in the next.
async fn install(url: &str, cache: &Cache) -> (AnyPool, Outbox<Any>) {
    sqlx::any::install_default_drivers();
    let pool = AnyPoolOptions::new()
        .max_connections(1)
        .connect(url)
        .await
        .unwrap();
    let items = sqlx::raw_sql("CREATE TABLE items (org TEXT NOT NULL, id BIGINT NOT NULL)");
    items.execute(&pool).await.unwrap();
    let outbox = Outbox::new(pool.clone(), cache.handle());
    outbox.install().await.unwrap();
    (pool, outbox)
}

async fn write(pool: &AnyPool, item: i64, trace: Option<TraceContext>) {
    let mut transaction = pool.begin().await.unwrap();
    let recording = record(&mut transaction, changed(item));
    let recording = trace
        .into_iter()
        .fold(recording, |recording, trace| recording.trace_context(trace));
    recording.await.unwrap();
    transaction.commit().await.unwrap();
}

#[tokio::test]
async fn a_trace_goes_from_a_request_through_the_relay_to_another_cache() {
    let (seen, redis) = (Telemetry::start(), Redis::start());
    let (writer, reader) = (on_redis(&redis).await, on_redis(&redis).await);
    let (pool, outbox) = install(&POSTGRES.create_database(), &writer).await;
    let mut subscription = reader.subscribe();
    request(write(&pool, 1, None)).await;
    outbox.relay().run_once().await.unwrap();
    let received = next_event(&mut subscription).await;

    let [request] = seen.spans("request").await;
    let [recorded] = seen.spans("send outbox").await;
    let [relayed] = seen.spans("process outbox").await;
    let [sent] = seen.spans("send notices").await;
    let [heard] = seen.spans("process notices").await;
    assert!(recorded.is_child_of(&request));
    assert_eq!(recorded.span_kind, SpanKind::Producer);
    for (span, kind, parent) in [
        (&relayed, SpanKind::Consumer, &recorded),
        (&sent, SpanKind::Client, &relayed),
        (&heard, SpanKind::Consumer, &recorded),
    ] {
        assert_eq!(
            (&span.span_kind, span.linked()),
            (&kind, vec![recorded.id()])
        );
        assert!(span.is_child_of(parent), "{}", span.name);
    }
    let expected = [
        "cachegraph.event=stock.changed",
        "destination.name=outbox",
        "destination.subscription.name=cache",
        &format!("message.id={}", received.id),
        "operation.name=process",
        "operation.type=process",
        "system=cachegraph",
    ];
    assert_eq!(relayed.messaging(), expected);
    assert_eq!(
        received.trace.unwrap().traceparent(),
        recorded.traceparent()
    );
}

#[tokio::test]
async fn a_batch_links_to_each_write_and_passes_over_broken_contexts() {
    let (seen, cache) = (Telemetry::start(), in_memory().build().await.unwrap());
    let (pool, outbox) = install(MEMORY, &cache).await;
    request(write(&pool, 1, None)).await;
    request(write(&pool, 2, TraceContext::new(PARENT, None).ok())).await;
    let broken = r#"INSERT INTO cache_outbox (type, payload, traceparent) VALUES ('org.changed', '{"org": "a"}', '00-')"#;
    sqlx::raw_sql(broken).execute(&pool).await.unwrap();
    assert_eq!(outbox.relay().run_once().await.unwrap().delivered, 3);

    let given = SpanId::from_hex(&PARENT[36..52]).unwrap();
    let mut sent = seen.spans("send outbox").await;
    sent.sort_by_key(|span| span.start_time);
    let [own, forwarded] = sent;
    assert_eq!(
        (forwarded.linked(), forwarded.span_kind),
        (vec![given], SpanKind::Client)
    );
    let [batch] = seen.spans("process outbox").await;
    assert_eq!(batch.linked(), [own.id(), given]);
    assert_eq!(batch.parent_span_id, SpanId::INVALID);
    assert_eq!(
        batch.attribute("messaging.batch.message_count").unwrap(),
        "3"
    );
    assert_eq!(batch.attribute("messaging.message.id"), None);
    let id_in_link = &batch.links[0].attributes[0];
    assert_eq!(
        own.attribute(id_in_link.key.as_str()),
        Some(id_in_link.value.to_string())
    );
}

struct FailsOnce;

impl Sink for FailsOnce {
    async fn deliver(&self, message: &Message) -> Result<(), SinkError> {
        drop(tracing::info_span!("reindex"));
        match message.failures {
            0 => Err("busy".into()),
            _ => Ok(()),
        }
    }
}

#[tokio::test]
async fn each_attempt_of_a_sink_has_its_own_span() {
    let (seen, cache) = (Telemetry::start(), in_memory().build().await.unwrap());
    let (pool, outbox) = install(MEMORY, &cache).await;
    request(write(&pool, 1, None)).await;
    let search =
        SinkOptions::new("search".parse().unwrap()).backoff(Duration::ZERO, Duration::ZERO);
    outbox
        .relay()
        .sink(search, FailsOnce)
        .run_once()
        .await
        .unwrap();

    let [recorded] = seen.spans("send outbox").await;
    let [_cache, failed, taken] = seen.spans("process outbox").await;
    let calls: [_; 2] = seen.spans("reindex").await;
    for (attempt, call) in [&failed, &taken].into_iter().zip(calls) {
        assert_eq!(attempt.linked(), [recorded.id()]);
        let sink = attempt.attribute("messaging.destination.subscription.name");
        assert_eq!(sink.unwrap(), "search");
        assert!(call.is_child_of(attempt));
    }
    assert_eq!(failed.attribute("error.type").unwrap(), "sink_error");
    assert!(matches!(failed.status, Status::Error { .. }));
    assert_eq!(
        (taken.attribute("error.type"), taken.status),
        (None, Status::Unset)
    );
}

#[tokio::test]
async fn triggers_in_an_outbox_transaction_get_its_context_and_no_others_do() {
    const INSERT: &str = "INSERT INTO items VALUES ('acme', 1)";
    const STATE: &str = r"vendor=it's \?";
    let mut seen = Telemetry::start();
    for url in [&POSTGRES.create_database(), MEMORY] {
        let cache = in_memory().build().await.unwrap();
        let (pool, outbox) = install(url, &cache).await;
        let mut subscription = cache.subscribe();
        // From a client that does not sample.
        let client = SpanContext::new(
            1.into(),
            1.into(),
            TraceFlags::NOT_SAMPLED,
            true,
            STATE.parse().unwrap(),
        );
        let span = tracing::info_span!("request");
        span.set_parent(Context::new().with_remote_span_context(client))
            .unwrap();
        let trace = span.in_scope(TraceContext::current).unwrap();
        assert!(trace.traceparent().starts_with(&format!("00-{:032}-", 1)));
        assert!(trace.traceparent().ends_with("-00"));
        assert_eq!(trace.tracestate(), Some(STATE));

        sqlx::raw_sql(INSERT).execute(&pool).await.unwrap();
        let traced = async {
            let mut transaction = outbox.begin().await.unwrap();
            sqlx::raw_sql(INSERT)
                .execute(&mut **transaction)
                .await
                .unwrap();
            transaction.commit().await.unwrap();
        };
        traced.instrument(span).await;
        sqlx::raw_sql(INSERT).execute(&pool).await.unwrap();
        assert!(seen.invalidations()[0].contains("reason=commit"));

        outbox.relay().run_once().await.unwrap();
        for expected in [None, Some(trace), None] {
            assert_eq!(next_event(&mut subscription).await.trace, expected);
        }
        let records = seen.invalidations();
        assert_eq!(
            records
                .iter()
                .filter(|line| line.contains("reason=outbox"))
                .count(),
            3
        );
    }
}
