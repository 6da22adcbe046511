//! OpenTelemetry's conventions for messaging spans. The documentation of `TraceContext` lists them.

use opentelemetry::trace::{SpanContext, SpanId, Status, TraceContextExt, TraceFlags, TraceId};
use opentelemetry::{Context, KeyValue};
use tracing::{Span, info_span};
use tracing_opentelemetry::OpenTelemetrySpanExt;

use super::Destination;
use crate::graph::Graph;
use crate::protocol::event::Announced;
use crate::protocol::trace_context::{TraceContext, received_context};

impl TraceContext {
    /// Links `span` to this context, as a subscriber should for each event that it handles.
    pub fn link_from(&self, span: &Span) {
        if let Some(context) = self.remote() {
            span.add_link(context);
        }
    }

    fn of(context: &Context) -> Option<Self> {
        let span = context.span();
        let span = Some(span.span_context()).filter(|span| span.is_valid())?;
        let (trace, id, sampled) = (span.trace_id(), span.span_id(), span.is_sampled());
        let parent = format!("00-{trace}-{id}-{:02x}", u8::from(sampled));
        received_context(Some(&parent), Some(&span.trace_state().header()))
    }

    fn remote(&self) -> Option<SpanContext> {
        let mut parts = self.traceparent().split('-').skip(1);
        let trace = TraceId::from_hex(parts.next()?).ok()?;
        let span = SpanId::from_hex(parts.next()?).ok()?;
        let flags = TraceFlags::new(u8::from_str_radix(parts.next()?, 16).ok()?);
        let state = self.tracestate().and_then(|state| state.parse().ok());
        let (flags, state) = (flags & TraceFlags::SAMPLED, state.unwrap_or_default());
        Some(SpanContext::new(trace, span, flags, true, state))
    }
}

pub(super) fn current() -> Option<TraceContext> {
    TraceContext::of(&Span::current().context()).or_else(|| Context::map_current(TraceContext::of))
}

pub(super) fn produce(to: Destination, graph: &Graph, events: &mut [Announced]) -> Span {
    let span = send(to, "producer", graph, events);
    // A filter may hide this span from the exporter, and not the caller's.
    let trace = TraceContext::of(&span.context()).or_else(current);
    for event in events {
        event.trace.clone_from(&trace);
    }
    span
}

pub(super) fn forward(to: Destination, graph: &Graph, events: &[Announced]) -> Span {
    send(to, "client", graph, events)
}

fn send(to: Destination, kind: &'static str, graph: &Graph, events: &[Announced]) -> Span {
    let span = match to {
        _ if events.is_empty() => Span::none(),
        Destination::Outbox => info_span!("send outbox", otel.kind = kind),
        Destination::Notices => info_span!("send notices", otel.kind = kind),
    };
    describe(&span, "send", to, graph, events);
    span
}

pub(super) fn process(
    from: Destination,
    sink: Option<&str>,
    graph: &Graph,
    events: &[Announced],
) -> Span {
    let span = match from {
        Destination::Outbox => info_span!(parent: None, "process outbox", otel.kind = "consumer"),
        Destination::Notices => info_span!(parent: None, "process notices", otel.kind = "consumer"),
    };
    if span.is_disabled() {
        return span;
    }
    // With one origin it can join that trace, and so follow its decision to sample.
    if let [first, rest @ ..] = events
        && rest.iter().all(|event| event.trace == first.trace)
        && let Some(origin) = first.trace.as_ref().and_then(TraceContext::remote)
    {
        // It fails only if nothing exports the span.
        let _ = span.set_parent(Context::new().with_remote_span_context(origin));
    }
    if let Some(sink) = sink {
        span.set_attribute("messaging.destination.subscription.name", sink.to_owned());
    }
    describe(&span, "process", from, graph, events);
    span
}

pub(super) fn fail(span: &Span, kind: &'static str) {
    span.set_attribute("error.type", kind);
    span.set_status(Status::error(kind));
}

/// Sets the attributes, and links to each creation context. They are not fields of the span, which
/// a log would repeat on every line.
fn describe(
    span: &Span,
    operation: &'static str,
    via: Destination,
    graph: &Graph,
    events: &[Announced],
) {
    if span.is_disabled() {
        return;
    }
    let destination = match via {
        Destination::Outbox => "outbox",
        Destination::Notices => "notices",
    };
    span.set_attribute("messaging.system", "cachegraph");
    span.set_attribute("messaging.operation.name", operation);
    span.set_attribute("messaging.operation.type", operation);
    span.set_attribute("messaging.destination.name", destination);
    match events {
        [event] => {
            for attribute in attributes(graph, event) {
                span.set_attribute(attribute.key, attribute.value);
            }
        }
        _ => span.set_attribute("messaging.batch.message_count", events.len() as i64),
    }
    for event in events {
        if let Some(origin) = event.trace.as_ref().and_then(TraceContext::remote) {
            span.add_link_with_attributes(origin, attributes(graph, event));
        }
    }
}

fn attributes(graph: &Graph, event: &Announced) -> Vec<KeyValue> {
    let mut attributes = vec![
        KeyValue::new("messaging.message.id", event.id.to_string()),
        KeyValue::new(
            "messaging.cachegraph.event",
            graph[event.occurrence.event].name,
        ),
    ];
    let conversation = event.correlation.as_ref().map(ToString::to_string);
    attributes
        .extend(conversation.map(|id| KeyValue::new("messaging.message.conversation_id", id)));
    attributes
}
