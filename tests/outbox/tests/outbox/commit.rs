//! The transaction that also invalidates.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use cache_harness::{Links, Proxy, Redis, eventually_async};
use cache_outbox::{Error, Outbox, record};
use cache_outbox_tests::app::Event;
use cache_runtime::Notification;
use sqlx::pool::PoolOptions;

use crate::support::{ACME, Backend, Database, Db, Site, TestDb, changed, many};

on_every_database!(any: the_writer_reads_its_write_and_only_the_relay_announces, an_aborted_transaction_is_an_error);
on_every_database!(
    a_dropped_commit_still_invalidates,
    a_dropped_begin_leaves_no_transaction_open,
    a_dropped_record_leaves_the_transaction_usable,
);
on_databases!(a_commit_applies_no_one_elses_events: any_postgres);
everywhere!(a_commit_of_many_events_widens_to_their_tenant);
on_databases!(a_commit_without_redis_succeeds_and_keeps_its_row: sqlite);

async fn the_writer_reads_its_write_and_only_the_relay_announces<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let mut subscription = site.cache.subscribe();
    let old = site.stocks().await;
    let mut transaction = site.outbox.begin().await.unwrap();
    let event = record(&mut transaction, changed(ACME, 1));
    let id = event.correlation_id("request-1").await.unwrap();
    let plain = r#"INSERT INTO cache_outbox (type, payload) VALUES ('stock.changed', '{"org":"acme","item":2}')"#;
    DB::run(&mut transaction, plain).await.unwrap();
    assert_eq!(site.stock(1).await, old[0]);
    assert!(!transaction.commit().await.unwrap().is_deferred());
    assert_ne!(site.stock(1).await, old[0]);
    assert_ne!(site.stock(2).await, old[1]);
    assert_eq!(site.stock(3).await, old[2]);

    // Anything that the commit had announced would come before this.
    site.cache.emit(changed(ACME, 99)).await.unwrap();
    site.outbox.relay().run_once().await.unwrap();
    for item in [99, 1, 2] {
        let Some(Notification::Event(received)) = subscription.recv().await else {
            panic!("no event for item {item}");
        };
        assert!(matches!(received.event, Event::StockChanged(event) if event.item == item.into()));
        assert_eq!(received.id == id, item == 1);
        assert_eq!(received.correlation_id.is_some(), item == 1);
    }
}

/// Drops `future` at its `nth` wait, and tells whether it had ended before.
async fn drop_at(nth: usize, future: impl Future) -> bool {
    let (mut future, mut waits) = (pin!(future), 0);
    poll_fn(|context| match future.as_mut().poll(context) {
        Poll::Ready(_) => Poll::Ready(true),
        Poll::Pending => {
            waits += 1;
            if waits == nth {
                Poll::Ready(false)
            } else {
                Poll::Pending
            }
        }
    })
    .await
}

async fn a_dropped_commit_still_invalidates<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let old = site.stock(1).await;
    let mut transaction = site.outbox.begin().await.unwrap();
    record(&mut transaction, changed(ACME, 1)).await.unwrap();
    drop_at(1, transaction.commit()).await;
    eventually_async("the invalidation", async || site.stock(1).await != old).await;
    assert_eq!(site.db.count("cache_outbox").await, 1);
}

async fn a_dropped_begin_leaves_no_transaction_open<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let pool = PoolOptions::<DB>::new().max_connections(1);
    let pool = pool.connect(&site.db.url).await.unwrap();
    let outbox = Outbox::new(pool.clone(), site.cache.handle());
    let insert = "INSERT INTO cache_outbox (type, payload) VALUES ('', '')";
    for nth in 1..=20 {
        eventually_async("an idle connection", async || pool.num_idle() == 1).await;
        drop_at(nth, outbox.begin()).await;
        DB::run(&mut pool.acquire().await.unwrap(), insert)
            .await
            .unwrap();
        assert_eq!(site.db.count("cache_outbox").await, nth as u64);
    }
}

async fn a_dropped_record_leaves_the_transaction_usable<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    for nth in 1..=4 {
        // A new connection, which has prepared nothing.
        let pool = site.db.session("SELECT 1").await;
        let mut transaction = pool.begin().await.unwrap();
        drop_at(
            nth,
            record(&mut transaction, changed("other", 0)).into_future(),
        )
        .await;
        let rest = async {
            record(&mut transaction, changed(ACME, 1)).await.unwrap();
            transaction.commit().await.unwrap();
        };
        let rest = tokio::time::timeout(cache_harness::DEADLINE, rest);
        rest.await.expect("the connection hangs");
        let recorded = site.db.count("cache_outbox WHERE tenant = 'acme'").await;
        assert_eq!(recorded, nth as u64);
    }
}

