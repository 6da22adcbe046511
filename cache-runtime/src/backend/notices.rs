//! Notices from other processes.

use std::time::Duration;

use futures_util::{FutureExt, StreamExt};

use super::Backend;
use crate::protocol::name::Name;
use crate::protocol::notice::Notice;
use crate::store::{Notices, StoreError};

const FIRST_RETRY: Duration = Duration::from_millis(20);
const LAST_RETRY: Duration = Duration::from_millis(500);

impl Backend {
    /// Stays subscribed for ever. It puts each notice's guards in force, and then passes the notice
    /// to `heard`. That is given `None` where some notices may have been lost.
    pub async fn listen(&self, heard: impl Fn(Option<Notice>)) {
        let lost = || {
            self.freshness.on_notices_lost();
            heard(None);
        };
        if !self.cx.settings.listens {
            self.wants_notices.wait().await;
        }
        loop {
            let first = self.first_subscription.lock().take();
            // A subscription from before a move may belong to a runtime that no longer runs.
            let mut notices = match first.filter(|_| !self.cx.tasks.supervisor.has_moved()) {
                Some(notices) => notices,
                None => self.resubscribe().inspect(|_| lost()).await,
            };
            while let Some(bytes) = notices.next().await {
                match Notice::decode(&bytes) {
                    Some(notice) if notice.origin == self.origin.0 => {}
                    Some(notice) => {
                        let guards = || notice.guards.iter().copied();
                        if !notice.guards.is_empty() {
                            self.freshness.on_guards_changed(guards());
                        }
                        // The epoch also stands for a list of guards that was too long to send.
                        // Its own token is then unchanged, so every guard must be checked.
                        if notice.guards.contains(&Name::epoch().hashed()) {
                            self.freshness.on_notices_lost();
                        }
                        self.lease_waiters.wake(guards().chain(notice.released));
                        heard(Some(notice));
                    }
                    None => lost(),
                }
                // A flood must not starve the other tasks of this thread.
                tokio::task::consume_budget().await;
            }
            tracing::warn!("the subscription to notices was lost; reconnecting");
            lost();
        }
    }

    async fn resubscribe(&self) -> Notices {
        let (mut pause, mut warned) = (FIRST_RETRY, false);
        loop {
            tokio::time::sleep(pause).await;
            pause = (pause * 2).min(LAST_RETRY);
            match self.store.subscribe().await {
                Ok(notices) => return notices,
                Err(error @ StoreError::Refused(_)) if !std::mem::replace(&mut warned, true) => {
                    tracing::warn!(%error, "cannot subscribe; others' invalidations will take local_ttl to show");
                }
                Err(_) => {}
            }
        }
    }
}
