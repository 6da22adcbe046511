//! Delivery to the cache, and the life of a relay.

use std::time::Duration;

use cache_harness::{Links, Logs, Proxy, Redis, eventually_async};
use cache_outbox::{Error, Outbox, record};
use cache_outbox_tests::app::{Cache, Event, events};
use cache_runtime::Notification;
use cache_runtime::plumbing::{self, Providers};
use sqlx::pool::PoolOptions;

use crate::support::{
    ACME, Database, Db, Probe, Site, TestDb, changed, many, options, redis_cache,
};

on_databases!(commits_out_of_order_all_apply: postgres, mariadb, any_postgres, any_mariadb);
on_databases!(a_busy_database_only_delays_the_relay: sqlite, any_sqlite);
on_every_database!(
    a_killed_relays_event_comes_again_with_the_same_key,
    several_relays_deliver_each_event_once,
    a_row_is_not_done_until_redis_has_it,
    a_relay_without_application_code_widens_fan_outs,
    shutdown_finishes_the_delivery_and_hands_back_the_rest,
    a_slow_delivery_keeps_its_claim_on_a_pool_of_one,
    a_relay_outlasts_a_failing_database,
    pruning_leaves_only_what_is_recent_or_undelivered,
);

everywhere!(one_tenants_backlog_does_not_hold_up_another);

const HOUR: Duration = Duration::from_secs(3600);

async fn commits_out_of_order_all_apply<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let old = site.stocks().await;
    let mut first = site.db.pool.begin().await.unwrap();
    record(&mut first, changed(ACME, 1)).await.unwrap();
    let mut third = site.db.pool.begin().await.unwrap();
    record(&mut third, changed(ACME, 3)).await.unwrap();
    site.raise([2]).await;

    let relay = site.outbox.relay().start().await.unwrap();
    site.drained("cache").await;
    assert_eq!(site.stock(1).await, old[0]);
    assert_ne!(site.stock(2).await, old[1]);
    first.commit().await.unwrap();
    site.drained("cache").await;
    assert_ne!(site.stock(1).await, old[0]);
    third.rollback().await.unwrap();
    site.raise([4]).await;
    site.drained("cache").await;
    assert_eq!(site.stock(3).await, old[2]);
    assert_eq!(relay.shutdown().await.delivered, 3);
}

async fn a_killed_relays_event_comes_again_with_the_same_key<DB: Db>(db: TestDb<DB>) {
    let redis = Redis::start();
    let (site, sink) = (Site::new(db).await, Probe::new());
    let id = site.raise([1]).await[0];
    let child = site.child_relay(&[&redis.url(), "hang"]).await;
    let key = child.read_line_async().await;
    child.kill();

    let relay = site.outbox.relay().sink(options("search"), sink.clone());
    let _relay = relay.start().await.unwrap();
    site.drained("search").await;
    let [again] = sink.messages().try_into().unwrap();
    assert_eq!((again.id, again.idempotency_key()), (id, key));
}

async fn several_relays_deliver_each_event_once<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let (sinks, mut relays) = ([Probe::held(), Probe::held(), Probe::held()], Vec::new());
    for sink in &sinks {
        let relay = site.outbox.relay().batch_size(7).lease(HOUR);
        relays.push(
            relay
                .sink(options("search"), sink.clone())
                .start()
                .await
                .unwrap(),
        );
    }
    site.raise(0..100).await;
    for sink in &sinks {
        sink.called(1).await;
    }
    sinks.iter().for_each(Probe::release);
    site.drained("search").await;
    site.drained("cache").await;

    let mut items: Vec<i64> = sinks.iter().flat_map(Probe::items).collect();
    items.sort();
    assert_eq!(items, Vec::from_iter(0..100));
    let mut delivered = 0;
    for relay in relays {
        delivered += relay.shutdown().await.delivered;
    }
    assert_eq!(delivered, 200);
}

