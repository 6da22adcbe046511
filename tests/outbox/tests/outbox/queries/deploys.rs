//! Two builds whose queries differ, on one database and one Redis.

use cache_harness::Redis;

use super::build::{Build, NOTHING, Source};
use super::forum::{self, ROSTER, ROSTERS};
use crate::support::{Database, Db, triggers};

everywhere!(
    both_builds_stay_fresh_whichever_installs_or_relays_last,
    a_commit_clears_the_other_builds_entries,
    a_rollback_meets_no_entries_from_before_its_triggers_were_dropped,
    a_build_that_has_been_idle_clears_its_keys,
    a_restart_changes_and_clears_nothing,
    the_clearing_outlives_a_process_that_could_not_reach_redis,
    declared_triggers_and_derived_ones_leave_each_other_alone,
);

/// The new build's `roster` reads another column, and its `bios` is a key that the old one lacks.
async fn sources(db: &Database) -> [Source; 2] {
    forum::tables(db).await;
    let bios = ROSTER.2.replace("u.name", "u.bio");
    let new = [("roster", &[][..], bios.as_str()), ("bios", &[], &bios)];
    [
        Source::new(db, &[ROSTER]).await,
        Source::new(db, &new).await,
    ]
}

const NEW: [&str; 4] = ["roster 1", "roster 2", "bios 1", "bios 2"];

async fn both(db: &Database, redis: &Redis, [old, new]: &[Source; 2]) -> [Build; 2] {
    let old = old.start_on(db, redis).await.warm(&ROSTERS).await;
    let new = new.start_on(db, redis).await.warm(&NEW).await;
    old.reloaded(&ROSTERS).await;
    [old, new]
}

/// Moves the last use of every plan into the past.
async fn idle_for(db: &Database, minutes: u64) {
    db.sql(&format!(
        "UPDATE cache_outbox_plans SET used_ms = used_ms - {minutes} * 60000"
    ))
    .await;
}

async fn both_builds_stay_fresh_whichever_installs_or_relays_last(db: Database) {
    let (redis, sources) = (Redis::start(), sources(&db).await);
    let [old, new] = both(&db, &redis, &sources).await;
    let no_queries = Source::new(&db, &[])
        .await
        .without_providers(&db.pool, &redis)
        .await;
    let (all, installed) = ([&old.outbox, &new.outbox, &no_queries], triggers(&db).await);
    for (round, (installs, relays)) in all
        .iter()
        .flat_map(|it| all.map(|other| (it, other)))
        .enumerate()
    {
        installs.install().await.unwrap();
        assert_eq!(triggers(&db).await, installed);
        db.sql(&format!("UPDATE users SET name = '{round}' WHERE id = 1; UPDATE users SET bio = '{round}' WHERE id = 2")).await;
        let summary = relays.relay().run_once().await.unwrap();
        assert_eq!((summary.delivered, summary.postponed), (2, 0));
        // The two `roster`s share their guards, so each loses what the other does.
        assert_eq!(old.reloaded(&ROSTERS).await, ROSTERS);
        assert_eq!(new.reloaded(&NEW).await, ["roster 1", "roster 2", "bios 2"]);
    }
    assert_eq!([old.drift().await, new.drift().await], [NOTHING; 2]);
}

async fn a_commit_clears_the_other_builds_entries(db: Database) {
    let (redis, sources) = (Redis::start(), sources(&db).await);
    let [old, new] = both(&db, &redis, &sources).await;
    let mut transaction = old.outbox.begin().await.unwrap();
    sqlx::Any::run(
        &mut transaction,
        "UPDATE users SET bio = 'new' WHERE id = 1",
    )
    .await
    .unwrap();
    transaction.commit().await.unwrap();
    assert_eq!(new.reloaded(&NEW).await, ["roster 1", "bios 1"]);
}

