//! The task that looks for new events, dispatches them and starts their delivery to the cache.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use tokio_util::task::TaskTracker;

use super::dispatch::{Wanted, dispatch};
use super::poll::Poll;
use super::shared::{Failures, Shared};
use super::turns::Turns;
use super::worker::Worker;
use crate::Error;

/// The default pause between polls. A steady stream of commits is gathered for as long.
const BUSY_POLL: Duration = Duration::from_millis(20);
/// The default pause once there has been no event for `QUIET`.
const IDLE_POLL: Duration = Duration::from_millis(60);
const QUIET: Duration = Duration::from_secs(2);
/// How long other sinks' events wait for a delivery to the cache, before the cache's are queued.
const CACHE_PATIENCE: Duration = Duration::from_millis(250);

pub(super) struct Pickup {
    shared: Arc<Shared>,
    cache: Arc<Worker>,
    tasks: TaskTracker,
    poll: Poll,
    turns: Turns,
    /// The last batch's delivery to the cache.
    delivery: Option<JoinHandle<()>>,
    /// When the last step that found an event began.
    found: Option<Instant>,
    /// Whether the last batch left rows behind.
    has_backlog: bool,
}

impl Pickup {
    pub fn new(shared: &Arc<Shared>, cache: &Arc<Worker>, tasks: &TaskTracker) -> Self {
        Self {
            shared: Arc::clone(shared),
            cache: Arc::clone(cache),
            tasks: tasks.clone(),
            poll: Poll::new(),
            turns: Turns::new(),
            delivery: None,
            found: None,
            has_backlog: false,
        }
    }

    /// Runs until the relay stops. A step is never cut short.
    pub async fn run(mut self) {
        let (shared, started) = (Arc::clone(&self.shared), Instant::now());
        let mut failures = Failures::of("picking up events");
        let mut is_woken = false;
        while !shared.stop.is_cancelled() {
            let start = Instant::now();
            let more = self.step(start, std::mem::take(&mut is_woken)).await;
            if more.is_ok() {
                shared.polled();
            }
            let is_quiet = self.found.unwrap_or(started).elapsed() > QUIET;
            let usual = if is_quiet { IDLE_POLL } else { BUSY_POLL };
            let interval = shared.settings.poll_interval.unwrap_or(usual);
            let idle = async {
                if let Some(found) = self.found {
                    sleep_until(found + interval.min(BUSY_POLL)).await;
                }
                let left = interval.saturating_sub(start.elapsed());
                is_woken = timeout(left, shared.core.written.notified()).await.is_ok();
            };
            failures.pause(&shared, more, idle).await;
        }
    }

    /// Tells whether more events may be waiting.
    async fn step(&mut self, start: Instant, is_woken: bool) -> Result<bool, Error> {
        let from = match self.poll.skip(&self.shared).filter(|_| is_woken) {
            None => self.poll.first(&self.shared).await?,
            from => from,
        };
        let Some(from) = from else {
            self.has_backlog = false;
            return Ok(false);
        };
        self.found = Some(start);
        let is_free = self.delivery.as_ref().is_none_or(JoinHandle::is_finished);
        let wanted = Wanted {
            from,
            except: self.turns.begin(),
            has_backlog: self.has_backlog,
            claims: is_free && !self.shared.core.cache.is_breaker_open(),
        };
        let batch = dispatch(&self.shared, &wanted).await?;
        let more = (self.turns).end(batch.tenants, self.shared.settings.batch_size);
        self.has_backlog = more;
        if let Some(claimed) = batch.claimed {
            let cache = Arc::clone(&self.cache);
            let delivery = self.delivery.insert(self.tasks.spawn(async move {
                match cache.deliver(claimed).await {
                    // The cache has logged its outage.
                    Ok(()) | Err(Error::CacheUnavailable) => {}
                    Err(error) => {
                        tracing::warn!(%error, "the relay failed at delivering to `cache`; it will try again");
                    }
                }
            }));
            // A backlog is best left in the outbox, where tenants take turns.
            let patience = match self.shared.has_own_sinks() {
                true => CACHE_PATIENCE,
                false => self.shared.settings.lease,
            };
            drop(timeout_at(Instant::now() + patience, delivery).await);
        }
        Ok(more)
    }
}
