//! The W3C form in which a trace context travels.

use std::sync::Arc;

const MAX_BYTES: usize = 512;

/// A W3C trace context. Its parts are safe in an HTTP header.
///
/// With the feature `opentelemetry`, each event carries the context of the span that emitted or recorded
/// it. Without the feature there are no messaging spans, but a context that arrives with an event is
/// still passed on. Flushes and other direct calls carry no context to other processes.
///
/// An event that a trigger raises gets the context of the outbox's `begin`, except on MySQL and MariaDB.
/// On PostgreSQL, any transaction can set one with `SET LOCAL cache_outbox.traceparent = '…'`.
///
/// # Messaging spans
///
/// | Span | Kind | Covers |
/// |-|-|-|
/// | `send notices` | Producer | An emit, with its fan-outs |
/// | `send outbox` | Producer | `record`. It is a client span if you gave the event a context yourself. |
/// | `process outbox` | Consumer | A relay's batch for the cache, or one attempt of another sink |
/// | `send notices` | Client | The relay's invalidation, under `process outbox` |
/// | `process notices` | Consumer | Another process hearing events, if any of them is traced |
///
/// A producer span is a child of its caller. Every other span links to the context of each of its events.
/// If all those contexts are the same, a consumer span is also that context's child, and otherwise it
/// starts a trace. The SDK keeps 128 links by default, which can be fewer than a relay's batch has.
///
/// |Attribute|Value|
/// |-|-|
/// |`messaging.system`|`cachegraph`|
/// |`messaging.operation.name`, `messaging.operation.type`|`send` or `process`|
/// |`messaging.destination.name`|`outbox` or `notices`|
/// |`messaging.destination.subscription.name`|The sink.|
/// |`messaging.batch.message_count`|The number of events, if more than one. The next three are then on the links.|
/// |`messaging.message.id`|The event's id.|
/// |`messaging.message.conversation_id`|Its correlation id.|
/// |`messaging.cachegraph.event`|Its name.|
/// |`error.type`|`invalid_event`, `database`, `cache_unavailable`, `sink_error`, `timeout` or `panic`.|
///
/// # Other spans and records
///
/// These need no feature. A provider runs in `cache.load`, which has the fields `key` and `entries`. A hit
/// has no span. A direct call such as a flush runs in `cache.invalidate`, with `call` and `key`. Background
/// work runs in `cache.audit`, `cache.shadow` and, for `replica_lag`, `cache.repeat`.
///
/// Each invalidation writes one record at `INFO`, in the process that makes it. Its `keys` include derived
/// keys, and `widened` says that it cleared more than the schema asks. Its `reason` is one of these:
///
/// | Reason | Cause |
/// |-|-|
/// | `emit` | `emit`, `emit_all` or `with_events` |
/// | `commit`, `outbox` | The outbox's `commit`, or a relay |
/// | `other_build` | An event from a process with another schema, applied again by this one's edges |
/// | `invalidate`, `flush`, `purge` | A direct call |
/// | `audit` | The audit healing an entry |
/// | `replica_lag` | The repeat of any of these |
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TraceContext {
    parent: Arc<str>,
    state: Option<Arc<str>>,
}

impl TraceContext {
    /// From the values of the `traceparent` and `tracestate` headers.
    ///
    /// # Errors
    ///
    /// If either is malformed, or longer than 512 bytes.
    pub fn new(traceparent: &str, tracestate: Option<&str>) -> Result<Self, InvalidTraceContext> {
        if !is_traceparent(traceparent) {
            return Err(InvalidTraceContext::Parent);
        }
        if !tracestate.is_none_or(fits_header) {
            return Err(InvalidTraceContext::State);
        }
        Ok(Self {
            parent: traceparent.into(),
            state: tracestate.filter(|state| !state.is_empty()).map(Arc::from),
        })
    }

    /// The value of `traceparent`.
    pub fn traceparent(&self) -> &str {
        &self.parent
    }

    /// The value of `tracestate`.
    pub fn tracestate(&self) -> Option<&str> {
        self.state.as_deref()
    }
}

/// What is usable of a context from elsewhere. A broken trace is no reason to lose an event.
pub fn received_context(parent: Option<&str>, state: Option<&str>) -> Option<TraceContext> {
    TraceContext::new(parent?, state.filter(|state| fits_header(state))).ok()
}

fn fits_header(text: &str) -> bool {
    text.len() <= MAX_BYTES && text.bytes().all(|byte| (b' '..=b'~').contains(&byte))
}

fn is_traceparent(text: &str) -> bool {
    let mut parts = text.split('-');
    let [Some(version), Some(trace), Some(span), Some(_flags)] = [2, 32, 16, 2].map(|len| {
        let digit = |byte: u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
        parts
            .next()
            .filter(|part| part.len() == len && part.bytes().all(digit))
    }) else {
        return false;
    };
    let names_something = |id: &str| id.bytes().any(|byte| byte != b'0');
    // Only a later version may have more parts.
    version != "ff"
        && (version != "00" || parts.next().is_none())
        && names_something(trace)
        && names_something(span)
        && fits_header(text)
}

/// Text that is not a W3C trace context.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidTraceContext {
    /// The `traceparent` is malformed.
    #[error(
        "expected a traceparent, such as 00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
    )]
    Parent,
    /// The `tracestate` is too long, or not printable ASCII.
    #[error("expected a tracestate of at most 512 printable ASCII characters")]
    State,
}

#[cfg(test)]
mod tests {
    use super::*;

    const PARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

    #[test]
    fn a_traceparent_is_held_to_the_standard() {
        let later_version = format!("01{}-more", &PARENT[2..]);
        for good in [PARENT, &later_version] {
            assert_eq!(TraceContext::new(good, None).unwrap().traceparent(), good);
        }
        for bad in [
            String::new(),
            PARENT.to_uppercase(),
            PARENT[..54].to_owned(),
            format!("{PARENT}-more"),
            format!("ff{}", &PARENT[2..]),
            format!("{later_version}\r\nx: y"),
            PARENT.replace(&PARENT[3..35], &"0".repeat(32)),
            PARENT.replace(&PARENT[36..52], &"0".repeat(16)),
        ] {
            assert_eq!(
                TraceContext::new(&bad, None),
                Err(InvalidTraceContext::Parent),
                "{bad}"
            );
        }
    }

    #[test]
    fn a_broken_tracestate_from_elsewhere_costs_only_itself() {
        for bad in ["a=\n".to_owned(), "a".repeat(MAX_BYTES + 1)] {
            assert_eq!(
                TraceContext::new(PARENT, Some(&bad)),
                Err(InvalidTraceContext::State)
            );
            assert_eq!(
                received_context(Some(PARENT), Some(&bad)),
                TraceContext::new(PARENT, None).ok()
            );
        }
    }
}
