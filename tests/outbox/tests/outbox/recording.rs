//! Getting events into the outbox.

use std::time::{Duration, SystemTime};

use cache_outbox::{Aggregate, Error, record};
use cache_outbox_tests::app::{Cache, DayId, Event, events};
use cache_runtime::{Date, Notification, TraceContext};

use crate::support::{ACME, Db, Probe, Site, TestDb, changed, options};

const PARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

on_every_database!(any: every_column_reaches_the_sink, hostile_ids_stay_text);
on_every_database!(
    a_rollback_never_acts,
    a_bad_event_is_refused_and_leaves_the_transaction_usable,
    a_range_clears_only_its_days,
    the_documented_insert_raises_an_event,
    a_null_id_is_widened_but_a_missing_tenant_is_not,
);

fn day(day: i8) -> DayId {
    Date::new(2027, 2, day).unwrap().into()
}

async fn every_column_reaches_the_sink<DB: Db>(db: TestDb<DB>) {
    let (site, sink) = (Site::new(db).await, Probe::new());
    let trace = TraceContext::new(PARENT, Some("vendor=1")).unwrap();
    let aggregate = Aggregate::new("item", 7).version(i64::MAX);
    let before = SystemTime::now() - Duration::from_millis(2);
    let mut transaction = site.db.pool.begin().await.unwrap();
    let full = record(&mut transaction, changed(ACME, 7)).correlation_id("request-1");
    let full = full
        .trace_context(trace.clone())
        .aggregate(aggregate.clone());
    let id = full.await.unwrap();
    let bare = events::UserRenamed { user: 3.into() };
    record(&mut transaction, bare).await.unwrap();
    transaction.commit().await.unwrap();
    let after = SystemTime::now() + Duration::from_millis(2);

    let select = "SELECT tenant, type, aggregatetype, aggregateid FROM cache_outbox ORDER BY seq";
    let rows = ["acme|stock.changed|item|7", "NULL|user.renamed|NULL|NULL"];
    assert_eq!(site.db.sql(select).await, rows);
    let mut subscription = site.cache.subscribe();
    let relay = site.outbox.relay().sink(options("search"), sink.clone());
    relay.run_once().await.unwrap();

    let heard = subscription.recv().await;
    assert!(
        matches!(heard, Some(Notification::Event(heard)) if heard.trace.as_ref() == Some(&trace))
    );
    let [full, bare] = sink.messages().try_into().unwrap();
    assert_eq!((full.id, full.name), (id, "stock.changed"));
    assert_eq!(full.idempotency_key(), format!("{id}:search"));
    let event = full.event::<Cache>();
    assert!(matches!(event, Some(Event::StockChanged(event)) if event.item == 7.into()));
    assert_eq!(full.tenant.as_deref(), Some(ACME));
    assert!((before..after).contains(&full.created));
    assert_eq!(full.correlation_id.unwrap().as_str(), "request-1");
    assert_eq!((full.trace, full.aggregate), (Some(trace), Some(aggregate)));
    assert_eq!(bare.payload, r#"{"user":3}"#);
    assert_eq!(
        (bare.tenant, bare.trace, bare.aggregate),
        (None, None, None)
    );
}

async fn hostile_ids_stay_text<DB: Db>(db: TestDb<DB>) {
    let (site, sink) = (Site::new(db).await, Probe::new());
    let long = "x".repeat(1024);
    let hostile = [
        "",
        "a\0b",
        "'); DROP TABLE cache_outbox; --",
        "\"\\",
        "? $1",
        "\n🦀",
        "acme ",
        "ACME",
        &long,
    ];
    let bystanders = [ACME, "a", "a\u{fffd}b"];
    let mut loaded = Vec::new();
    for org in hostile.iter().chain(&bystanders) {
        loaded.push((org, site.stock_of(org, i64::MIN).await));
    }
    let mut transaction = site.db.pool.begin().await.unwrap();
    for org in hostile {
        let event = record(&mut transaction, changed(org, i64::MIN));
        event
            .correlation_id(org)
            .aggregate(Aggregate::new(org, org))
            .await
            .unwrap();
    }
    transaction.commit().await.unwrap();
    let search = options("search").skip_duplicates();
    site.outbox
        .relay()
        .sink(search, sink.clone())
        .run_once()
        .await
        .unwrap();

    for (org, old) in loaded {
        let cleared = site.stock_of(org, i64::MIN).await != old;
        assert_eq!(cleared, hostile.contains(org), "{org:?}");
    }
    let tenants: Vec<_> = sink
        .messages()
        .into_iter()
        .flat_map(|each| each.tenant)
        .collect();
    assert_eq!(tenants, hostile);
}

async fn a_rollback_never_acts<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let old = site.stock(1).await;
    let mut plain = site.db.pool.begin().await.unwrap();
    record(&mut plain, changed(ACME, 1)).await.unwrap();
    plain.rollback().await.unwrap();
    let mut rolled_back = site.outbox.begin().await.unwrap();
    record(&mut rolled_back, changed(ACME, 1)).await.unwrap();
    rolled_back.rollback().await.unwrap();
    let mut dropped = site.outbox.begin().await.unwrap();
    record(&mut dropped, changed(ACME, 1)).await.unwrap();
    drop(dropped);

    let mut outer = site.outbox.begin().await.unwrap();
    let mut savepoint = sqlx::Connection::begin(&mut **outer).await.unwrap();
    record(&mut savepoint, changed(ACME, 1)).await.unwrap();
    savepoint.rollback().await.unwrap();
    record(&mut outer, changed(ACME, 2)).await.unwrap();
    outer.commit().await.unwrap();

    assert_eq!(site.outbox.relay().run_once().await.unwrap().delivered, 1);
    assert_eq!(site.stock(1).await, old);
}

