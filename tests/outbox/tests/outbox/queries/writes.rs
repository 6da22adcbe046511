//! What each write raises, and what that clears.

use super::build::{NOTHING, Source};
use super::forum::{self, ENTRIES, QUERIES, ROSTERS, forum, rosters, take};
use crate::support::{Database, Db, apply_by_client, pick};

everywhere!(
    a_write_clears_only_the_entries_that_it_concerns,
    a_trigger_records_its_own_row_and_which_columns_changed,
    null_clears_nothing,
    the_script_does_what_install_does,
    a_commit_runs_the_lookups_without_a_relay,
    a_query_of_every_column_sees_one_that_is_added_later,
    a_backfill_clears_the_keys_that_read_the_table,
);
on_databases!(truncate_clears_whole_keys: any_postgres);
on_databases!(a_statement_raises_each_distinct_row_once: any_postgres);

const WRITES: [(&str, &[&str]); 9] = [
    ("UPDATE users SET name = 'Ada' WHERE id = 1", &["roster 1"]),
    ("UPDATE users SET bio = 'new' WHERE id = 2", &["fans 2 2"]),
    (
        "UPDATE users SET name = 'nobody', bio = 'x' WHERE id = 3",
        &[],
    ),
    (
        "UPDATE topics SET title = 'first' WHERE id = 1",
        &["title 1 1"],
    ),
    (
        "INSERT INTO likes VALUES (1, 2)",
        &["liked 1 2", "fans 1 1"],
    ),
    (
        "UPDATE members SET site_id = 2 WHERE user_id = 1",
        &["roster 1", "roster 2"],
    ),
    (
        "DELETE FROM likes WHERE topic_id = 2",
        &["liked 2 2", "fans 2 2"],
    ),
    ("DELETE FROM members WHERE user_id = 2", &["roster 2"]),
    ("DELETE FROM users WHERE id = 1", &["roster 2", "fans 1 1"]),
];

async fn a_write_clears_only_the_entries_that_it_concerns(db: Database) {
    let build = forum(&db).await;
    assert_eq!(build.drift().await, NOTHING);
    for (write, cleared) in WRITES {
        assert_eq!(build.cleared(write, &ENTRIES).await, cleared, "{write}");
    }
}

async fn a_trigger_records_its_own_row_and_which_columns_changed(db: Database) {
    let _build = rosters(&db).await;
    db.sql("UPDATE users SET last_seen = 5; UPDATE users SET name = name")
        .await;
    assert_eq!(take(&db).await, NOTHING);

    db.sql("UPDATE users SET name = 'ADA' WHERE id = 1").await;
    let id = pick(&db, [r#""1""#, r#""1""#, "1"]);
    let renamed = format!(r#"NULL|{{"write":"update","changed":"01","fields":[{id}]}}"#);
    assert_eq!(take(&db).await, [renamed]);

    db.sql("UPDATE members SET site_id = 7 WHERE user_id = 1")
        .await;
    let moved = [1, 7]
        .map(|site| format!(r#"{site}|{{"write":"update","changed":"10","fields":[{site}]}}"#));
    assert_eq!(take(&db).await, moved);
}

async fn null_clears_nothing(db: Database) {
    let build = forum(&db).await;
    let write = "INSERT INTO members VALUES (NULL, 1); INSERT INTO likes VALUES (NULL, 1)";
    assert_eq!(build.cleared(write, &ENTRIES).await, NOTHING);
    // One of the user's memberships now leads to no site.
    let write = "UPDATE users SET name = 'Ada' WHERE id = 1";
    assert_eq!(build.cleared(write, &ENTRIES).await, ["roster 1"]);
}

async fn the_script_does_what_install_does(db: Database) {
    forum::tables(&db).await;
    let source = Source::new(&db, &QUERIES).await;
    apply_by_client(&db, &source.script);
    apply_by_client(&db, &source.script);
    let build = source.start(&db).await;
    assert_eq!(build.drift().await, NOTHING);
    build.outbox.verify().await.unwrap();
    build.relay().await;
    build.reloaded(&ENTRIES).await;
    for (write, cleared) in WRITES {
        assert_eq!(build.cleared(write, &ENTRIES).await, cleared, "{write}");
    }
}

async fn a_commit_runs_the_lookups_without_a_relay(db: Database) {
    let build = forum(&db).await;
    for (write, cleared) in WRITES {
        let mut transaction = build.outbox.begin().await.unwrap();
        sqlx::Any::run(&mut transaction, write).await.unwrap();
        transaction.commit().await.unwrap();
        assert_eq!(build.reloaded(&ENTRIES).await, cleared, "{write}");
    }
}

async fn a_query_of_every_column_sees_one_that_is_added_later(db: Database) {
    forum::tables(&db).await;
    let source = Source::new(
        &db,
        &[("all", &[], "select * from topics where site_id = :site")],
    )
    .await;
    let entries = ["all 1", "all 2"];
    let build = source.start(&db).await.warm(&entries).await;
    db.sql("ALTER TABLE topics ADD COLUMN views BIGINT").await;
    assert_eq!(build.drift().await, NOTHING);
    let write = "UPDATE topics SET views = 1 WHERE id = 1";
    assert_eq!(build.cleared(write, &entries[..1]).await, ["all 1"]);
    assert!(!build.read("all 2").await.1);
}

async fn a_backfill_clears_the_keys_that_read_the_table(db: Database) {
    let build = forum(&db).await;
    assert_eq!(build.outbox.backfill("members", |_| {}).await.unwrap(), 1);
    build.relay().await;
    assert_eq!(build.reloaded(&ENTRIES).await, ROSTERS);
}

async fn truncate_clears_whole_keys(db: Database) {
    let build = forum(&db).await;
    assert_eq!(
        build.cleared("TRUNCATE likes", &ENTRIES).await,
        ENTRIES[5..]
    );
}

async fn a_statement_raises_each_distinct_row_once(db: Database) {
    let _build = rosters(&db).await;
    db.sql("INSERT INTO members SELECT n % 2, n FROM generate_series(1, 1000) n")
        .await;
    assert_eq!(take(&db).await.len(), 2);
}
