//! Work that overlaps a shutdown, another runtime, or a long wait for a lease.

mod tasks;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use cache_harness::DEADLINE;
use cache_runtime::testing::TestStore;
use cache_runtime::{BoxError, Error};
use futures_util::FutureExt;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use app::{Cache, OrgId, UserId, events, keys};

mod app {
    cache_runtime::schema!(pub(crate) "tests/lifecycle/cache.toml");
}
mod newer {
    cache_runtime::schema!(pub(crate) "tests/lifecycle/newer.toml");
}

const SECOND: Duration = Duration::from_secs(1);

/// Its fan-out reads the cache that it serves.
#[derive(Clone, Default)]
struct Db(Arc<OnceLock<Cache>>);

impl app::HomeProvider for Db {
    async fn home(&self, user: &UserId) -> Result<i64, BoxError> {
        Ok(user.0)
    }
}

impl app::SlowProvider for Db {
    async fn slow(&self, org: &OrgId) -> Result<i64, BoxError> {
        sleep(10 * SECOND).await;
        Ok(org.0)
    }
}

impl app::DoubleProvider for Db {
    async fn double(&self, _: &OrgId, slow: &keys::Slow) -> Result<i64, BoxError> {
        Ok(2 * **slow)
    }
}

impl app::OrgsFanOut for Db {
    async fn orgs(&self, user: &UserId) -> Result<Vec<OrgId>, BoxError> {
        Ok(vec![OrgId(
            *self.0.get().ok_or("no cache")?.home(user).await?,
        )])
    }
}

impl newer::NameProvider for Db {
    async fn name(&self, user: &newer::UserId) -> Result<i64, BoxError> {
        Ok(user.0)
    }
}

async fn start(store: &TestStore, lag: Duration) -> Cache {
    let db = Db::default();
    let cache = Cache::builder(db.clone())
        .test_store(store)
        .replica_lag(lag)
        .build()
        .await
        .unwrap();
    db.0.get_or_init(|| cache).clone()
}

#[tokio::test(start_paused = true)]
async fn steady_events_of_any_build_do_not_hold_up_a_shutdown() {
    let store = TestStore::new();
    let cache = start(&store, 5 * SECOND).await;
    let other = newer::Cache::builder(Db::default())
        .test_store(&store)
        .build()
        .await
        .unwrap();
    let own = cache.clone();
    tokio::spawn(async move {
        loop {
            other
                .emit(newer::events::Changed { user: 1.into() })
                .await
                .unwrap();
            let _ = own.emit(events::Changed { user: 1.into() }).await;
            sleep(SECOND).await;
        }
    });
    sleep(3 * SECOND).await;
    timeout(60 * SECOND, cache.shutdown())
        .await
        .unwrap()
        .unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_write_under_way_at_shutdown_can_read_and_its_fan_out_is_not_widened() {
    let store = TestStore::new();
    let (cache, other) = (
        start(&store, Duration::ZERO).await,
        start(&store, Duration::ZERO).await,
    );
    let orgs = [OrgId(1), OrgId(2)];
    other.get_many::<keys::Slow>(orgs).await.unwrap();
    store.clear_record();

    let (resume, paused) = oneshot::channel::<()>();
    let own = cache.clone();
    let mut write = Box::pin(cache.with_events(|pending| async move {
        paused.await.unwrap();
        pending.push(events::Changed { user: 1.into() });
        own.home(&7.into()).await.map(|home| *home)
    }));
    let mut shutdown = Box::pin(cache.shutdown());
    assert!((&mut write).now_or_never().is_none() && (&mut shutdown).now_or_never().is_none());

    let late = cache
        .with_events(|pending| async move { pending.push(events::Changed { user: 2.into() }) });
    assert!(matches!(late.await.emitted, Err(Error::Closed)));
    resume.send(()).unwrap();
    shutdown.await.unwrap();
    let written = write.await;
    assert_eq!(written.output.unwrap(), 7);
    written.emitted.unwrap().settled().await;
    other.get_many::<keys::Slow>(orgs).await.unwrap();
    assert_eq!(store.loads_of::<keys::Slow>(), [OrgId(1)]);
}

#[tokio::test(start_paused = true)]
async fn a_collector_that_outlives_the_last_handle_still_emits() {
    let store = TestStore::new();
    let cache = Cache::builder(Db::default())
        .test_store(&store)
        .build()
        .await
        .unwrap();
    let pending = cache.with_events(|pending| async { pending }).await.output;
    drop(cache);
    sleep(SECOND).await;
    let mut heard = start(&store, Duration::ZERO).await.subscribe();
    pending.push(events::Changed { user: 1.into() });
    assert!(timeout(SECOND, heard.recv()).await.unwrap().is_some());
}

#[tokio::test(start_paused = true)]
async fn a_derived_key_is_loaded_once_though_its_source_outlasts_its_load_timeout() {
    let store = TestStore::new();
    let (a, b) = (
        start(&store, Duration::ZERO).await,
        start(&store, Duration::ZERO).await,
    );
    let (first, second) = tokio::join!(a.double(&OrgId(3)), b.double(&OrgId(3)));
    assert_eq!((*first.unwrap(), *second.unwrap()), (6, 6));
    assert_eq!(store.loads_of::<keys::Double>(), [OrgId(3)]);
}

fn single_threaded() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
}

#[test]
fn a_callers_idle_runtime_stalls_nobody() {
    let (home, idle) = (tokio::runtime::Runtime::new().unwrap(), single_threaded());
    let cache = home.block_on(start(&TestStore::new(), Duration::ZERO));
    idle.block_on(async { cache.home(&UserId(1)).now_or_never() });
    let read = home.block_on(async { timeout(DEADLINE, cache.home(&UserId(1))).await });
    assert_eq!(*read.unwrap().unwrap(), 1);
}

#[test]
fn a_cache_in_memory_outlives_the_runtime_that_built_it() {
    let cache = single_threaded()
        .block_on(Cache::builder(Db::default()).build())
        .unwrap();
    assert_eq!(
        *single_threaded().block_on(cache.home(&UserId(4))).unwrap(),
        4
    );
}
