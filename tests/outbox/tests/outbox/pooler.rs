//! The outbox through PgBouncer in transaction mode.

use cache_harness::PgBouncer;
use cache_outbox::{DeadLetters, Outbox, record};
use sqlx::AnyPool;

use crate::support::{ACME, Database, Probe, Site, changed, name, options};

on_databases!(every_operation_works_through_it: any_postgres);

async fn every_operation_works_through_it(db: Database) {
    let pooler = PgBouncer::start(&db.url);
    let pool = AnyPool::connect(&pooler.url()).await.unwrap();
    // Several server connections, which then take turns.
    let open = tokio::try_join!(pool.begin(), pool.begin(), pool.begin()).unwrap();
    tokio::try_join!(open.0.commit(), open.1.commit(), open.2.commit()).unwrap();
    let site = Site::new(db).await;
    let outbox = Outbox::new(pool, &site.cache);
    outbox.install().await.unwrap();
    assert_eq!(outbox.check().await.unwrap(), []);

    let own = DeadLetters::all().tenant(ACME);
    assert_eq!(outbox.dead_letters(&own, 10).await.unwrap(), []);
    let relay = outbox.relay().sink(options("search"), Probe::rejecting());
    let relay = relay.start().await.unwrap();
    for item in 0..5 {
        let old = site.stock(item).await;
        let mut transaction = outbox.begin().await.unwrap();
        record(&mut transaction, changed(ACME, item)).await.unwrap();
        transaction.commit().await.unwrap();
        assert_ne!(site.stock(item).await, old);
    }
    site.drained("cache").await;
    site.drained("search").await;
    assert_eq!(relay.shutdown().await.delivered, 5);
    assert_eq!(outbox.dead_letters(&own, 10).await.unwrap().len(), 5);
    assert_eq!(outbox.replay_dead(&own).await.unwrap(), 5);
    assert_eq!(outbox.remove_sink(&name("search")).await.unwrap(), 5);
}
