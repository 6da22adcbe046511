//! The relay: `dispatch` moves rows from the outbox to the log and queues them for each sink, and a
//! worker per sink takes them from its `queue`.

mod builder;
mod cache;
mod custom;
mod dispatch;
mod order;
mod prune;
mod queue;
mod registry;
mod seen;
mod worker;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::join;
use tokio::sync::{Notify, watch};
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;

pub use builder::RelayBuilder;
pub(crate) use registry::registered;

use self::custom::Custom;
use self::order::Order;
use self::worker::Worker;
use crate::outbox::Core;
use crate::{Error, SinkName, monitor};

/// How often a worker looks for retries, and for rows that another relay has queued.
const QUEUE_POLL: Duration = Duration::from_millis(200);
const PRUNE_EVERY: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

#[derive(Debug, Clone)]
struct Settings {
    poll_interval: Duration,
    batch_size: usize,
    lease: Duration,
    retention: Duration,
    unknown_event_grace: Duration,
}

/// What the tasks of one relay share.
struct Shared {
    core: Core,
    settings: Settings,
    sinks: Vec<Arc<Custom>>,
    cache_order: Order,
    stop: CancellationToken,
    /// Changes whenever this relay has queued deliveries.
    queued: watch::Sender<()>,
    delivered: AtomicU64,
    skipped: AtomicU64,
    postponed: AtomicU64,
    dead: AtomicU64,
}

/// What a relay has done, counted in deliveries: one event to one sink.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// Taken by their sink.
    pub delivered: u64,
    /// Not wanted by their sink: another name, a duplicate or an older version.
    pub skipped: u64,
    /// Failed or unknown, and due again later.
    pub postponed: u64,
    /// Made dead letters.
    pub dead: u64,
}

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
    fn start(shared: Arc<Shared>, workers: Vec<Worker>) -> Self {
        let tasks = TaskTracker::new();
        let own = Arc::clone(&shared);
        tasks.spawn(async move {
            let written: &Notify = &own.core.written;
            let idle = || async {
                drop(tokio::time::timeout(own.settings.poll_interval, written.notified()).await)
            };
            own.repeat("picking up events", || dispatch::dispatch(&own), idle)
                .await;
        });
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
        for worker in workers {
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

impl Shared {
    /// Tells the metrics recorder that this relay runs, and which counters it has.
    fn show_life(&self) {
        let meter = self.core.meter();
        meter.heartbeat();
        meter.declare(&SinkName::cache(), |_| true);
        for sink in &self.sinks {
            meter.declare(&sink.options.name, |event| sink.wants(event));
        }
    }

    fn summary(&self) -> Summary {
        let [delivered, skipped, postponed, dead] =
            [&self.delivered, &self.skipped, &self.postponed, &self.dead]
                .map(|count| count.load(Relaxed));
        Summary {
            delivered,
            skipped,
            postponed,
            dead,
        }
    }

    /// Runs `step` until the relay stops, with `idle` after each that found no work. A step is never
    /// cut short.
    async fn repeat<S, I>(&self, doing: &str, step: impl Fn() -> S, mut idle: impl FnMut() -> I)
    where
        S: Future<Output = Result<bool, Error>>,
        I: Future<Output = ()>,
    {
        let mut failures = 0;
        while !self.stop.is_cancelled() {
            match step().await {
                Ok(true) => failures = 0,
                Ok(false) => {
                    failures = 0;
                    self.stop.run_until_cancelled(idle()).await;
                }
                Err(error) => {
                    tracing::warn!(%error, "the relay failed at {doing}; it will try again");
                    let pause = backoff((Duration::from_millis(50), LONGEST_PAUSE), failures);
                    failures += 1;
                    self.stop
                        .run_until_cancelled(tokio::time::sleep(pause))
                        .await;
                }
            }
        }
    }
}

/// The pause after `earlier` failures and one more.
fn backoff((first, longest): (Duration, Duration), earlier: u32) -> Duration {
    let pause = first.saturating_mul(1 << earlier.min(31)).min(longest);
    pause - pause.mul_f64(fastrand::f64() / 2.0)
}

/// Tells one claim or batch from every other.
fn unique() -> i64 {
    // Its tail is from the system's generator; `fastrand` could repeat across processes.
    (uuid::Uuid::now_v7().as_u64_pair().1 >> 1) as i64
}