/// Has the database end `victim`, as it may at any statement.
async fn abort<DB: Db>(db: &TestDb<DB>, victim: &mut DB::Connection) {
    let lock = |id| format!("UPDATE locks SET n = n + 1 WHERE id {id}");
    let fatal = match db.backend {
        Backend::Postgres => DB::run(victim, "SELECT 1 / 0").await,
        Backend::Sqlite => DB::run(victim, "INSERT OR ROLLBACK INTO locks VALUES (1, 0)").await,
        // In a deadlock, InnoDB rolls back the transaction that has written less.
        Backend::MariaDb => {
            let mut rival = db.pool.begin().await.unwrap();
            let [first, second] = ["= 1", "= 2"].map(lock);
            DB::run(victim, &first).await.unwrap();
            let many = Vec::from_iter((3..50).map(|id| format!("({id}, 0)"))).join(", ");
            let heavy = format!("INSERT INTO locks VALUES {many}; {second}");
            DB::run(&mut rival, &heavy).await.unwrap();
            tokio::join!(DB::run(victim, &second), DB::run(&mut rival, &first)).0
        }
    };
    fatal.unwrap_err();
}

async fn an_aborted_transaction_is_an_error<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let locks = "CREATE TABLE locks (id BIGINT PRIMARY KEY, n BIGINT);
                 INSERT INTO locks VALUES (1, 0), (2, 0)";
    site.db.sql(locks).await;
    let old = site.stock(1).await;
    let mut transaction = site.outbox.begin().await.unwrap();
    record(&mut transaction, changed(ACME, 1)).await.unwrap();
    abort(&site.db, &mut transaction).await;
    let recorded = record(&mut transaction, changed(ACME, 1)).await;
    assert!(matches!(recorded, Err(Error::Aborted)), "{recorded:?}");
    let committed = transaction.commit().await;
    assert!(matches!(committed, Err(Error::Aborted)), "{committed:?}");
    assert_eq!(site.db.count("cache_outbox").await, 0);
    assert_eq!(site.stock(1).await, old);
}

async fn a_commit_without_redis_succeeds_and_keeps_its_row<DB: Db>(db: TestDb<DB>) {
    let redis = Redis::start();
    let proxy = Proxy::start(&redis);
    let site = Site::on_redis(db, &proxy.url()).await;
    let old = site.stock(1).await;
    proxy.refuse(Links::All);
    proxy.cut(Links::All);
    let mut transaction = site.outbox.begin().await.unwrap();
    record(&mut transaction, changed(ACME, 1)).await.unwrap();
    assert!(transaction.commit().await.unwrap().is_deferred());
    assert_ne!(site.stock(1).await, old);
    assert_eq!(site.backlog("cache").await.pending, 1);
}

async fn a_commit_applies_no_one_elses_events(db: Database) {
    let site = Site::new(db).await;
    let old = site.stocks().await;
    let mut transaction = site.outbox.begin().await.unwrap();
    record(&mut transaction, changed(ACME, 1)).await.unwrap();
    site.raise([2]).await;
    // A savepoint's rows have a transaction id of their own.
    let nested = format!("SAVEPOINT a; {}; RELEASE a", many(ACME, 3..4));
    sqlx::Any::run(&mut transaction, &nested).await.unwrap();
    transaction.commit().await.unwrap();
    let new = site.stocks().await;
    assert_eq!([0, 1, 2].map(|at| new[at] != old[at]), [true, false, true]);
}

async fn a_commit_of_many_events_widens_to_their_tenant(db: Database) {
    let site = Site::new(db).await;
    let entries = [
        (ACME, 1),
        (ACME, -1),
        ("small", 1),
        ("small", 2),
        ("idle", 1),
    ];
    let mut old = Vec::new();
    for (org, item) in entries {
        old.push(site.stock_of(org, item).await);
    }
    let mut transaction = site.outbox.begin().await.unwrap();
    let events = format!("{}; {}", many(ACME, 0..1500), many("small", 1..2));
    sqlx::Any::run(&mut transaction, &events).await.unwrap();
    transaction.commit().await.unwrap();
    let mut cleared = Vec::new();
    for ((org, item), old) in entries.into_iter().zip(old) {
        cleared.push(site.stock_of(org, item).await != old);
    }
    assert_eq!(cleared, [true, true, true, false, false]);
}
