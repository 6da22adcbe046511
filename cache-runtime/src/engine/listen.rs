//! Notices from other processes.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use tracing::Instrument;

use super::Engine;
use crate::protocol::notice::{Notice, WireEvent};
use crate::store::{Notices, StoreError};
use crate::trace::{self, Destination, Hop};

const FIRST_RETRY: Duration = Duration::from_millis(20);
const LAST_RETRY: Duration = Duration::from_millis(500);

impl Engine {
    /// Stays subscribed for ever.
    pub(super) async fn listen(self: &Arc<Self>, first: Option<Notices>) {
        let mut notices = match first {
            Some(notices) => notices,
            None => self.resubscribe().await,
        };
        loop {
            while let Some(bytes) = notices.next().await {
                self.hear(&bytes);
                // A flood must not starve the other loops of this task.
                tokio::task::consume_budget().await;
            }
            tracing::warn!("the subscription to notices was lost; reconnecting");
            self.mind_the_gap();
            notices = self.resubscribe().await;
        }
    }

    async fn resubscribe(&self) -> Notices {
        let (mut pause, mut warned) = (FIRST_RETRY, false);
        loop {
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(LAST_RETRY);
            match self.store.subscribe().await {
                Ok(notices) => {
                    self.mind_the_gap();
                    return notices;
                }
                Err(error @ StoreError::Refused(_)) if !std::mem::replace(&mut warned, true) => {
                    tracing::warn!(%error, "cannot subscribe; others' invalidations will take local_ttl to show");
                }
                Err(_) => {}
            }
        }
    }

    fn mind_the_gap(&self) {
        self.local.counters.raise_floor();
        self.audience.missed();
    }

    fn hear(self: &Arc<Self>, bytes: &[u8]) {
        let Some(notice) = Notice::decode(bytes) else {
            return self.mind_the_gap();
        };
        if notice.origin == self.origin.0 {
            return;
        }
        if !notice.guards.is_empty() {
            self.local.counters.bump(notice.guards.iter().copied());
        }
        self.waiters
            .wake(notice.guards.iter().copied().chain(notice.released));
        if notice.missed {
            self.audience.missed();
        }
        // A process with only a schema has no entries to protect, and would widen every fan-out.
        let foreign = notice.graph != self.graph.fingerprint && !self.code.is_absent();
        let traced = trace::is_wanted() && notice.events.iter().any(WireEvent::is_traced);
        if !foreign && !traced && self.audience.is_empty() {
            return;
        }
        let events: Vec<_> = notice
            .events
            .into_iter()
            .filter_map(|event| event.resolve(self.graph))
            .collect();
        // Or every process would start a trace for every notice.
        let span = match events.iter().any(|event| event.trace.is_some()) {
            true => Hop::process(Destination::Notices, None, self.graph, &events).span(),
            false => tracing::Span::none(),
        };
        // Another build's steady events must not keep a shutdown waiting.
        if !foreign || events.is_empty() || self.tasks.is_winding_down() {
            return span.in_scope(|| self.audience.announce(events));
        }
        let engine = Arc::clone(self);
        let apply = async move {
            let occurrences = events
                .iter()
                .map(|event| event.occurrence.clone())
                .collect();
            engine
                .apply_foreign(occurrences, &notice.guards.into_iter().collect())
                .await;
            engine.audience.announce(events);
        };
        self.spawn(apply.instrument(span));
    }
}
