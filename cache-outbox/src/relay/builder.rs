use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::custom::Custom;
use super::dispatch::{Wanted, dispatch};
use super::order::Order;
use super::prune;
use super::running::Relay;
use super::shared::{Settings, Shared, Summary};
use super::worker::{Target, Worker};
use crate::outbox::{Core, PATIENCE};
use crate::{Database, Error, Outbox, Sink, SinkOptions, gate, layout, monitor, registry};

const HOUR: Duration = Duration::from_secs(3600);

/// Sets up a relay. [`Outbox::relay`] gives one.
#[must_use = "call `start` or `run_once`"]
pub struct RelayBuilder {
    core: Core,
    settings: Settings,
    sinks: Vec<Arc<Custom>>,
}

impl<DB: Database> Outbox<DB> {
    /// Starts setting up a relay that delivers to this outbox's cache. Any number may run at once,
    /// in any processes.
    pub fn relay(&self) -> RelayBuilder {
        let settings = Settings {
            poll_interval: None,
            batch_size: 500,
            lease: Duration::from_secs(5),
            retention: 24 * HOUR,
            unknown_event_grace: HOUR,
        };
        RelayBuilder {
            core: self.core.clone().with_patience(PATIENCE),
            settings,
            sinks: Vec::new(),
        }
    }
}

impl RelayBuilder {
    /// Delivers to `sink` too. From the relay's start the database queues every event for it, also
    /// while no relay has it, until [`Outbox::remove_sink`].
    pub fn sink(mut self, options: SinkOptions, sink: impl Sink) -> Self {
        self.sinks.push(Arc::new(Custom::new(options, sink)));
        self
    }

    /// How often it looks for new events. By default that is every 20 ms, and every 60 ms once there
    /// has been none for 2 s.
    pub fn poll_interval(mut self, interval: Duration) -> Self {
        self.settings.poll_interval = Some(interval.max(Duration::from_millis(1)));
        self
    }

    /// How many events it takes at a time; 500 by default, and from 1 to 10,000.
    pub fn batch_size(mut self, events: usize) -> Self {
        self.settings.batch_size = events.clamp(1, 10_000);
        self
    }

    /// How long the events that a killed relay had claimed wait for another; 5 s by default, and
    /// from 100 ms to an hour. A live relay renews its claims.
    pub fn lease(mut self, lease: Duration) -> Self {
        self.settings.lease = lease.clamp(Duration::from_millis(100), HOUR);
        self
    }

    /// How long it waits for the database to answer one statement, before it closes the connection and
    /// tries again on another; 60 s by default, and at least 100 ms.
    pub fn database_timeout(mut self, timeout: Duration) -> Self {
        self.core = self
            .core
            .with_patience(timeout.max(Duration::from_millis(100)));
        self
    }

    /// How long delivered events are kept for replays; 24 h by default. Of several relays, the one
    /// with the shortest decides.
    pub fn retention(mut self, retention: Duration) -> Self {
        self.settings.retention = retention;
        self
    }

    /// How long an event whose name or payload version this build does not know waits for a newer
    /// build, before it is a dead letter; an hour by default.
    pub fn unknown_event_grace(mut self, grace: Duration) -> Self {
        self.settings.unknown_event_grace = grace;
        self
    }

    /// Runs the relay in tasks on the current tokio runtime. It outlasts failures of the database,
    /// Redis and its sinks. It first does what [`Outbox::verify`] does, but only logs what is amiss.
    ///
    /// # Errors
    ///
    /// If the outbox is missing, has a newer layout or serves another namespace, or if the sinks' options contradict each other.
    pub async fn start(self) -> Result<Relay, Error> {
        let (shared, cache, others) = self.prepare().await?;
        Ok(Relay::start(shared, cache, others))
    }

    /// Delivers all that is due, and returns. Retries and cooldowns that are due later stay queued.
    ///
    /// # Errors
    ///
    /// As [`start`](Self::start), and if the database fails or Redis does not take an invalidation.
    pub async fn run_once(self) -> Result<Summary, Error> {
        let (shared, worker, others) = self.prepare().await?;
        let (mut busy, mut has_redis) = (true, true);
        while std::mem::take(&mut busy) {
            // Older deliveries come first.
            if has_redis {
                let worked = unless_unavailable(worker.step().await)?;
                (has_redis, busy) = (worked.is_some(), worked == Some(true));
            }
            let wanted = Wanted {
                from: i64::MIN + 1,
                except: Vec::new(),
                has_backlog: true,
                claims: has_redis && !busy,
            };
            let batch = dispatch(&shared, &wanted).await?;
            busy |= !batch.tenants.is_empty();
            if let Some(claimed) = batch.claimed {
                has_redis = unless_unavailable(worker.deliver(claimed).await)?.is_some();
            }
            for worker in &others {
                busy |= worker.step().await?;
            }
        }
        while prune::prune(&shared).await? {}
        monitor::measure_once(&shared.core).await?;
        has_redis
            .then(|| shared.summary())
            .ok_or(Error::CacheUnavailable)
    }

    async fn prepare(self) -> Result<(Arc<Shared>, Worker, Vec<Worker>), Error> {
        let namespace = self.core.cache.graph().namespace;
        layout::owner::require(self.core.open().await?.on(), namespace).await?;
        let options = Vec::from_iter(self.sinks.iter().map(|sink| sink.options.clone()));
        registry::register(&self.core, &options).await?;
        // The gate logs what it finds and goes on looking, and a relay is needed all the same.
        let _ = gate::verify(&self.core).await;
        let shared = Arc::new(Shared::new(self.core, self.settings, options));
        shared.show_life();
        let custom = self.sinks.iter().flat_map(|sink| {
            (0..sink.options.concurrency).map(|_| Target::Custom(Arc::clone(sink)))
        });
        let others = custom.map(|target| Worker::new(&shared, target)).collect();
        let cache = Worker::new(&shared, Target::Cache(Order::new()));
        Ok((shared, cache, others))
    }
}

/// None if Redis is away, which does not stop the other sinks.
fn unless_unavailable<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Err(Error::CacheUnavailable) => Ok(None),
        result => result.map(Some),
    }
}

impl fmt::Debug for RelayBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RelayBuilder")
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}
