//! Works through one sink's queue.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::cache::{self, Pass};
use super::custom::Custom;
use super::delivery::{Batch, Delivery};
use super::order::Order;
use super::poll::QUEUE_POLL;
use super::queue::{Claim, Claimed, Setback};
use super::shared::{Shared, backoff};
use crate::payload::Unreadable;
use crate::{Error, SinkName};

/// The relay's poll wakes the workers. They look by themselves this often, in case it is held up.
const OWN_POLL: Duration = Duration::from_secs(10);
/// A sink takes events one by one, so a small claim leaves the rest to other workers.
const CUSTOM_BATCH: usize = 16;
/// How long an unknown event is left to newer relays before this one looks at it again.
const UNKNOWN_PAUSE: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(30));

pub(super) struct Worker {
    shared: Arc<Shared>,
    name: SinkName,
    target: Target,
}

/// The sink that a worker delivers to.
pub(super) enum Target {
    Cache(Order),
    Custom(Arc<Custom>),
}

impl Worker {
    pub fn new(shared: &Arc<Shared>, target: Target) -> Self {
        let name = match &target {
            Target::Cache(_) => SinkName::cache(),
            Target::Custom(sink) => sink.options.name.clone(),
        };
        Self {
            shared: Arc::clone(shared),
            name,
            target,
        }
    }

    fn is_cache(&self) -> bool {
        matches!(self.target, Target::Cache(_))
    }

    pub async fn run(&self) {
        let queued = match self.is_cache() {
            true => &self.shared.queued_for_cache,
            false => &self.shared.queued,
        };
        let queued = tokio::sync::Mutex::new(queued.subscribe());
        let pause = match self.shared.settings.poll_interval {
            Some(interval) if interval > QUEUE_POLL => QUEUE_POLL,
            _ => OWN_POLL,
        };
        let idle =
            || async { drop(tokio::time::timeout(pause, queued.lock().await.changed()).await) };
        // The cache has logged its outage once, and says when it is over.
        let step = || async {
            match self.step().await {
                Err(Error::CacheUnavailable) => Ok(false),
                worked => worked,
            }
        };
        self.shared
            .repeat(&format!("delivering to `{}`", self.name), step, idle)
            .await;
    }

    /// Delivers one batch, and tells whether there was one.
    pub async fn step(&self) -> Result<bool, Error> {
        let batch_size = self.shared.settings.batch_size;
        let limit = match &self.target {
            Target::Custom(sink) if sink.is_paused() => return Ok(false),
            // Or one worker would keep events waiting that its idle peers could deliver.
            Target::Custom(sink) if sink.options.concurrency > 1 => 1,
            Target::Custom(_) => batch_size.min(CUSTOM_BATCH),
            // More would only pile up in the cache's own queue, and belongs to relays that have Redis.
            Target::Cache(_) if self.shared.core.cache.is_breaker_open() => {
                return Err(Error::CacheUnavailable);
            }
            Target::Cache(_) => batch_size,
        };
        let Some(claimed) = Claim::take(&self.shared, &self.name, limit).await? else {
            return Ok(false);
        };
        self.deliver(claimed).await.map(|()| true)
    }

    /// Delivers a claim of its sink's, and hands back what is left of it.
    pub async fn deliver(&self, claimed: Claimed) -> Result<(), Error> {
        let (claim, deliveries) = Claim::of(&self.shared, &self.name, claimed);
        let work = async {
            match &self.target {
                Target::Custom(sink) => {
                    let mut batch = Batch::from_iter(deliveries);
                    let finished = sink.deliver(&claim, &mut batch).await;
                    self.set_aside(&claim, batch.unreadable).await?;
                    finished
                }
                Target::Cache(order) => self
                    .invalidate(&claim, order, deliveries)
                    .await
                    .map(|()| true),
            }
        };
        let finished = tokio::select! {
            finished = work => finished,
            never = claim.renew() => match never {},
        };
        if !matches!(finished, Ok(true)) {
            claim.release().await?;
        }
        finished.map(drop)
    }

    async fn invalidate(
        &self,
        claim: &Claim<'_>,
        order: &Order,
        deliveries: Vec<Delivery>,
    ) -> Result<(), Error> {
        let noted = deliveries.first().map(|delivery| delivery.replica_lag);
        let lag = noted
            .max(self.shared.core.cache.replica_lag())
            .unwrap_or_default();
        let (repeats, firsts): (Vec<_>, Vec<_>) =
            deliveries.into_iter().partition(|each| each.is_repeat);
        for (deliveries, pass) in [(firsts, Pass::First(lag)), (repeats, Pass::Repeat)] {
            let mut batch = Batch::from_iter(deliveries);
            let delivered = cache::deliver(claim, order, &mut batch, pass).await;
            self.set_aside(claim, batch.unreadable).await?;
            delivered?;
        }
        Ok(())
    }

    /// Rows with one fate go together, so that a flood of a newer build's events delays no others.
    async fn set_aside(
        &self,
        claim: &Claim<'_>,
        unreadable: Vec<(i64, Duration, Unreadable)>,
    ) -> Result<(), Error> {
        let grace = self.shared.settings.unknown_event_grace;
        let mut groups = BTreeMap::<_, (Vec<i64>, Duration)>::new();
        for (seq, waited, problem) in unreadable {
            let waits = !matches!(problem, Unreadable::Malformed(_)) && waited < grace;
            let (rows, longest) = groups.entry((problem.to_string(), waits)).or_default();
            rows.push(seq);
            *longest = waited.max(*longest);
        }
        for ((problem, waits), (rows, waited)) in groups {
            let setback = if waits {
                let pause = (waited / 4).clamp(UNKNOWN_PAUSE.0, UNKNOWN_PAUSE.1);
                // At random, so that the same old relay is not always first.
                Setback::Waiting(backoff((pause, pause), 0).min(grace - waited))
            } else {
                Setback::Dead
            };
            claim.set_back(&rows, setback, &problem).await?;
        }
        Ok(())
    }
}