async fn a_row_is_not_done_until_redis_has_it<DB: Db>(db: TestDb<DB>) {
    let redis = Redis::start();
    let proxy = Proxy::start(&redis);
    let site = Site::on_redis(db, &redis.url()).await;
    let cut_off = redis_cache(&proxy.url()).await;
    let outbox = Outbox::new(site.db.pool.clone(), cut_off.handle());
    let old = site.stock(1).await;
    proxy.refuse(Links::All);
    proxy.cut(Links::All);
    site.raise([1]).await;

    let (search, follower) = (Probe::new(), Probe::new());
    let relay = || {
        let cdn = options("cdn").after(cache_outbox::SinkName::cache(), Duration::ZERO);
        outbox
            .relay()
            .sink(options("search"), search.clone())
            .sink(cdn, follower.clone())
    };
    // More runs than a sink has attempts.
    for _ in 0..21 {
        assert!(matches!(
            relay().run_once().await,
            Err(Error::CacheUnavailable)
        ));
    }
    let backlog = site.backlog("cache").await;
    assert_eq!((backlog.pending, backlog.dead), (1, 0));
    assert_eq!(site.stock(1).await, old);
    assert_eq!((search.items(), follower.items()), (vec![1], vec![]));

    let _relay = relay().start().await.unwrap();
    proxy.restore(Links::All);
    follower.called(1).await;
    assert_ne!(site.stock(1).await, old);
    assert_eq!(site.backlog("cache").await, Default::default());
}

async fn a_relay_without_application_code_widens_fan_outs<DB: Db>(db: TestDb<DB>) {
    let redis = Redis::start();
    let site = Site::on_redis(db, &redis.url()).await;
    let bare = plumbing::builder::<Cache, ()>(Providers::new(()));
    let bare = bare.redis(redis.url()).build().await.unwrap();
    let bare = Outbox::new(site.db.pool.clone(), bare.handle());
    let members = async |org: &str| *site.cache.members(&org.into()).fresh().await.unwrap();

    for (outbox, widens) in [(&site.outbox, false), (&bare, true)] {
        let (own, other, stock) = (
            members(ACME).await,
            members("other").await,
            site.stock(1).await,
        );
        let mut transaction = site.db.pool.begin().await.unwrap();
        record(&mut transaction, events::UserRenamed { user: 1.into() })
            .await
            .unwrap();
        transaction.commit().await.unwrap();
        let relay = outbox.relay().start().await.unwrap();
        site.drained("cache").await;
        assert_ne!(members(ACME).await, own);
        assert_eq!(members("other").await != other, widens);
        assert_eq!(site.stock(1).await, stock);
        relay.shutdown().await;
    }
}

async fn shutdown_finishes_the_delivery_and_hands_back_the_rest<DB: Db>(db: TestDb<DB>) {
    let (site, first, second) = (Site::new(db).await, Probe::held(), Probe::new());
    site.queue("search", 1..=3).await;
    let relay = site
        .outbox
        .relay()
        .lease(HOUR)
        .sink(options("search"), first.clone());
    let relay = relay.start().await.unwrap();
    first.called(1).await;
    tokio::join!(biased; relay.shutdown(), async { first.release() });

    let relay = site.outbox.relay().sink(options("search"), second.clone());
    relay.run_once().await.unwrap();
    assert_eq!((first.items(), second.items()), (vec![1], vec![2, 3]));
}

async fn a_slow_delivery_keeps_its_claim_on_a_pool_of_one<DB: Db>(db: TestDb<DB>) {
    let (site, sink) = (Site::new(db).await, Probe::held());
    let pool = PoolOptions::<DB>::new().max_connections(1);
    let outbox = Outbox::new(
        pool.connect(&site.db.url).await.unwrap(),
        site.cache.handle(),
    );
    let relay = outbox.relay().lease(Duration::from_millis(100));
    let relay = relay.sink(options("search").skip_duplicates(), sink.clone());
    let relay = relay.start().await.unwrap();
    site.raise([1]).await;
    sink.called(1).await;

    let due = async || {
        site.db
            .sql("SELECT due_ms FROM cache_outbox_deliveries WHERE sink = 'search'")
            .await
    };
    let first = due().await;
    eventually_async("a renewal", async || due().await > first).await;
    let mut transaction = outbox.begin().await.unwrap();
    record(&mut transaction, changed(ACME, 2)).await.unwrap();
    transaction.commit().await.unwrap();
    sink.release();
    site.drained("search").await;
    outbox.status().await.unwrap();
    relay.shutdown().await;
    assert_eq!(sink.items(), [1, 2]);
}

