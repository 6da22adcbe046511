//! Meeting what a later release has written.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cache_outbox::{DeadLetters, Error, record};
use cache_outbox_tests::app::Cache;

use crate::support::{
    ACME, Database, Db, Probe, Site, changed, client, dialect, name, options, pick,
};

everywhere!(
    only_recording_goes_on_under_a_newer_layout,
    a_running_relay_changes_nothing_under_a_newer_layout,
    a_newer_payload_waits_and_is_then_kept,
    missing_tables_are_named,
);
on_databases!(the_layout_cannot_change_during_a_step: any_postgres, any_mariadb);

const UPGRADE: &str = "INSERT INTO cache_outbox_layout (version) VALUES (2)";

#[track_caller]
fn is_refused<T: std::fmt::Debug>(result: Result<T, Error>) {
    let error = result.unwrap_err();
    assert!(
        matches!(
            error,
            Error::Layout {
                found: 2,
                known: 1,
                ..
            }
        ),
        "{error}"
    );
}

async fn only_recording_goes_on_under_a_newer_layout(db: Database) {
    let site = Site::new(db).await;
    let (outbox, all) = (&site.outbox, DeadLetters::all());
    site.db.sql(UPGRADE).await;
    site.db.sql("DROP TABLE cache_outbox_seen").await;

    is_refused(outbox.install().await);
    is_refused(outbox.check().await);
    is_refused(outbox.relay().start().await);
    is_refused(
        outbox
            .relay()
            .sink(options("a"), Probe::new())
            .run_once()
            .await,
    );
    is_refused(outbox.status().await);
    is_refused(outbox.dead_letters(&all, 1).await);
    is_refused(outbox.replay_dead(&all).await);
    is_refused(outbox.discard_dead(&all).await);
    is_refused(
        outbox
            .replay_window(UNIX_EPOCH..SystemTime::now(), None)
            .await,
    );
    is_refused(outbox.remove_sink(&name("a")).await);
    let script = client(&site.db, &cache_outbox::sql::<Cache>(dialect(&site.db)));
    let error = String::from_utf8_lossy(&script.stderr);
    assert!(
        !script.status.success() && error.contains("has a newer layout"),
        "{error}"
    );
    let dropped = site.db.try_sql("SELECT 1 FROM cache_outbox_seen").await;
    assert!(dropped.is_err(), "a table of the older layout is back");

    let old = site.stock(1).await;
    let mut transaction = outbox.begin().await.unwrap();
    record(&mut transaction, changed(ACME, 1)).await.unwrap();
    transaction.commit().await.unwrap();
    assert_ne!(site.stock(1).await, old);
    assert_eq!(site.db.count("cache_outbox").await, 1);
}

async fn a_running_relay_changes_nothing_under_a_newer_layout(db: Database) {
    let (site, sink) = (Site::new(db).await, Probe::held());
    let relay = || site.outbox.relay().sink(options("search"), sink.clone());
    let running = relay().lease(Duration::from_secs(1)).start().await.unwrap();
    site.raise([1]).await;
    sink.called(1).await;
    site.db.sql(UPGRADE).await;
    site.raise([2]).await;
    sink.release();
    running.shutdown().await;
    let queued = site
        .db
        .count("cache_outbox_deliveries WHERE sink = 'search'")
        .await;
    assert_eq!((site.db.count("cache_outbox").await, queued), (1, 1));

    site.db
        .sql("DELETE FROM cache_outbox_layout WHERE version = 2")
        .await;
    let _relay = relay().start().await.unwrap();
    site.drained("search").await;
    assert!(sink.items()[1..].contains(&1) && sink.items().contains(&2));
}

async fn the_layout_cannot_change_during_a_step(db: Database) {
    let site = Site::new(db).await;
    site.raise([1]).await;
    let [stop_the_step, upgrade] = ["cache_outbox_log", "cache_outbox_layout"].map(|table| {
        let on_postgres = format!("BEGIN; LOCK TABLE {table} NOWAIT");
        let on_mariadb = format!("SET lock_wait_timeout = 1; LOCK TABLES {table} WRITE");
        pick(&site.db, [on_postgres, on_mariadb, String::new()])
    });
    let obstacle = site.db.session(&stop_the_step).await;
    let upgrading = async {
        site.db.blocked().await;
        let session = site.db.session("SELECT 1").await;
        let locked = sqlx::Any::run(&mut session.acquire().await.unwrap(), &upgrade).await;
        session.close().await;
        obstacle.close().await;
        locked
    };
    let (summary, locked) = tokio::join!(site.outbox.relay().run_once(), upgrading);
    let error = locked.unwrap_err().to_string().to_lowercase();
    assert!(error.contains("lock"), "{error}");
    assert_eq!(summary.unwrap().delivered, 1);
}

async fn a_newer_payload_waits_and_is_then_kept(db: Database) {
    let site = Site::new(db).await;
    let old = site.stocks().await;
    let payload = |version, item| format!(r#"{{"$v": {version}, "org": "acme", "item": {item}}}"#);
    for (version, item) in [("1", 1), ("2", 2), ("0", 3)] {
        site.insert("stock.changed", &payload(version, item)).await;
    }
    let summary = site.outbox.relay().run_once().await.unwrap();
    assert_eq!((summary.delivered, summary.dead), (1, 1));
    assert_eq!(site.backlog("cache").await.pending, 1);
    assert_ne!(site.stock(1).await, old[0]);
    assert_eq!(site.stocks().await[1..], old[1..]);

    let relay = site.outbox.relay().unknown_event_grace(Duration::ZERO);
    let _relay = relay.start().await.unwrap();
    site.drained("cache").await;
    let [newer, malformed] = site.dead().await.try_into().unwrap();
    assert_eq!(newer.payload, payload("2", 2));
    assert_eq!(
        newer.error,
        "the payload has version 2, and this build knows version 1"
    );
    assert!(malformed.error.contains("`$v` must be"), "{malformed:?}");
}

async fn missing_tables_are_named(db: Database) {
    let site = Site::new(db).await;
    let outbox = &site.outbox;
    let missing = |error| assert!(matches!(error, Error::NotInstalled(_)), "{error}");
    site.db.sql("DELETE FROM cache_outbox_layout").await;
    missing(outbox.status().await.unwrap_err());
    site.db
        .sql("DROP TABLE cache_outbox_layout; DROP TABLE cache_outbox")
        .await;
    missing(outbox.relay().start().await.unwrap_err());
    missing(outbox.begin().await.unwrap_err());
    let mut transaction = site.db.pool.begin().await.unwrap();
    missing(
        record(&mut transaction, changed(ACME, 1))
            .await
            .unwrap_err(),
    );
}
