//! A cache does not depend on the runtime that built it.

use std::sync::{Barrier, mpsc};

use cache_harness::{DEADLINE, Redis, eventually, eventually_async};
use cache_runtime::{Notification, RedisConfig};
use futures_util::FutureExt;
use tokio::runtime::{self, Runtime};
use tokio::time::{sleep, timeout};

use super::*;
use crate::single_threaded;

fn run<T>(runtime: &Runtime, work: impl Future<Output = T>) -> T {
    let outcome = runtime.block_on(async { timeout(DEADLINE, work).await });
    outcome.expect("it hung")
}

fn one_worker() -> Runtime {
    let mut builder = runtime::Builder::new_multi_thread();
    builder.worker_threads(1).enable_all().build().unwrap()
}

/// Blocks the runtime's only worker until the sender is dropped.
fn occupy(runtime: &Runtime) -> mpsc::Sender<()> {
    let ((started, has_started), (release, released)) = (mpsc::channel(), mpsc::channel());
    runtime.spawn(async move { started.send(()).map(|()| released.recv()) });
    has_started.recv().unwrap();
    release
}

async fn on_redis(db: &Db, redis: &Redis, limit: Duration) -> Cache {
    let config = RedisConfig::from(redis.url()).timeout(limit);
    let builder = Cache::builder(db.clone()).redis(config);
    builder.build().await.unwrap()
}

/// Builds a cache on `first`, does `leave` to that runtime, and takes the cache through an outage
/// on another.
fn works_elsewhere<T>(first: Runtime, leave: impl FnOnce(Runtime) -> T) {
    let (redis, db) = (Redis::start(), Db::default());
    let cache = run(&first, on_redis(&db, &redis, ms(1000)));
    run(&first, cache.trusting(&ORG)).unwrap();
    let _first = leave(first);
    run(&single_threaded(), async {
        let other = on_redis(&db, &redis, DEADLINE).await;
        redis.freeze();
        db.write();
        let receipt = cache.emit(CHANGED).await.unwrap();
        assert!(receipt.is_deferred());
        redis.thaw();
        receipt.applied().await;
        eventually_async("the breaker closes", async || !cache.stats().breaker_open).await;
        assert_eq!(*other.trusting(&ORG).fresh().await.unwrap(), 1);

        let mut events = cache.subscribe();
        eventually_async("a subscriber hears of an event", async || {
            other.emit(CHANGED).await.unwrap();
            let heard = timeout(ms(100), events.recv()).await;
            matches!(heard, Ok(Some(Notification::Event(_))))
        })
        .await;
        cache.shutdown().await.unwrap();
    });
}

#[test]
fn a_cache_recovers_and_listens_when_its_runtime_is_gone() {
    works_elsewhere(single_threaded(), drop);
}

#[test]
fn a_cache_recovers_and_listens_when_its_runtime_is_idle() {
    works_elsewhere(single_threaded(), |idle| idle);
}

#[test]
fn a_cache_recovers_and_listens_when_its_runtime_is_busy() {
    works_elsewhere(one_worker(), |busy| (occupy(&busy), busy));
}

/// Nobody calls the cache after `leave`, so only its own tasks can finish its invalidations.
fn finishes_alone<T>(leave: fn(Runtime) -> T) {
    for deferred in [true, false] {
        let (first, store, db) = (single_threaded(), TestStore::new(), Db::default());
        let lag = if deferred { ms(0) } else { ms(500) };
        let builder = Cache::builder(db).test_store(&store).replica_lag(lag);
        let cache = run(&first, builder.build()).unwrap();
        store.set_down(deferred);
        let receipt = run(&first, cache.emit(app::events::Touched { org: ORG })).unwrap();
        let _first = leave(first);
        store.set_down(false);
        run(&single_threaded(), receipt.settled());
        assert_eq!(cache.stats().deferred_guards, 0);
    }
}

#[test]
fn a_deferred_emit_and_a_repeat_happen_when_their_runtime_is_gone() {
    finishes_alone(drop);
}

#[test]
fn a_deferred_emit_and_a_repeat_happen_when_their_runtime_is_idle() {
    finishes_alone(|idle| idle);
}