async fn a_relay_outlasts_a_failing_database<DB: Db>(db: TestDb<DB>) {
    let (site, sink) = (Site::new(db).await, Probe::held());
    site.raise([1]).await;
    let search = options("search").skip_duplicates();
    let relay = site.outbox.relay().lease(HOUR).sink(search, sink.clone());
    let _relay = relay.start().await.unwrap();
    sink.called(1).await;

    // The acknowledgement fails half-way, and the claim is handed back.
    let claim = "SELECT claim FROM cache_outbox_deliveries WHERE sink = 'search'";
    let first = site.db.sql(claim).await;
    site.db
        .sql("ALTER TABLE cache_outbox_seen RENAME TO away")
        .await;
    sink.release();
    eventually_async("the claim to end", async || {
        site.db.sql(claim).await != first
    })
    .await;
    site.db
        .sql("ALTER TABLE away RENAME TO cache_outbox_seen")
        .await;
    site.drained("search").await;
    assert_eq!(sink.items(), [1, 1]);
}

async fn a_busy_database_only_delays_the_relay<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let pool = site.db.session("PRAGMA busy_timeout = 0").await;
    let outbox = Outbox::new(pool, site.cache.handle());
    let old = site.stock(1).await;
    site.raise([1]).await;

    let writer = site.outbox.begin().await.unwrap();
    let _relay = outbox.relay().start().await.unwrap();
    let error = outbox.relay().run_once().await.unwrap_err();
    assert!(error.to_string().contains("locked"), "{error}");
    writer.rollback().await.unwrap();
    site.drained("cache").await;
    assert_ne!(site.stock(1).await, old);
}

async fn pruning_leaves_only_what_is_recent_or_undelivered<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let sizes = async || {
        let count = async |table| site.db.count(&format!("cache_outbox{table}")).await;
        [
            count("").await,
            count("_log").await,
            count("_deliveries").await,
            count("_seen").await,
        ]
    };
    let relay = || {
        site.outbox
            .relay()
            .sink(options("search").skip_duplicates(), Probe::new())
    };
    site.raise(0..10).await;
    site.insert("stock.changed", "dead").await;
    site.insert("stock.counted", "waits").await;
    relay().run_once().await.unwrap();
    assert_eq!(sizes().await, [0, 12, 4, 10]);

    // What a relay queues just as its sink is removed.
    let orphan = "INSERT INTO cache_outbox_deliveries (seq, sink, due_ms, since_ms) \
                  SELECT MIN(seq), 'removed', 0, 0 FROM cache_outbox_log";
    site.db.sql(orphan).await;
    let _relay = relay().retention(Duration::ZERO).start().await.unwrap();
    eventually_async("pruning", async || sizes().await == [0, 2, 4, 0]).await;
}

async fn one_tenants_backlog_does_not_hold_up_another(db: Database) {
    let site = Site::new(db).await;
    for (org, items) in [(ACME, 0..2000), ("small", -1..0), (ACME, 2000..4000)] {
        site.db.sql(&many(org, items)).await;
    }
    let mut subscription = site.cache.subscribe();
    let relay = site.outbox.relay().batch_size(100).start().await.unwrap();
    let mut before = 0;
    loop {
        let Some(Notification::Event(heard)) = subscription.recv().await else {
            panic!("events were missed after {before}");
        };
        if matches!(heard.event, Event::StockChanged(event) if event.item == (-1).into()) {
            break;
        }
        before += 1;
    }
    assert!(before <= 200, "{before} events came first");
    relay.shutdown().await;
}

/// `TRUNCATE` raises such an event.
#[tokio::test]
async fn an_event_without_its_fan_outs_ids_widens_without_a_warning() {
    let site = Site::new(TestDb::any_sqlite().await).await;
    let members = async || *site.cache.members(&"other".into()).await.unwrap();
    let (old, logs) = (members().await, Logs::capture());
    site.insert("user.renamed", r#"{"user": null}"#).await;
    site.outbox.relay().run_once().await.unwrap();
    assert_ne!(members().await, old);
    assert_eq!(logs.count("WARN"), 0, "{}", logs.text());
}
