//! Ways to look ids up that seem right and are not. Each test has the order of events that shows it.

use super::build::{NOTHING, Source};
use super::forum::{self, ENTRIES, ROSTER, ROSTERS, forum, rosters, warm_rosters};
use crate::support::{Database, Db, pick};

everywhere!(
    rows_that_go_together_need_not_find_each_other,
    a_lookup_sees_a_link_that_is_newer_than_the_last_lookup,
    a_cascade_is_covered,
    a_deleted_row_is_not_read_again,
);
on_databases!(a_cascade_into_a_generated_column_is_covered: any_mariadb);
// SQLite has one writer at a time.
on_databases!(a_lookup_sees_a_link_that_commits_after_the_write: any_postgres, any_mariadb);

/// With a path for each id, the like would look for its site and the topic for its viewers.
async fn rows_that_go_together_need_not_find_each_other(db: Database) {
    let build = forum(&db).await;
    let write =
        "BEGIN; DELETE FROM likes WHERE topic_id = 1; DELETE FROM topics WHERE id = 1; COMMIT";
    let cleared = build.cleared(write, &ENTRIES).await;
    assert_eq!(cleared, ["title 1 1", "liked 1 1", "liked 1 2", "fans 1 1"]);
}

/// A lookup inside the trigger would find no membership, and the membership's event comes too early.
async fn a_lookup_sees_a_link_that_commits_after_the_write(db: Database) {
    let build = rosters(&db).await;
    for (user, by_relay) in [(3, true), (2, false)] {
        let mut renaming = build.outbox.begin().await.unwrap();
        let rename = format!("UPDATE users SET name = 'renamed' WHERE id = {user}");
        sqlx::Any::run(&mut renaming, &rename).await.unwrap();

        let join = format!("INSERT INTO members VALUES (1, {user})");
        assert_eq!(build.cleared(&join, &ROSTERS).await, ["roster 1"]);
        if by_relay {
            sqlx::Any::run(&mut renaming, "COMMIT").await.unwrap();
            drop(renaming);
            build.relay().await;
        } else {
            renaming.commit().await.unwrap();
        }
        assert!(build.reloaded(&ROSTERS).await.contains(&"roster 1"));
    }
}

/// A replica, or a snapshot that is kept between batches, would not have the link yet.
async fn a_lookup_sees_a_link_that_is_newer_than_the_last_lookup(db: Database) {
    forum::tables(&db).await;
    let snapshots = pick(
        &db,
        [
            "SET default_transaction_isolation = 'repeatable read'",
            "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ",
            "SELECT 1",
        ],
    );
    let pool = db.session(snapshots).await;
    let source = Source::new(&db, &[ROSTER]).await;
    let build = source.start_with(&pool, |it| it).await.warm(&ROSTERS).await;
    let rename = |name| format!("UPDATE users SET name = '{name}' WHERE id = 3");
    assert_eq!(build.cleared(&rename("first"), &ROSTERS).await, NOTHING);
    assert_eq!(
        build
            .cleared("INSERT INTO members VALUES (1, 3)", &ROSTERS)
            .await,
        ["roster 1"]
    );
    assert_eq!(
        build.cleared(&rename("second"), &ROSTERS).await,
        ["roster 1"]
    );
}

/// On MySQL the membership goes without an event, and then the user's lookup finds nothing.
async fn a_cascade_is_covered(db: Database) {
    db.sql(
        "CREATE TABLE users (id BIGINT PRIMARY KEY, name VARCHAR(50));
         CREATE TABLE members (site_id BIGINT, user_id BIGINT,
           FOREIGN KEY (user_id) REFERENCES users (id) ON DELETE CASCADE);
         INSERT INTO users VALUES (1, 'ada'), (2, 'bob'); INSERT INTO members VALUES (1, 1), (2, 2)",
    )
    .await;
    let build = warm_rosters(&db).await;
    let cleared = build
        .cleared("DELETE FROM users WHERE id = 1", &ROSTERS)
        .await;
    assert_eq!(cleared, pick(&db, [&ROSTERS[..1], &ROSTERS, &ROSTERS[..1]]));
}

/// The query does not name the column that the foreign key changes.
async fn a_cascade_into_a_generated_column_is_covered(db: Database) {
    db.sql(
        "CREATE TABLE users (id BIGINT PRIMARY KEY);
         CREATE TABLE members (site_id BIGINT, user_id BIGINT, badge BIGINT AS (user_id + 100),
           FOREIGN KEY (user_id) REFERENCES users (id) ON UPDATE CASCADE);
         INSERT INTO users VALUES (1); INSERT INTO members (site_id, user_id) VALUES (1, 1)",
    )
    .await;
    let sql = "select badge from members where site_id = :site";
    let source = Source::new(&db, &[("badges", &[], sql)]).await;
    let entries = ["badges 1"];
    let build = source.start(&db).await.warm(&entries).await;
    let cleared = build.cleared("UPDATE users SET id = 2", &entries).await;
    assert_eq!(cleared, entries);
}

/// Neither the deleted user nor the moved like is there to be joined from.
async fn a_deleted_row_is_not_read_again(db: Database) {
    let build = forum(&db).await;
    let cleared = build
        .cleared("DELETE FROM users WHERE id = 1", &ENTRIES)
        .await;
    assert_eq!(cleared, ["roster 1", "fans 1 1"]);
    let cleared = build
        .cleared("UPDATE likes SET topic_id = 9 WHERE user_id = 2", &ENTRIES)
        .await;
    assert_eq!(cleared, ["liked 2 2", "fans 2 2"]);
}
