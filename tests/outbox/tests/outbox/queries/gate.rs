//! A key with `sql` is cached only while its triggers and assumptions are in order.

use cache_harness::{Logs, Redis, eventually_async};
use cache_outbox::{Drift, Error, Outbox};
use cache_runtime::testing::TestStore;

use super::build::{NOTHING, Source};
use super::forum::{self, ENTRIES, QUERIES, ROSTER, ROSTERS, forum, rosters};
use crate::support::{Database, apply_by_client, pick, triggers};

everywhere!(
    nothing_is_served_or_kept_until_the_triggers_have_been_seen,
    a_lost_trigger_turns_off_only_its_keys,
    a_false_assumption_fails_install_and_turns_its_key_off,
    the_task_turns_a_key_off_and_on_by_itself,
);
on_databases!(a_trigger_that_was_disabled_between_two_looks_clears_its_keys: any_postgres);
on_databases!(queries_for_another_database_are_refused: any_postgres);
on_databases!(
    a_view_whose_columns_are_renamed_turns_its_key_off,
    a_key_that_is_off_warns_once,
    the_test_store_needs_no_gate,
    every_database_of_a_cache_must_be_in_order,
    a_closed_pool_turns_the_keys_off,
    the_task_does_not_keep_the_cache_alive: any_sqlite
);

const DERIVED: &str = "[keys.size]\nscope = 'site'\ntier = 'long'\ntype = 'u8'\nfrom = ['roster']";

