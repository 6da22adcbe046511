//! The tasks of a relay that has been started.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join;
use tokio_util::sync::DropGuard;
use tokio_util::task::TaskTracker;

use super::health::HealthCheck;
use super::pickup::Pickup;
use super::prune;
use super::shared::{Shared, Summary};
use super::worker::Worker;
use crate::monitor;

const PRUNE_EVERY: Duration = Duration::from_secs(10);

/// A running relay. Dropping it stops it as [`shutdown`](Self::shutdown) does, without waiting.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, outbox, pool| {
/// use cache_runtime::Notification;
///
/// let mut subscription = cache.subscribe();
/// let relay = outbox.relay().start().await?;
///
/// sqlx::query("UPDATE stock SET amount = 4").execute(&pool).await?;
/// let Some(Notification::Event(heard)) = subscription.recv().await else { panic!() };
/// assert!(matches!(heard.event, Event::StockChanged(_)));
/// assert_eq!(relay.shutdown().await.delivered, 1);
/// # Ok(()) });
/// ```
#[must_use = "a relay stops when it is dropped"]
pub struct Relay {
    shared: Arc<Shared>,
    tasks: TaskTracker,
    _stop: DropGuard,
}

impl Relay {
    pub(super) fn start(shared: Arc<Shared>, cache: Worker, others: Vec<Worker>) -> Self {
        let (tasks, cache) = (TaskTracker::new(), Arc::new(cache));
        tasks.spawn(Pickup::new(&shared, &cache, &tasks).run());
        let own = Arc::clone(&shared);
        tasks.spawn(async move {
            own.repeat(
                "pruning",
                || prune::prune(&own),
                || tokio::time::sleep(PRUNE_EVERY),
            )
            .await
        });
        let own = Arc::clone(&shared);
        tasks.spawn(async move {
            let beat = async {
                loop {
                    tokio::time::sleep(monitor::INTERVAL).await;
                    own.show_life();
                }
            };
            own.stop
                .run_until_cancelled(join(monitor::watch(&own.core), beat))
                .await;
        });
        for worker in others.into_iter().map(Arc::new).chain([cache]) {
            tasks.spawn(async move { worker.run().await });
        }
        tasks.close();
        Self {
            _stop: shared.stop.clone().drop_guard(),
            shared,
            tasks,
        }
    }

    /// What it has done so far.
    pub fn summary(&self) -> Summary {
        self.shared.summary()
    }

    /// A check for a health route.
    pub fn health(&self) -> HealthCheck {
        HealthCheck(Arc::clone(&self.shared))
    }

    /// Stops it. Deliveries that are under way finish and are recorded, and claimed events that it
    /// has not started go back to other relays at once.
    pub async fn shutdown(self) -> Summary {
        self.shared.stop.cancel();
        self.tasks.wait().await;
        self.shared.summary()
    }
}

impl fmt::Debug for Relay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Relay").field(&self.summary()).finish()
    }
}