#[test]
fn a_subscription_is_served_on_another_runtime_while_the_first_is_idle() {
    let (first, store, db) = (single_threaded(), TestStore::new(), Db::default());
    let cache = run(&first, db.on(&store));
    let mut events = run(&first, async { cache.subscribe() });
    run(&single_threaded(), async {
        let other = db.on(&store).await;
        assert_eq!(events.recv().await, Some(Notification::Missed));
        other.emit(CHANGED).await.unwrap();
        assert!(matches!(events.recv().await, Some(Notification::Event(_))));
    });
}

/// Starts a read of `plain` on `runtime`, whose provider never answers.
fn start_hung_load(runtime: &Runtime, cache: &Cache, db: &Db) {
    db.0.hung_load.store(1, SeqCst);
    run(runtime, async {
        assert!(cache.plain(&ORG).now_or_never().is_none());
        eventually_async("the load starts", async || db.loads() == 1).await;
    });
}

#[test]
fn a_load_that_is_stranded_on_an_idle_runtime_is_done_again() {
    let (first, db) = (single_threaded(), Db::default());
    let cache = run(&first, db.on(&TestStore::new()));
    start_hung_load(&first, &cache, &db);
    assert_eq!(*run(&single_threaded(), cache.plain(&ORG)).unwrap(), 0);
}

#[test]
fn a_reader_outlives_the_runtime_whose_load_it_has_joined() {
    let (own, other, db) = (one_worker(), one_worker(), Db::default());
    let cache = run(&own, db.on(&TestStore::new()));
    start_hung_load(&other, &cache, &db);
    let mut read = cache.plain(&ORG);
    assert!(run(&own, async { (&mut read).now_or_never() }).is_none());
    drop(other);
    assert_eq!(*run(&own, read).unwrap(), 0);
}

/// actix-web builds on a single-threaded runtime, and gives each worker thread another. Here the
/// first is blocked throughout, and the workers end at different times.
#[test]
fn workers_with_a_runtime_each_share_loads_read_their_writes_and_hear_notices() {
    const WORKERS: usize = 4;
    let (redis, db, main) = (Redis::start(), Db::default(), single_threaded());
    let cache = run(&main, on_redis(&db, &redis, DEADLINE));
    let on_workers = |work: &(dyn Fn(&Runtime, usize) + Sync)| {
        let start = &Barrier::new(WORKERS);
        std::thread::scope(|scope| {
            for worker in 0..WORKERS {
                scope.spawn(move || {
                    start.wait();
                    work(&single_threaded(), worker);
                });
            }
        });
    };
    on_workers(&|runtime, _| assert_eq!(*run(runtime, cache.trusting(&ORG)).unwrap(), 0));
    assert_eq!(db.loads(), 1);
    on_workers(&|runtime, worker| {
        for _ in 0..10 * worker {
            let version = db.write();
            assert!(!run(runtime, cache.emit(CHANGED)).unwrap().is_deferred());
            assert!(*run(runtime, cache.trusting(&ORG)).unwrap() >= version);
        }
    });

    let elsewhere = single_threaded();
    let other = run(&elsewhere, on_redis(&db, &redis, DEADLINE));
    run(&elsewhere, cache.trusting(&ORG)).unwrap();
    db.write();
    run(&elsewhere, other.emit(CHANGED)).unwrap();
    eventually("the notice arrives", || {
        cache.trusting(&ORG).peek().is_none()
    });
    assert!(!cache.stats().breaker_open);
    run(&elsewhere, cache.shutdown()).unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_paused_clock_drives_the_cache_even_after_another_thread_has_used_it() {
    let (store, db) = (TestStore::new(), Db::default());
    let cache = db.on(&store).await;
    let (user, start) = (cache.clone(), tokio::time::Instant::now());
    let miss = std::thread::spawn(move || user.plain(&ORG).now_or_never().is_none());
    assert!(miss.join().unwrap());

    store.set_down(true);
    let receipt = cache.emit(CHANGED).await.unwrap();
    store.set_down(false);
    receipt.applied().await;
    assert_eq!(start.elapsed(), ms(20), "the first probe");

    cache.resource(&ORG).await.unwrap();
    cache.plain(&ORG).await.unwrap();
    sleep(ms(3_610_000)).await;
    assert_eq!(cache.stats().local_entries, 0, "the sweep has run");
}
