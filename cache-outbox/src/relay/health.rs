//! Whether a running relay can do its work.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::shared::Shared;

/// How long a relay may go without a step, beyond its own pauses.
const SILENCE: Duration = Duration::from_secs(5);

/// Why a relay delivers nothing at present. It goes on trying.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Unhealthy {
    /// Its steps fail, or the database does not answer. The log says why.
    #[error("the relay has not been able to pick up events for {} s", silent_for.as_secs())]
    #[non_exhaustive]
    Database {
        /// The time since its last successful step.
        silent_for: Duration,
    },
    /// The cache's store does not answer: Redis, or the [`DatabaseLog`](crate::DatabaseLog).
    #[error(transparent)]
    Cache(cache_runtime::Error),
}

/// Tells whether a relay can work. [`Relay::health`](crate::Relay::health) gives one, and clones are cheap.
#[derive(Clone)]
pub struct HealthCheck(pub(super) Arc<Shared>);

impl HealthCheck {
    /// Checks that the relay has read the outbox recently, and that the cache's store answers now.
    /// Other sinks are not checked.
    ///
    /// # Errors
    ///
    /// If the relay cannot work at present. The error says why.
    pub async fn run(&self) -> Result<(), Unhealthy> {
        let (silent_for, settings) = (self.0.since_polled(), &self.0.settings);
        let pauses = (settings.poll_interval.unwrap_or_default()).saturating_add(settings.lease);
        if silent_for > pauses.saturating_add(SILENCE) {
            return Err(Unhealthy::Database { silent_for });
        }
        self.0.core.cache.probe().await.map_err(Unhealthy::Cache)
    }
}

impl fmt::Debug for HealthCheck {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HealthCheck").finish_non_exhaustive()
    }
}
