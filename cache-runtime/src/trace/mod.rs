//! The spans of an event's way through the outbox and notices.
//!
//! Without the feature `opentelemetry` there are no such spans, and a context is only passed on.

#[cfg(feature = "opentelemetry")]
mod messaging;

use tracing::Span;

use crate::TraceContext;
use crate::graph::Graph;
use crate::protocol::event::Announced;

/// The first expression with the feature `opentelemetry`, and the second without it.
#[cfg(feature = "opentelemetry")]
macro_rules! traced {
    ($with:expr, $without:expr) => {
        $with
    };
}
#[cfg(not(feature = "opentelemetry"))]
macro_rules! traced {
    ($with:expr, $without:expr) => {
        $without
    };
}

impl TraceContext {
    /// The context of the current span. It is `None` outside a trace, and without the feature
    /// `opentelemetry`.
    pub fn current() -> Option<Self> {
        traced!(messaging::current(), None)
    }
}

/// What events travel through.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Destination {
    Outbox,
    Notices,
}

/// One step of some events' way, as a messaging span. The span ends when this and its futures do.
#[derive(Debug)]
pub struct Hop(Span);

#[cfg_attr(not(feature = "opentelemetry"), allow(unused_variables))]
impl Hop {
    /// Sends new events, and gives them this span as their creation context.
    pub fn produce(to: Destination, graph: &Graph, events: &mut [Announced]) -> Self {
        Self(traced!(messaging::produce(to, graph, events), Span::none()))
    }

    /// Sends events that keep the creation context they have.
    pub fn forward(to: Destination, graph: &Graph, events: &[Announced]) -> Self {
        Self(traced!(messaging::forward(to, graph, events), Span::none()))
    }

    /// Acts on events that have arrived, for one of the outbox's sinks or for this process.
    pub fn process(
        from: Destination,
        sink: Option<&str>,
        graph: &Graph,
        events: &[Announced],
    ) -> Self {
        Self(traced!(
            messaging::process(from, sink, graph, events),
            Span::none()
        ))
    }

    /// Marks it as failed. `kind` is one of a few fixed words, so it cannot quote anything.
    pub fn fail(&self, kind: &'static str) {
        #[cfg(feature = "opentelemetry")]
        messaging::fail(&self.0, kind);
    }

    /// The span to work in: its own, or the caller's if no subscriber wants that.
    pub fn span(&self) -> Span {
        self.0.clone().or_current()
    }
}

/// Whether a messaging span could be seen by anyone.
pub(crate) fn is_wanted() -> bool {
    cfg!(feature = "opentelemetry")
        && tracing::Level::INFO <= tracing::level_filters::LevelFilter::current()
}
