//! The settings, counts and signals that all tasks of one relay share.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::bare::Bare;
use crate::outbox::Core;
use crate::{Error, SinkName, SinkOptions};

const LONGEST_PAUSE: Duration = Duration::from_secs(5);

#[derive(Debug, Clone)]
pub(super) struct Settings {
    /// None if the relay chooses.
    pub poll_interval: Option<Duration>,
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
    pub bare: Bare,
    /// Whether it has queued an event for a sink that follows another.
    pub has_followers: AtomicBool,
    /// Changes whenever deliveries may be due for the cache.
    pub queued_for_cache: watch::Sender<()>,
    /// The same for the other sinks.
    pub queued: watch::Sender<()>,
    /// When it last looked for events, and picked up those that it found.
    polled: Mutex<Instant>,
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
            bare: Bare::new(unique()),
            has_followers: AtomicBool::new(false),
            queued_for_cache: watch::Sender::new(()),
            queued: watch::Sender::new(()),
            polled: Mutex::new(Instant::now()),
            delivered,
            skipped,
            postponed,
            dead,
        }
    }

    pub fn sink_names(&self) -> impl Iterator<Item = SinkName> {
        let own = self.sinks.iter().map(|sink| sink.name.clone());
        own.chain([SinkName::cache()])
    }

    pub fn has_own_sinks(&self) -> bool {
        !self.sinks.is_empty()
    }

    /// Wakes the other sinks' workers, and perhaps the cache's.
    pub fn wake(&self, cache_too: bool) {
        self.queued.send_replace(());
        if cache_too {
            self.queued_for_cache.send_replace(());
        }
    }

    pub fn polled(&self) {
        *self.polled.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now();
    }

    pub fn since_polled(&self) -> Duration {
        self.polled
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .elapsed()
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
        let mut failures = Failures::of(doing);
        while !self.stop.is_cancelled() {
            let worked = step().await;
            failures.pause(self, worked, idle()).await;
        }
    }
}

/// How often one task's step has failed in a row.
pub(super) struct Failures<'a> {
    doing: &'a str,
    count: u32,
}

impl<'a> Failures<'a> {
    pub fn of(doing: &'a str) -> Self {
        Self { doing, count: 0 }
    }

    /// Waits for `idle` after a step that left no work, and backs off after one that failed.
    pub async fn pause(&mut self, shared: &Shared, more: Result<bool, Error>, idle: impl Future) {
        match more {
            Ok(true) => self.count = 0,
            Ok(false) => {
                self.count = 0;
                shared.stop.run_until_cancelled(idle).await;
            }
            Err(error) => {
                tracing::warn!(%error, "the relay failed at {}; it will try again", self.doing);
                let pause = backoff((Duration::from_millis(50), LONGEST_PAUSE), self.count);
                self.count = self.count.saturating_add(1);
                shared
                    .stop
                    .run_until_cancelled(tokio::time::sleep(pause))
                    .await;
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
