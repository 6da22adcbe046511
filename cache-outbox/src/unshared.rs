//! Warns when a cache with the plain memory store shares its outbox with another process's relay.
//! An event that the other takes never reaches this cache.

use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::Duration;

use cache_runtime::plumbing::WeakUntyped;
use tokio::time::{Instant, sleep};

use crate::db::{Connection, Pool, millis};
use crate::outbox::{Core, PATIENCE};

const INTERVAL: Duration = Duration::from_secs(5);
/// The numbers of one process's batches have the same remainder by this.
const MARKS: i64 = 1 << 20;

static MARK: LazyLock<i64> =
    LazyLock::new(|| (uuid::Uuid::now_v7().as_u64_pair().1 as i64).rem_euclid(MARKS));
static WATCHED: Mutex<Vec<WeakUntyped>> = Mutex::new(Vec::new());

/// Makes a batch's number, which is not negative, show which process picked it up.
pub(crate) fn marked(batch: i64) -> i64 {
    batch - batch % MARKS + *MARK
}

/// Looks every few seconds, until it has warned or the cache has ended.
pub(crate) fn watch(core: &Core) {
    let mut watched = WATCHED.lock().unwrap_or_else(PoisonError::into_inner);
    watched.retain(|cache| cache.upgrade().is_some());
    if !core.cache.is_unshared() || watched.iter().any(|cache| cache.is(&core.cache)) {
        return;
    }
    watched.push(core.cache.downgrade());
    let (cache, start) = (core.cache.downgrade(), Instant::now());
    let pool = core.clone().with_patience(PATIENCE).pool;
    tokio::spawn(async move {
        loop {
            sleep(INTERVAL).await;
            if cache.upgrade().is_none() || pool.is_closed() {
                return;
            }
            if matches!(has_met_another(&pool, start).await, Ok(true)) {
                return tracing::warn!(
                    "another process relays this outbox's events, and they do not reach this one's \
                     memory store, so it serves stale values; give every process's builder \
                     `.invalidation_log(DatabaseLog::new(pool))` or `.redis(url)`"
                );
            }
        }
    });
}

/// Whether another process has picked up one of the latest events since `start`.
async fn has_met_another(pool: &Pool, start: Instant) -> Result<bool, sqlx::Error> {
    let mut held = pool.acquire().await?;
    let (now, age, mark) = (held.dialect().now(), millis(start.elapsed()), *MARK);
    let select = format!(
        "SELECT batch FROM (SELECT batch, logged_ms FROM cache_outbox_log ORDER BY seq DESC LIMIT 1000) latest
         WHERE logged_ms >= {now} - {age} AND batch % {MARKS} <> {mark} LIMIT 1"
    );
    Ok(!held.fetch(select.into()).await?.is_empty())
}
