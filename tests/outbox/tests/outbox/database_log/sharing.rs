//! What reaches the other processes, and what it costs.

use std::time::{Duration, Instant};

use cache_harness::{Links, Logs, PgBouncer, Postgres, Proxy, Redis, eventually_async};
use cache_outbox::{DatabaseLog, Outbox, record};
use cache_outbox_tests::app::{Cache, Event, Loads, events, keys};
use cache_runtime::{Date, Error, Mode, Notification};
use tokio::task::JoinSet;

use super::{Totals, fresh, later, log, process, stock};
use crate::support::{ACME, Database, Site, TestDb, changed};

everywhere!(
    each_kind_of_invalidation_reaches_another_process,
    concurrent_emits_are_all_heard_once,
    old_entries_are_pruned,
    a_mode_reaches_another_process_and_outlives_a_restart,
);
on_databases!(it_works_through_a_pooler: any_postgres);
on_databases!(
    a_fresh_read_sees_an_edge_that_the_emitter_lacks,
    one_time_tokens_say_that_they_need_redis: any_sqlite
);

async fn each_kind_of_invalidation_reaches_another_process(db: Database) {
    invalidate_in_each_way(&db.url).await;
}

async fn a_mode_reaches_another_process_and_outlives_a_restart(db: Database) {
    let (here, there) = (process(&db.url).await, process(&db.url).await);
    assert_eq!(stock(&there, 1).await, stock(&there, 1).await);
    tokio::try_join!(
        here.set_mode::<keys::Stock>(Mode::Off),
        there.set_mode::<keys::Open>(Mode::Share(5)),
    )
    .unwrap();
    eventually_async("the mode", async || {
        there.mode::<keys::Stock>() == Mode::Off
    })
    .await;
    assert_ne!(stock(&there, 1).await, stock(&there, 1).await);
    here.flush_all().await.unwrap();
    for stopped in [here, there] {
        stopped.shutdown().await.unwrap();
    }
    let restarted = process(&db.url).await;
    assert_eq!(restarted.mode::<keys::Stock>(), Mode::Off);
    assert_eq!(restarted.mode::<keys::Open>(), Mode::Share(5));
}

async fn it_works_through_a_pooler(db: Database) {
    let pooler = PgBouncer::start(&db.url);
    invalidate_in_each_way(&pooler.url()).await;
}

async fn invalidate_in_each_way(url: &str) {
    // They race to make the table.
    let (here, there) = tokio::join!(process(url), process(url));
    let apart = Cache::builder(Loads::default()).namespace("apart");
    let apart = apart
        .invalidation_log(log(url).await)
        .build()
        .await
        .unwrap();
    let (spared, of_apart) = (stock(&there, 2).await, stock(&apart, 1).await);

    for _ in 0..10 {
        let old = [stock(&here, 1).await, stock(&there, 1).await];
        assert!(!here.emit(changed(ACME, 1)).await.unwrap().is_deferred());
        let new = [stock(&here, 1).await, fresh(&there, 1).await];
        assert!(new[0] != old[0] && new[1] != old[1]);
        // Neither applies it a second time.
        assert_eq!([fresh(&here, 1).await, fresh(&there, 1).await], new);
    }
    let old = stock(&there, 1).await;
    here.emit(changed(ACME, 1)).await.unwrap().settled().await;
    assert_ne!(stock(&there, 1).await, old);
    assert_eq!(fresh(&there, 2).await, spared);

    // This takes several entries.
    let org = "o".repeat(100);
    let [first, last, end] =
        [(2000, 1), (2019, 1), (2019, 2)].map(|(year, day)| Date::new(year, 1, day).unwrap());
    let open = async |day: Date| {
        let (org, day) = (org.as_str().into(), day.into());
        *there.open(&org, &day).fresh().await.unwrap()
    };
    let old = [open(first).await, open(last).await, open(end).await];
    let days = events::DaysChanged {
        org: org.as_str().into(),
        day: first.into()..end.into(),
    };
    here.emit(days).await.unwrap();
    assert!(open(first).await != old[0] && open(last).await != old[1]);
    assert_eq!(open(end).await, old[2]);

    let outbox = Outbox::new(sqlx::AnyPool::connect(url).await.unwrap(), &here);
    outbox.install().await.unwrap();
    let org: cache_outbox_tests::app::OrgId = ACME.into();
    for way in 0..4 {
        let old = stock(&there, 1).await;
        match way {
            0 => drop(here.flush(&org).await.unwrap()),
            1 => drop(here.flush_all().await.unwrap()),
            2 => _ = here.purge(&org).await.unwrap(),
            _ => {
                let mut transaction = outbox.begin().await.unwrap();
                record(&mut transaction, changed(ACME, 1)).await.unwrap();
                transaction.commit().await.unwrap();
            }
        }
        assert_ne!(fresh(&there, 1).await, old, "{way}");
    }
    let old = stock(&there, 1).await;
    assert_eq!(outbox.relay().run_once().await.unwrap().delivered, 1);
    assert_ne!(fresh(&there, 1).await, old);
    assert_eq!(fresh(&apart, 1).await, of_apart);
    here.shutdown().await.unwrap();
}

