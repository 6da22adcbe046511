//! What an operator asks of the outbox.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cache_outbox::{DeadLetters, Error, record};
use cache_runtime::EventId;

use crate::support::{ACME, Db, Probe, Site, TestDb, changed, name, options};

on_every_database!(any: status_counts_by_sink_and_tenant, dead_letters_are_listed_replayed_and_discarded);
on_every_database!(a_window_is_replayed, a_removed_sink_gets_nothing_more);

/// Some collations take these for one.
const TENANTS: [&str; 3] = [ACME, "acme ", "ACME"];

async fn raise_for_each_tenant<DB: Db>(site: &Site<DB>) -> Vec<EventId> {
    let mut transaction = site.db.pool.begin().await.unwrap();
    let mut ids = Vec::new();
    for (item, org) in (0..).zip(TENANTS) {
        ids.push(record(&mut transaction, changed(org, item)).await.unwrap());
    }
    transaction.commit().await.unwrap();
    ids
}

async fn status_counts_by_sink_and_tenant<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    assert_eq!(site.backlog("cache").await, Default::default());
    // For `search`: one dead, one queued and one not picked up, for each tenant.
    raise_for_each_tenant(&site).await;
    let relay = site
        .outbox
        .relay()
        .sink(options("search"), Probe::rejecting());
    relay.run_once().await.unwrap();
    raise_for_each_tenant(&site).await;
    site.outbox.relay().run_once().await.unwrap();
    raise_for_each_tenant(&site).await;
    let old = r#"INSERT INTO cache_outbox (type, payload, created_at) VALUES ('user.renamed', '{"user": 1}', '2001-01-01')"#;
    site.db.sql(old).await;

    let status = site.outbox.status().await.unwrap();
    let (cache, search) = (
        &status.sinks[&name("cache")],
        &status.sinks[&name("search")],
    );
    assert_eq!(
        (
            status.waiting.pending,
            cache.total.pending,
            cache.total.dead
        ),
        (4, 4, 0)
    );
    assert_eq!((search.total.pending, search.total.dead), (7, 3));
    let decade = Duration::from_secs(10 * 365 * 86_400);
    assert!(search.total.oldest.unwrap() > decade);
    assert_eq!(search.tenants[&None].pending, 1);
    for tenant in TENANTS {
        let own = search.tenants[&Some(tenant.to_owned())];
        assert_eq!((own.pending, own.dead), (2, 1), "{tenant:?}");
        assert!(own.oldest.unwrap() < decade);
    }
}

async fn dead_letters_are_listed_replayed_and_discarded<DB: Db>(db: TestDb<DB>) {
    let (site, all) = (Site::new(db).await, DeadLetters::all);
    let relay = |sink: &Probe| {
        let relay = site.outbox.relay().sink(options("a"), sink.clone());
        relay.sink(options("b"), sink.clone()).run_once()
    };
    let ids = raise_for_each_tenant(&site).await;
    assert_eq!(relay(&Probe::rejecting()).await.unwrap().dead, 6);
    let list = async |which, limit| {
        let dead = site.outbox.dead_letters(&which, limit).await.unwrap();
        Vec::from_iter(dead.iter().map(|letter| letter.id.unwrap()))
    };
    assert_eq!(list(all(), 3).await, [ids[0], ids[0], ids[1]]);
    assert_eq!(list(all().sink(name("b")), 9).await, ids);
    assert_eq!(list(all().event(ids[2]), 9).await, [ids[2]; 2]);
    assert_eq!(list(all().tenant("acme "), 9).await, [ids[1]; 2]);
    assert_eq!(list(all().tenant("' OR ''='"), 9).await, []);
    let unknown = site.outbox.replay_dead(&all().sink(name("c"))).await;
    assert!(matches!(unknown, Err(Error::NoSuchSink(_))));

    assert_eq!(
        site.outbox.discard_dead(&all().tenant(ACME)).await.unwrap(),
        2
    );
    let one = all().sink(name("a")).event(ids[1]);
    assert_eq!(site.outbox.replay_dead(&one).await.unwrap(), 1);
    assert_eq!(site.outbox.discard_dead(&all()).await.unwrap(), 3);
    let sink = Probe::new();
    relay(&sink).await.unwrap();
    let [again] = sink.messages().try_into().unwrap();
    assert_eq!(
        (again.id, again.sink, again.failures),
        (ids[1], name("a"), 0)
    );
    assert_eq!(site.db.count("cache_outbox_deliveries").await, 0);
}

async fn a_window_is_replayed<DB: Db>(db: TestDb<DB>) {
    let (site, sink) = (Site::new(db).await, Probe::new());
    let relay = || {
        let cdn = options("cdn")
            .skip_duplicates()
            .after(name("cache"), Duration::ZERO);
        site.outbox.relay().sink(cdn, sink.clone()).run_once()
    };
    for item in 1..=3 {
        let event =
            format!(r#"'stock.changed', '{{"org": "acme", "item": {item}}}', '200{item}-01-01'"#);
        site.db
            .sql(&format!(
                "INSERT INTO cache_outbox (type, payload, created_at) VALUES ({event})"
            ))
            .await;
    }
    relay().await.unwrap();
    let times: Vec<SystemTime> = sink.messages().iter().map(|each| each.created).collect();
    let old = site.stocks().await;

    for queued in [1, 0] {
        assert_eq!(
            site.outbox
                .replay_window(times[1]..times[2], None)
                .await
                .unwrap(),
            queued
        );
    }
    relay().await.unwrap();
    assert_eq!(sink.items(), [1, 2, 3, 2]);
    assert_ne!(site.stock(2).await, old[1]);

    let (ever, cdn) = (UNIX_EPOCH..SystemTime::now(), name("cdn"));
    assert_eq!(
        site.outbox.replay_window(ever, Some(&cdn)).await.unwrap(),
        3
    );
    relay().await.unwrap();
    assert_eq!(sink.items()[4..], [1, 2, 3]);
    assert_eq!([site.stock(1).await, site.stock(3).await], [old[0], old[2]]);
}

async fn a_removed_sink_gets_nothing_more<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let cdn = options("cdn").after(name("search"), Duration::ZERO);
    let relay = site
        .outbox
        .relay()
        .sink(options("search"), Probe::rejecting());
    site.raise([1]).await;
    relay.sink(cdn, Probe::new()).run_once().await.unwrap();
    site.raise([2]).await;
    site.outbox.relay().run_once().await.unwrap();

    let remove = async |sink| site.outbox.remove_sink(&name(sink)).await;
    for (sink, problem) in [
        ("cache", "cannot be removed"),
        ("search", "followed by `cdn`"),
        ("other", "no sink"),
    ] {
        let error = remove(sink).await.unwrap_err().to_string();
        assert!(error.contains(problem), "{error}");
    }
    assert_eq!(
        (
            remove("cdn").await.unwrap(),
            remove("search").await.unwrap()
        ),
        (0, 2)
    );
    site.raise([3]).await;
    site.outbox.relay().run_once().await.unwrap();
    assert_eq!(site.db.count("cache_outbox_deliveries").await, 0);
}
