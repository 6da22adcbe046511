//! Rows that a build cannot read.

use std::time::Duration;

use cache_harness::Redis;
use cache_outbox::{DeadLetters, Outbox};
use cache_runtime::plumbing::{self, Providers};

use crate::support::{Backend, Db, Site, TestDb, pick};

#[allow(dead_code, reason = "only its relay runs")]
mod newer {
    cache_runtime::schema!("tests/outbox/newer.toml");
}

on_every_database!(any: bad_rows_are_kept_counted_and_replayed);
on_every_database!(
    an_unknown_event_waits_for_a_newer_build,
    odd_columns_block_nothing,
);
on_databases!(text_that_is_not_utf8_blocks_nothing: sqlite, any_sqlite);

async fn bad_rows_are_kept_counted_and_replayed<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let old = site.stocks().await;
    let bad = [
        ("stock.changed", "{", "not JSON"),
        ("stock.changed", "[]", "not a JSON object"),
        (
            "stock.changed",
            r#"{"org": "acme", "item": "x"}"#,
            "`item` is invalid",
        ),
        (
            "days.changed",
            r#"{"org": "acme", "day": "2027-02-01"}"#,
            "[start, end]",
        ),
        ("stock.counted", "{}", r#"knows no event "stock.counted""#),
        ("stock.counted", "{ }", r#"knows no event "stock.counted""#),
    ];
    site.raise([1]).await;
    for (name, payload, _) in bad {
        site.insert(name, payload).await;
    }
    site.raise([2]).await;
    let relay = || site.outbox.relay().unknown_event_grace(Duration::ZERO);
    let summary = relay().run_once().await.unwrap();
    assert_eq!((summary.delivered, summary.dead), (2, 6));
    assert_ne!(site.stock(1).await, old[0]);
    assert_ne!(site.stock(2).await, old[1]);
    assert_eq!(site.stock(3).await, old[2]);
    assert_eq!(site.backlog("cache").await.dead, 6);
    let dead = site.dead().await;
    assert_eq!(dead.len(), bad.len());
    for (letter, (name, payload, error)) in dead.iter().zip(bad) {
        assert_eq!((&*letter.name, &*letter.payload), (name, payload));
        assert!(letter.error.contains(error), "{letter:?}");
    }

    let mend =
        r#"UPDATE cache_outbox_log SET payload = '{"org": "acme", "item": 3}' WHERE payload = '{'"#;
    site.db.sql(mend).await;
    assert_eq!(
        site.outbox.replay_dead(&DeadLetters::all()).await.unwrap(),
        6
    );
    let summary = relay().run_once().await.unwrap();
    assert_eq!((summary.delivered, summary.dead), (1, 5));
    assert_ne!(site.stock(3).await, old[2]);
}

async fn an_unknown_event_waits_for_a_newer_build<DB: Db>(db: TestDb<DB>) {
    let redis = Redis::start();
    let site = Site::on_redis(db, &redis.url()).await;
    let old = site.stock(1).await;
    site.insert("stock.counted", r#"{"org": "acme", "item": 1}"#)
        .await;
    site.insert("stock.forgotten", "{}").await;
    let summary = site.outbox.relay().run_once().await.unwrap();
    assert_eq!((summary.delivered, summary.dead), (0, 0));
    assert_eq!(site.backlog("cache").await.pending, 2);
    assert_eq!(site.stock(1).await, old);

    let newer = plumbing::builder::<newer::Cache, ()>(Providers::new(()));
    let newer = newer.redis(redis.url()).build().await.unwrap();
    let newer = Outbox::new(site.db.pool.clone(), newer.handle());
    let relay = newer.relay().unknown_event_grace(Duration::from_secs(1));
    let _relay = relay.start().await.unwrap();
    site.drained("cache").await;
    assert_ne!(site.stock(1).await, old);
    let dead = site.dead().await;
    assert_eq!(
        Vec::from_iter(dead.iter().map(|letter| &letter.name)),
        ["stock.forgotten"]
    );
}

async fn odd_columns_block_nothing<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let times: &[&str] = match site.db.backend {
        Backend::Postgres => &["infinity", "-infinity", "0001-01-01", "294276-01-01"],
        Backend::MariaDb => &["0000-00-00", "2027-00-01", "2027-02-00", "9999-12-31"],
        Backend::Sqlite => &["soon", "", "0001-01-01", "9999-12-31"],
    };
    let insert = async |column: &str, value: &str| {
        let event = r#"'stock.changed', '{"org": "acme", "item": 1}'"#;
        let lax = pick(&site.db, ["", "SET sql_mode = '';", ""]);
        let strict = pick(&site.db, ["", "; SET sql_mode = DEFAULT", ""]);
        let insert = format!(
            "{lax} INSERT INTO cache_outbox (type, payload, {column}) VALUES ({event}, '{value}') {strict}"
        );
        site.db.sql(&insert).await;
    };
    for time in times {
        insert("created_at", time).await;
    }
    insert("traceparent", "not a trace").await;
    let bad_ids = u64::from(site.db.backend != Backend::Postgres);
    if bad_ids > 0 {
        insert("id", "not a UUID").await;
    }
    assert_eq!(site.backlog("cache").await.pending, 5 + bad_ids);
    let summary = site.outbox.relay().run_once().await.unwrap();
    assert_eq!((summary.delivered, summary.dead), (5, bad_ids));
}

async fn text_that_is_not_utf8_blocks_nothing<DB: Db>(db: TestDb<DB>) {
    let site = Site::new(db).await;
    let old = site.stocks().await;
    let insert = r#"INSERT INTO cache_outbox (type, payload, tenant, correlation_id, aggregateid)
        SELECT 'stock.changed', column1, bad, bad, bad
        FROM (SELECT CAST(X'ff' AS TEXT) AS bad), (VALUES ('{"org": "acme", "item": 1}'), (CAST(X'ff' AS TEXT)))"#;
    let mut transaction = site.outbox.begin().await.unwrap();
    DB::run(&mut transaction, insert).await.unwrap();
    transaction.commit().await.unwrap();
    site.raise([2]).await;
    assert_eq!(site.backlog("cache").await.pending, 3);

    let summary = site.outbox.relay().run_once().await.unwrap();
    assert_eq!((summary.delivered, summary.dead), (2, 1));
    assert_ne!(site.stock(1).await, old[0]);
    assert_ne!(site.stock(2).await, old[1]);
    assert_eq!(site.dead().await[0].payload, "\u{fffd}");
}
