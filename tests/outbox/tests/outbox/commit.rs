//! The transaction that also invalidates.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use cache_harness::{Links, Proxy, Redis, eventually_async};
use cache_outbox::{Error, Outbox, record};
use cache_outbox_tests::app::Event;
use cache_runtime::Notification;
use sqlx::pool::PoolOptions;

use crate::support::{ACME, Db, Site, TestDb, changed};

on_every_database!(any: the_writer_reads_its_write_and_only_the_relay_announces);
on_every_database!(
    a_dropped_commit_still_invalidates,
    a_dropped_begin_leaves_no_transaction_open
);
on_databases!(an_aborted_transaction_is_an_error: postgres, any_postgres);
on_databases!(a_commit_without_redis_succeeds_and_keeps_its_row: sqlite);

async fn the_writer_reads_its_write_and_only_the_relay_announces<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let mut subscription = site.cache.subscribe();
    let old = [
        site.stock(1).await,
        site.stock(2).await,
        site.stock(3).await,
    ];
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

async fn an_aborted_transaction_is_an_error<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let old = site.stock(1).await;
    let mut transaction = site.outbox.begin().await.unwrap();
    record(&mut transaction, changed(ACME, 1)).await.unwrap();
    DB::run(&mut transaction, "SELECT 1 / 0").await.unwrap_err();
    let error = transaction.commit().await.unwrap_err();
    assert!(
        matches!(error, Error::Database(_)) && error.to_string().contains("aborted"),
        "{error}"
    );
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
