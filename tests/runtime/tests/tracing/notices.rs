//! Trace context from an emit to other processes.

use std::time::Duration;

use cache_harness::{DEADLINE, Links, Proxy, Redis};
use cache_runtime::RedisConfig;
use opentelemetry::trace::SpanKind;
use serde_json::{Value, json};

use crate::support::*;

fn channel(redis: &Redis) -> String {
    let [channel]: [String; 1] = redis.query(&["PUBSUB", "CHANNELS"]);
    channel
}

#[tokio::test]
async fn an_emit_is_linked_to_the_process_that_hears_it() {
    let (seen, redis) = (Telemetry::start(), Redis::start());
    let (writer, reader) = (on_redis(&redis).await, on_redis(&redis).await);
    let mut subscription = reader.subscribe();
    request(writer.emit(changed(1)).correlation_id("request-1"))
        .await
        .unwrap();
    let received = next_event(&mut subscription).await;

    let [request] = seen.spans("request").await;
    let [send] = seen.spans("send notices").await;
    let [process] = seen.spans("process notices").await;
    assert!(send.is_child_of(&request));
    assert!(process.is_child_of(&send));
    assert_eq!(process.linked(), [send.id()]);
    for (span, kind, operation) in [
        (&send, SpanKind::Producer, "send"),
        (&process, SpanKind::Consumer, "process"),
    ] {
        assert_eq!(span.span_kind, kind);
        let expected = [
            "cachegraph.event=stock.changed",
            "destination.name=notices",
            "message.conversation_id=request-1",
            &format!("message.id={}", received.id),
            &format!("operation.name={operation}"),
            &format!("operation.type={operation}"),
            "system=cachegraph",
        ];
        assert_eq!(span.messaging(), expected);
    }
    assert_eq!(send.events[0].name, "invalidated");

    let trace = received.trace.unwrap();
    assert_eq!(trace.traceparent(), send.traceparent());
    trace.link_from(&tracing::info_span!("subscriber"));
    let [subscriber] = seen.spans("subscriber").await;
    assert_eq!(subscriber.linked(), [send.id()]);
}

#[tokio::test]
async fn a_write_and_its_fan_outs_stay_in_the_callers_trace() {
    let (seen, cache) = (Telemetry::start(), in_memory().build().await.unwrap());
    let write = cache.with_events(async |events| {
        events.push(events::UserRenamed { user: 1.into() });
        drop(tracing::info_span!("write"));
    });
    request(write).await.emitted.unwrap();
    let [request] = seen.spans("request").await;
    let [write] = seen.spans("write").await;
    let [send] = seen.spans("send notices").await;
    let [fan_out] = seen.spans("fan-out query").await;
    assert!(write.is_child_of(&request) && send.is_child_of(&request));
    assert!(fan_out.is_child_of(&send));
}

#[tokio::test]
async fn the_repeat_after_replica_lag_does_not_keep_the_callers_span_open() {
    let seen = Telemetry::start();
    let cache = in_memory().replica_lag(Duration::from_secs(3600));
    let cache = cache.build().await.unwrap();
    request(cache.emit(changed(1))).await.unwrap();
    let [_request] = seen.spans("request").await;
}

#[tokio::test]
async fn deferred_emits_keep_their_own_contexts() {
    let (seen, redis) = (Telemetry::start(), Redis::start());
    let (proxy, reader) = (Proxy::start(&redis), on_redis(&redis).await);
    let config = RedisConfig::from(proxy.url().as_str()).timeout(DEADLINE);
    let writer = in_memory().redis(config).build().await.unwrap();
    proxy.block(Links::All);
    for item in [1, 2] {
        assert!(
            request(writer.emit(changed(item)))
                .await
                .unwrap()
                .is_deferred()
        );
    }
    let [first, second] = seen.spans("send notices").await;
    proxy.restore(Links::All);

    // Nobody subscribes there, and the notice is traced all the same.
    let [process] = seen.spans("process notices").await;
    assert_eq!(process.linked(), [first.id(), second.id()]);
    assert_eq!(
        process.attribute("messaging.batch.message_count").unwrap(),
        "2"
    );
    assert_eq!(
        process.parent_span_id,
        opentelemetry::trace::SpanId::INVALID
    );
    reader.shutdown().await.unwrap();
}

#[tokio::test]
async fn a_malformed_context_in_a_notice_is_ignored() {
    let (seen, redis) = (Telemetry::start(), Redis::start());
    let reader = on_redis(&redis).await;
    let mut subscription = reader.subscribe();
    let cases = [
        (json!("nonsense"), json!("a=1"), None),
        (json!({"version": [0]}), json!(7), None),
        (json!(PARENT), json!([]), Some((PARENT, None))),
        (json!(PARENT), json!("a=\r\n"), Some((PARENT, None))),
        (json!(PARENT), json!("a=1"), Some((PARENT, Some("a=1")))),
    ];
    for (nth, (traceparent, tracestate, expected)) in cases.into_iter().enumerate() {
        let notice = json!({"events": [{
            "id": format!("{nth:032}"), "name": "org.changed", "ids": {"org": "acme"}, "ranges": {},
            "correlation": null, "unix_micros": 0, "traceparent": traceparent, "tracestate": tracestate,
        }]});
        let bytes = [vec![1], rmp_serde::to_vec_named(&notice).unwrap()].concat();
        let mut publish = redis::cmd("PUBLISH");
        publish
            .arg(channel(&redis))
            .arg(bytes)
            .exec(&mut redis.connection())
            .unwrap();
        let trace = next_event(&mut subscription).await.trace;
        let trace = trace
            .as_ref()
            .map(|trace| (trace.traceparent(), trace.tracestate()));
        assert_eq!(trace, expected);
    }
    let [.., last] = seen.spans::<3>("process notices").await;
    assert_eq!(last.span_context.trace_state().header(), "a=1");
}

#[tokio::test]
async fn an_untraced_notice_has_no_field_for_a_trace() {
    let (_seen, redis) = (Telemetry::start(), Redis::start());
    let cache = on_redis(&redis).await;
    let (channel, mut connection) = (channel(&redis), redis.connection());
    let mut listener = connection.as_pubsub();
    listener.subscribe(channel).unwrap();
    let mut fields = || {
        let message = listener.get_message().unwrap();
        let notice: Value = rmp_serde::from_slice(&message.get_payload_bytes()[1..]).unwrap();
        let mut names: Vec<_> = notice["events"][0]
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect();
        names.sort();
        names.join(" ")
    };
    cache.emit(changed(1)).await.unwrap();
    assert_eq!(
        fields(),
        "correlation id ids name ranges traceparent unix_micros"
    );

    let _untraced = tracing::subscriber::set_default(tracing_subscriber::registry());
    cache.emit(changed(1)).await.unwrap();
    assert_eq!(fields(), "correlation id ids name ranges unix_micros");
}
