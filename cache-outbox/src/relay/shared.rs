//! The settings, counts and signals that all tasks of one relay share.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::outbox::Core;
use crate::{Error, SinkName, SinkOptions};

const LONGEST_PAUSE: Duration = Duration::from_secs(5);

#[derive(Debug, Clone)]
pub(super) struct Settings {
    pub poll_interval: Duration,
    pub batch_size: usize,
    pub lease: Duration,
    pub retention: Duration,
    pub unknown_event_grace: Duration,
}

/// What the tasks of one relay share.
pub(super) struct Shared {
    pub core: Core,
    pub settings: Settings,
    /// Those besides the cache.
    sinks: Vec<SinkOptions>,
    pub stop: CancellationToken,
    /// Changes whenever this relay has queued deliveries.
    pub queued: watch::Sender<()>,
    pub delivered: AtomicU64,
    pub skipped: AtomicU64,
    pub postponed: AtomicU64,
    pub dead: AtomicU64,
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

impl Shared {
    pub fn new(core: Core, settings: Settings, sinks: Vec<SinkOptions>) -> Self {
        let (stop, delivered, skipped, postponed, dead) = Default::default();
        Self {
            core,
            settings,
            sinks,
            stop,
            queued: watch::Sender::new(()),
            delivered,
            skipped,
            postponed,
            dead,
        }
    }

    /// Tells the metrics recorder that this relay runs, and which counters it has.
    pub fn show_life(&self) {
        let meter = self.core.meter();
        meter.heartbeat();
        meter.declare(&SinkName::cache(), |event| !event.derived);
        for sink in &self.sinks {
            meter.declare(&sink.name, |event| sink.wants(event));
        }
    }

    pub fn summary(&self) -> Summary {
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
    pub async fn repeat<S, I>(&self, doing: &str, step: impl Fn() -> S, mut idle: impl FnMut() -> I)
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
pub(super) fn backoff((first, longest): (Duration, Duration), earlier: u32) -> Duration {
    let pause = first.saturating_mul(1 << earlier.min(31)).min(longest);
    pause - pause.mul_f64(fastrand::f64() / 2.0)
}

/// Tells one claim or batch from every other.
pub(super) fn unique() -> i64 {
    // Its tail is from the system's generator; `fastrand` could repeat across processes.
    (uuid::Uuid::now_v7().as_u64_pair().1 >> 1) as i64
}
