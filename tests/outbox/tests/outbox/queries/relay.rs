//! Who gets the rows of plans, and what a relay does with those that it cannot read.

use std::time::{Duration, SystemTime};

use cache_outbox::{DeadLetters, SinkName};
use cache_runtime::Notification;

use super::build::{NOTHING, Source};
use super::forum::{self, ROSTER, ROSTERS, rosters, unwatched_rosters};
use crate::support::{Database, Probe, options};

everywhere!(
    subscribers_and_sinks_get_only_declared_events,
    a_payload_that_cannot_be_read_clears_the_whole_key,
    a_stored_plan_that_was_edited_is_not_acted_on,
    a_plan_and_a_row_in_the_first_format_are_acted_on,
);
on_databases!(another_builds_guards_are_deleted_again_after_the_replica_lag: any_sqlite);

async fn subscribers_and_sinks_get_only_declared_events(db: Database) {
    forum::tables(&db).await;
    let source = Source::with(&db, &[ROSTER], "[events.ping]").await;
    let build = source.start(&db).await.warm(&ROSTERS).await;
    let (first, follower) = (Probe::new(), Probe::new());
    let relay = || {
        let after = options("follower").after(SinkName::cache(), Duration::ZERO);
        let relay = build.outbox.relay().sink(options("first"), first.clone());
        relay.sink(after, follower.clone()).run_once()
    };
    let mut subscription = build.cache.0.subscribe();
    db.sql("UPDATE users SET name = 'new'; INSERT INTO cache_outbox (type, payload) VALUES ('ping', '{}')").await;
    let summary = relay().await.unwrap();
    // The cache gets three users and the event, and each sink the event.
    assert_eq!((summary.delivered, summary.skipped), (6, 0));
    assert_eq!(build.reloaded(&ROSTERS).await, ROSTERS);
    let Some(Notification::Event(heard)) = subscription.recv().await else {
        panic!("no event");
    };
    assert!(heard.event.carried.is_empty());

    // A relay of version 0.1 queues every row for every sink.
    db.sql(
        "INSERT INTO cache_outbox_deliveries (seq, sink, due_ms, since_ms)
         SELECT MAX(seq), 'first', 1, 1 FROM cache_outbox_log WHERE type <> 'ping'",
    )
    .await;
    let summary = relay().await.unwrap();
    assert_eq!(
        (summary.delivered, summary.skipped, summary.postponed),
        (0, 1, 0)
    );
    let window = SystemTime::UNIX_EPOCH..SystemTime::now() + Duration::from_secs(60);
    let replayed = build
        .outbox
        .replay_window(window, Some(&"first".parse().unwrap()))
        .await;
    assert_eq!(replayed.unwrap(), 1);
}

async fn a_payload_that_cannot_be_read_clears_the_whole_key(db: Database) {
    let build = rosters(&db).await;
    let plan = db
        .sql(r#"SELECT fingerprint FROM cache_outbox_plans WHERE plan LIKE '{"table":"users"%'"#)
        .await;
    for payload in [
        "{}",
        "no JSON",
        r#"{"$v":2,"write":"insert","fields":[null]}"#,
        r#"{"write":"insert","fields":[]}"#,
        r#"{"write":"update","fields":[1]}"#,
        r#"{"write":"insert","fields":[{"hex":"00'' OR ''1"}]}"#,
        r#"{"write":"insert","fields":[1.5]}"#,
    ] {
        let raise = format!(
            "INSERT INTO cache_outbox (type, payload) VALUES ('cachesql:{}', '{payload}')",
            plan[0]
        );
        assert_eq!(build.cleared(&raise, &ROSTERS).await, ROSTERS, "{payload}");
    }
}

async fn a_stored_plan_that_was_edited_is_not_acted_on(db: Database) {
    let (redis, build) = unwatched_rosters(&db).await;
    let other = Source::new(&db, &[])
        .await
        .without_providers(&db.pool, &redis)
        .await;
    db.sql("UPDATE cache_outbox_plans SET plan = REPLACE(plan, 'user_id', 'site_id')")
        .await;
    db.sql("UPDATE users SET name = 'new' WHERE id = 3").await;
    let summary = other
        .relay()
        .unknown_event_grace(Duration::ZERO)
        .run_once()
        .await
        .unwrap();
    assert_eq!((summary.delivered, summary.dead), (0, 1));
    let dead = other.dead_letters(&DeadLetters::all(), 1).await.unwrap();
    assert!(
        dead[0].error.starts_with("the database has no plan "),
        "{dead:?}"
    );
    assert_eq!(build.reloaded(&ROSTERS).await, NOTHING);
}

async fn another_builds_guards_are_deleted_again_after_the_replica_lag(db: Database) {
    let (redis, build) = unwatched_rosters(&db).await;
    let other = Source::new(&db, &[]).await;
    let lag = Duration::from_secs(2);
    let other = other
        .start_with(&db.pool, |it| it.redis(redis.url()).replica_lag(lag))
        .await;
    other
        .cleared("DELETE FROM members WHERE site_id = 1", &[])
        .await;
    assert_eq!(build.reloaded(&ROSTERS).await, ["roster 1"]);
    // A shutdown waits for the repeat.
    other.cache.0.shutdown().await.unwrap();
    assert_eq!(build.reloaded(&ROSTERS).await, ["roster 1"]);
}

/// Every later version must read these texts, so do not change them.
async fn a_plan_and_a_row_in_the_first_format_are_acted_on(db: Database) {
    let (redis, build) = unwatched_rosters(&db).await;
    let plan = concat!(
        r#"{"table":"users","edges":[{"event":"e","key":"roster","leading_id":"site","tenant":"site","#,
        r#""edge":{"on_insert":true,"on_delete":true,"on_update":{"only":["id","name"]},"#,
        r#""lookup":[{"table":"members","on":[["id","user_id"]]}],"#,
        r#""ids":[{"id":"site","form":"int","cell":{"step":1,"column":"site_id","elements":false}}]}}]}"#,
    );
    let row = r#"{"write":"update","changed":"01","fields":["2"]}"#;
    let raise = format!(
        "INSERT INTO cache_outbox_plans VALUES ('01f3661441c4a09d', '{plan}', 0, '');
         INSERT INTO cache_outbox (type, payload) VALUES ('cachesql:01f3661441c4a09d', '{row}')"
    );
    let outbox = Source::new(&db, &[])
        .await
        .without_providers(&db.pool, &redis)
        .await;
    db.sql(&raise).await;
    outbox.relay().run_once().await.unwrap();
    assert_eq!(build.reloaded(&ROSTERS).await, ["roster 2"]);
}