/// Drops the trigger for inserts into `members`.
async fn drop_trigger(db: &Database) {
    let plan = db
        .sql(r#"SELECT fingerprint FROM cache_outbox_plans WHERE plan LIKE '{"table":"members"%'"#)
        .await;
    let on = pick(db, [" ON members", "", ""]);
    db.sql(&format!("DROP TRIGGER cachesql_{}_insert{on}", plan[0]))
        .await;
}

async fn nothing_is_served_or_kept_until_the_triggers_have_been_seen(db: Database) {
    let redis = Redis::start();
    forum::tables(&db).await;
    let source = Source::with(&db, &[ROSTER], DERIVED).await;
    let (entries, build) = (["roster 1", "size 1"], source.start_on(&db, &redis).await);
    assert!(matches!(
        build.outbox.verify().await,
        Err(Error::Drift(Drift::NoOutbox))
    ));
    for _ in 0..2 {
        assert_eq!(build.reloaded(&entries).await, entries);
    }
    assert!(!build.holds("roster 1") && !build.holds("size 1"));
    assert_eq!(redis.query::<Vec<String>>(&["KEYS", "*site*"]), NOTHING);

    apply_by_client(&db, &source.script);
    build.relay().await;
    build.reloaded(&entries).await;
    assert_eq!(build.reloaded(&entries).await, NOTHING);

    // Another process does not take what this one has stored, until it has looked for itself.
    let other = source.start_on(&db, &redis).await;
    assert_eq!(other.reloaded(&entries).await, entries);
    other.outbox.verify().await.unwrap();
    assert_eq!(other.reloaded(&entries).await, NOTHING);
}

async fn a_lost_trigger_turns_off_only_its_keys(db: Database) {
    let build = forum(&db).await;
    drop_trigger(&db).await;
    db.sql("INSERT INTO members VALUES (1, 3)").await;
    let error = build.outbox.verify().await.unwrap_err().to_string();
    assert!(
        error.ends_with("_insert` on `members` is missing"),
        "{error}"
    );
    assert!(!build.holds("roster 1") && build.holds("title 1 1"));
    for _ in 0..2 {
        assert_eq!(build.reloaded(&ENTRIES).await, ROSTERS);
    }

    // A process that starts now says why.
    let logs = Logs::capture_at(tracing::Level::WARN);
    Source::new(&db, &QUERIES)
        .await
        .start(&db)
        .await
        .relay()
        .await;
    assert!(logs.has_line(&["is not cached", r#"key="roster""#, "is missing"]));

    build.outbox.install().await.unwrap();
    assert_eq!(build.reloaded(&ENTRIES).await, ROSTERS);
    assert_eq!(build.reloaded(&ENTRIES).await, NOTHING);
}

async fn a_false_assumption_fails_install_and_turns_its_key_off(db: Database) {
    forum::tables(&db).await;
    db.sql("CREATE VIEW named AS SELECT id, site_id, title FROM topics WHERE title <> ''")
        .await;
    let named = (
        "named",
        &[][..],
        "select title from named where site_id = :site",
    );
    let source = Source::new(&db, &[ROSTER, named]).await;
    let entries = ["named 1", "roster 1"];
    let build = source.start(&db).await.warm(&entries).await;
    db.sql(
        "DROP VIEW named; CREATE VIEW named AS SELECT id, site_id, title FROM topics WHERE id > 1",
    )
    .await;

    let expected = "the build of the key `named` assumed that the view `named` has the text and columns in \
        cache.catalog.toml, which is not so; run `cachegraph prepare` and build again";
    assert_eq!(build.drift().await, [expected]);
    assert_eq!(
        build.outbox.verify().await.unwrap_err().to_string(),
        expected
    );
    for _ in 0..2 {
        assert_eq!(build.reloaded(&entries).await, ["named 1"]);
    }
    Source::new(&db, &[])
        .await
        .start(&db)
        .await
        .outbox
        .retire()
        .await
        .unwrap();
    assert_eq!(
        build.outbox.install().await.unwrap_err().to_string(),
        expected
    );
    assert_eq!(triggers(&db).await, NOTHING);
}

async fn a_view_whose_columns_are_renamed_turns_its_key_off(db: Database) {
    forum::tables(&db).await;
    let view = |columns| format!("CREATE VIEW v ({columns}) AS SELECT id, site_id FROM topics");
    db.sql(&view("a, b")).await;
    let source = Source::new(&db, &[("v", &[], "select a from v where b = :site")]).await;
    let build = source.start(&db).await.warm(&["v 1"]).await;
    db.sql(&format!("DROP VIEW v; {}", view("b, a"))).await;
    let error = build.outbox.verify().await.unwrap_err().to_string();
    assert!(error.contains("the view `v`"), "{error}");
    assert!(!build.is_cached("v 1").await);
}

async fn the_task_turns_a_key_off_and_on_by_itself(db: Database) {
    forum::tables(&db).await;
    let source = Source::new(&db, &[ROSTER]).await;
    let build = source.start(&db).await.warm(&ROSTERS).await;
    drop_trigger(&db).await;
    eventually_async("the key to be turned off", async || {
        !build.is_cached("roster 1").await
    })
    .await;
    apply_by_client(&db, &source.script);
    eventually_async("the key to be turned on", async || {
        build.is_cached("roster 1").await
    })
    .await;
}

async fn a_trigger_that_was_disabled_between_two_looks_clears_its_keys(db: Database) {
    let build = forum(&db).await;
    let load = "ALTER TABLE members DISABLE TRIGGER ALL; INSERT INTO members VALUES (1, 3);
        ALTER TABLE members ENABLE TRIGGER ALL";
    assert_eq!(build.cleared(load, &ENTRIES).await, ROSTERS);
    db.sql("VACUUM (FREEZE, ANALYZE)").await;
    assert_eq!(build.cleared("SELECT 1", &ENTRIES).await, NOTHING);
}

async fn queries_for_another_database_are_refused(db: Database) {
    let sqlite = Database::any_sqlite().await;
    forum::tables(&sqlite).await;
    forum::tables(&db).await;
    let build = Source::new(&sqlite, &QUERIES).await.start(&db).await;
    let expected = "the schema's queries are for SQLite, and this is another kind of database";
    assert_eq!(
        build.outbox.install().await.unwrap_err().to_string(),
        expected
    );
    assert!(!build.is_cached("roster 1").await);
}

async fn a_key_that_is_off_warns_once(db: Database) {
    forum::tables(&db).await;
    let build = Source::new(&db, &[ROSTER]).await.start(&db).await;
    let logs = Logs::capture_at(tracing::Level::WARN);
    build.reloaded(&["roster 1", "roster 2", "roster 1"]).await;
    assert_eq!(logs.count("Outbox::install"), 1);
    assert!(logs.has_line(&["Outbox::install", r#"key="roster""#]));
}

async fn the_test_store_needs_no_gate(db: Database) {
    forum::tables(&db).await;
    let (source, store) = (Source::new(&db, &[ROSTER]).await, TestStore::new());
    let build = source
        .start_with(&db.pool, |it| it.test_store(&store))
        .await;
    assert!(build.is_cached("roster 1").await);
}

async fn every_database_of_a_cache_must_be_in_order(db: Database) {
    let (build, shard) = (rosters(&db).await, db.another().await);
    forum::tables(&shard).await;
    let outbox = Outbox::new(shard.pool.clone(), &build.cache.0);
    assert!(outbox.verify().await.is_err());
    build.outbox.verify().await.unwrap();
    assert!(!build.is_cached("roster 1").await);
    outbox.install().await.unwrap();
    assert!(build.is_cached("roster 1").await);
}

async fn a_closed_pool_turns_the_keys_off(db: Database) {
    forum::tables(&db).await;
    let build = Source::new(&db, &[ROSTER]).await.start(&db).await;
    let pool = db.session("SELECT 1").await;
    Outbox::new(pool.clone(), &build.cache.0)
        .install()
        .await
        .unwrap();
    assert!(build.is_cached("roster 1").await);
    pool.close().await;
    eventually_async("the key to be turned off", async || {
        !build.is_cached("roster 1").await
    })
    .await;
}

async fn the_task_does_not_keep_the_cache_alive(db: Database) {
    let build = rosters(&db).await;
    let mut subscription = build.cache.0.subscribe();
    drop(build);
    let ended = tokio::time::timeout(cache_harness::DEADLINE, subscription.recv()).await;
    assert!(ended.unwrap().is_none());
}