async fn concurrent_emits_are_all_heard_once(db: Database) {
    let listener = process(&db.url).await;
    let (mut heard, mut emitters) = (listener.subscribe(), JoinSet::new());
    for first in [0, 40, 80] {
        let cache = process(&db.url).await;
        for first in [first, first + 20] {
            let cache = cache.clone();
            emitters.spawn(async move {
                for item in first..first + 20 {
                    cache
                        .emit(changed(ACME, item))
                        .await
                        .unwrap()
                        .applied()
                        .await;
                }
            });
        }
    }
    let mut items = Vec::new();
    while items.len() < 120 {
        // Each has it poll among the commits.
        let next = tokio::select! {
            next = heard.recv() => next,
            _ = fresh(&listener, -1) => continue,
        };
        match next {
            Some(Notification::Event(received)) => match received.event {
                Event::StockChanged(event) => items.push(event.item.0),
                other => panic!("{other:?}"),
            },
            other => panic!("{other:?}"),
        }
    }
    emitters.join_all().await;
    items.sort();
    assert_eq!(items, Vec::from_iter(0..120));
}

async fn old_entries_are_pruned(db: Database) {
    let cache = process(&db.url).await;
    let mut heard = cache.subscribe();
    db.sql("INSERT INTO cache_invalidations VALUES ('app', 499, 0, ''), ('app', 500, 0, ''), ('app', 10500, 0, ''), ('other', 1, 0, '')").await;
    assert!(matches!(heard.recv().await, Some(Notification::Missed)));
    cache.emit(changed(ACME, 1)).await.unwrap();
    let left = db.sql("SELECT seq FROM cache_invalidations ORDER BY namespace, seq");
    assert_eq!(left.await, ["0", "500", "10500", "10501", "1"]);
}

async fn later_build(db: &Database) -> later::Cache {
    let builder = later::Cache::builder(Totals::default()).invalidation_log(log(&db.url).await);
    builder.build().await.unwrap()
}

async fn a_fresh_read_sees_an_edge_that_the_emitter_lacks(db: Database) {
    let (earlier, later) = (process(&db.url).await, later_build(&db).await);
    let total = async || *later.total(&ACME.into()).fresh().await.unwrap();
    for _ in 0..20 {
        let old = total().await;
        earlier.emit(changed(ACME, 1)).await.unwrap();
        assert_ne!(total().await, old);
    }
    // The start, and an entry for each emit. The later build adds none.
    assert_eq!(db.count("cache_invalidations WHERE seq > 0").await, 21);
}

async fn one_time_tokens_say_that_they_need_redis(db: Database) {
    let (cache, org) = (later_build(&db).await, ACME.into());
    let issued = cache.ticket().issue(&org, &7).await.map(drop);
    let consumed = cache.ticket().consume(&org, &"0".repeat(64)).await;
    for error in [issued.unwrap_err(), consumed.unwrap_err()] {
        assert!(matches!(error, Error::Store { .. }));
        assert!(error.to_string().contains("tokens need Redis"), "{error}");
    }
    assert!(!cache.stats().breaker_open);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn statements_are_bounded_however_much_is_read() {
    let postgres = Postgres::start();
    let (proxy, url) = Proxy::before_postgres(&postgres);
    let cache = process(&url).await;
    let (start, mut readers) = (Instant::now(), JoinSet::new());
    proxy.reset_traffic();
    for item in 0..50 {
        let cache = cache.clone();
        readers.spawn(async move {
            for nth in 1..=20 {
                fresh(&cache, item).await;
                stock(&cache, item + 50 * nth).await;
            }
        });
    }
    readers.join_all().await;
    let statements = u128::from(proxy.traffic(Links::All).round_trips);
    // The polls, and the reads of the modes.
    let millis = start.elapsed().as_millis();
    let most = millis / 5 + millis / 500 + 2;
    assert!((19..=most).contains(&statements), "{statements} of {most}");
}

#[tokio::test]
async fn a_pool_of_one_connection_stays_usable() {
    let pool = sqlx::sqlite::SqlitePoolOptions::new().max_connections(1);
    let pool = pool.connect("sqlite::memory:").await.unwrap();
    let start = || {
        let log = DatabaseLog::new(pool.clone());
        Cache::builder(Loads::default())
            .invalidation_log(log)
            .build()
    };
    let (here, there) = (start().await.unwrap(), start().await.unwrap());
    let old = stock(&there, 1).await;
    let _busy = pool.acquire().await.unwrap();
    assert!(!here.flush_all().await.unwrap().is_deferred());
    assert_ne!(fresh(&there, 1).await, old);
    here.flush_all().await.unwrap().applied().await;
}

#[tokio::test]
async fn a_plain_memory_store_warns_of_the_relay_of_another_process() {
    let (logs, redis) = (Logs::capture_at(tracing::Level::WARN), Redis::start());
    let mut running = Vec::new();
    // Each looks after 5 s. The first has only its own relay.
    let alone = Site::new(TestDb::any_sqlite().await).await;
    alone.raise([1]).await;
    alone.outbox.relay().run_once().await.unwrap();
    for db in [
        TestDb::any_sqlite().await,
        TestDb::any_postgres().await,
        TestDb::any_mariadb().await,
    ] {
        let site = Site::new(db).await;
        let relay = site.child_relay(&[&redis.url()]).await;
        site.raise([1]).await;
        running.push((relay, site));
    }
    let warnings = || logs.count("another process relays");
    eventually_async("the warnings", async || warnings() >= 3).await;
    tokio::time::sleep(Duration::from_secs(1)).await;
    assert_eq!(warnings(), 3);
}