async fn a_rollback_meets_no_entries_from_before_its_triggers_were_dropped(db: Database) {
    for is_explicit in [false, true] {
        let db = db.another().await;
        let (redis, sources) = (Redis::start(), sources(&db).await);
        let [old, new] = both(&db, &redis, &sources).await;
        old.cache.0.shutdown().await.unwrap();
        let before = triggers(&db).await.len();
        idle_for(&db, if is_explicit { 0 } else { 55 }).await;
        let installer = sources[1].without_providers(&db.pool, &redis).await;
        installer.install().await.unwrap();
        assert_eq!(triggers(&db).await.len(), before);
        if is_explicit {
            installer.retire().await.unwrap();
        } else {
            idle_for(&db, 6).await;
            installer.install().await.unwrap();
        }
        assert_eq!(triggers(&db).await.len() * 2, before);
        new.relay().await;

        // The old build's entry is in Redis, and no trigger sees the write that makes it stale.
        let cached = sources[0].start_on(&db, &redis).await;
        cached.trust();
        cached.reloaded(&ROSTERS).await;
        let write = format!("UPDATE users SET name = '{is_explicit}'");
        assert_eq!(new.cleared(&write, &[]).await, NOTHING);
        assert!(!cached.read("roster 1").await.1);

        let back = sources[0].start_on(&db, &redis).await;
        back.outbox.install().await.unwrap();
        assert_eq!(back.reloaded(&ROSTERS).await, ROSTERS);
    }
}

async fn a_build_that_has_been_idle_clears_its_keys(db: Database) {
    let (redis, [source, _]) = (Redis::start(), sources(&db).await);
    let first = source.start_on(&db, &redis).await.warm(&ROSTERS).await;
    first.cache.0.shutdown().await.unwrap();
    // A relay that knows no plans has made dead letters of the rows.
    db.sql("UPDATE users SET name = 'new'; DELETE FROM cache_outbox")
        .await;
    idle_for(&db, 3).await;
    let second = source.start_on(&db, &redis).await;
    second.outbox.verify().await.unwrap();
    assert_eq!(second.reloaded(&ROSTERS).await, ROSTERS);
    assert_eq!(second.reloaded(&ROSTERS).await, NOTHING);
}

async fn a_restart_changes_and_clears_nothing(db: Database) {
    let (redis, [source, _]) = (Redis::start(), sources(&db).await);
    let first = source.start_on(&db, &redis).await.warm(&ROSTERS).await;
    idle_for(&db, 1).await;
    first.outbox.verify().await.unwrap();
    // That has marked the plans as used, or this would be a gap of over two minutes.
    db.sql("UPDATE cache_outbox_plans SET used_ms = used_ms - 70000")
        .await;
    let second = source.start_on(&db, &redis).await;
    second.outbox.install().await.unwrap();
    assert_eq!(db.count("cache_outbox").await, 0);
    assert_eq!(second.reloaded(&ROSTERS).await, NOTHING);
}

async fn the_clearing_outlives_a_process_that_could_not_reach_redis(db: Database) {
    let (redis, [source, _]) = (Redis::start(), sources(&db).await);
    let reader = source.unwatched(&db, &redis, &ROSTERS).await;
    // What it flushes never reaches Redis.
    source.start(&db).await.outbox.install().await.unwrap();
    assert_eq!(reader.reloaded(&ROSTERS).await, NOTHING);
    assert_eq!(reader.cleared("SELECT 1", &ROSTERS).await, ROSTERS);
}

/// Version 0.1 takes every trigger that starts with `cachegraph_` for its own, and knows layout 1.
async fn declared_triggers_and_derived_ones_leave_each_other_alone(db: Database) {
    forum::tables(&db).await;
    let declared = "[events.joined]\nids = ['site']\n[tables.likes]\ncolumns = { site = 'topic_id' }\nchanges = 'joined'";
    let source = Source::with(&db, &[ROSTER], declared).await;
    let build = source.start(&db).await.warm(&ROSTERS).await;
    let (declared, derived): (Vec<_>, Vec<_>) =
        (triggers(&db).await.into_iter()).partition(|name| name.starts_with("cachegraph_"));
    assert_eq!(declared.len() * 2, derived.len());

    let without = Source::new(&db, &[]).await;
    crate::support::apply_by_client(&db, &without.script);
    without.start(&db).await.outbox.install().await.unwrap();
    assert_eq!(triggers(&db).await, derived);
    assert_eq!(
        db.sql("SELECT version FROM cache_outbox_layout").await,
        ["1"]
    );
    assert_eq!(
        build
            .cleared("DELETE FROM members WHERE site_id = 1", &ROSTERS)
            .await,
        ["roster 1"]
    );
}