async fn a_bad_event_is_refused_and_leaves_the_transaction_usable<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let mut transaction = site.db.pool.begin().await.unwrap();
    let long = record(&mut transaction, changed(&"x".repeat(1025), 1)).await;
    assert!(
        matches!(&long, Err(Error::Cache(error)) if error.to_string().contains("org")),
        "{long:?}"
    );
    let reversed = events::DaysChanged {
        org: ACME.into(),
        day: day(5)..day(1),
    };
    let reversed = record(&mut transaction, reversed).await;
    assert!(
        matches!(&reversed, Err(Error::Cache(error)) if error.to_string().contains("day")),
        "{reversed:?}"
    );
    record(&mut transaction, changed(ACME, 1)).await.unwrap();
    transaction.commit().await.unwrap();
    assert_eq!(site.db.count("cache_outbox").await, 1);
}

async fn a_range_clears_only_its_days<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let open = async |at| *site.cache.open(&ACME.into(), &day(at)).await.unwrap();
    let old = [open(1).await, open(2).await, open(3).await, open(4).await];
    let mut transaction = site.db.pool.begin().await.unwrap();
    let event = events::DaysChanged {
        org: ACME.into(),
        day: day(2)..day(4),
    };
    record(&mut transaction, event).await.unwrap();
    transaction.commit().await.unwrap();
    site.outbox.relay().run_once().await.unwrap();
    for (at, old) in (1..).zip(old) {
        assert_eq!(open(at).await != old, (2..4).contains(&at), "day {at}");
    }
}

async fn the_documented_insert_raises_an_event<DB: Db>(db: TestDb<DB>) {
    let page = include_str!("../../../../docs/outbox.md");
    let start = page.find("INSERT INTO cache_outbox").unwrap();
    let insert = page[start..].split("```").next().unwrap();

    let (site, sink) = (Site::new(db).await, Probe::new());
    let (old, other) = (site.stock(7).await, site.stock(8).await);
    site.db.sql(insert).await;
    site.db.sql(insert).await;
    let relay = site.outbox.relay().sink(options("search"), sink.clone());
    relay.run_once().await.unwrap();
    assert_ne!(site.stock(7).await, old);
    assert_eq!(site.stock(8).await, other);
    let [first, second] = sink.messages().try_into().unwrap();
    assert_ne!(first.id, second.id);
}

async fn a_null_id_is_widened_but_a_missing_tenant_is_not<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let (own, other) = (site.stock(1).await, site.stock_of("other", 1).await);
    site.insert("stock.changed", r#"{"org": "acme", "item": null}"#)
        .await;
    site.insert("stock.changed", r#"{"orgs": "acme", "item": 1}"#)
        .await;
    let summary = site.outbox.relay().run_once().await.unwrap();
    assert_eq!((summary.delivered, summary.dead), (1, 1));
    assert_ne!(site.stock(1).await, own);
    assert_eq!(site.stock_of("other", 1).await, other);

    site.insert("stock.changed", r#"{"org": null, "item": "1"}"#)
        .await;
    site.outbox.relay().run_once().await.unwrap();
    assert_ne!(site.stock_of("other", 1).await, other);
}
