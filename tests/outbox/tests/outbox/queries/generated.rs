//! Generated columns. Only PostgreSQL 18 and later have virtual ones, which triggers read as NULL.

use super::build::{NOTHING, Source};
use crate::support::{Database, generated_kind};

everywhere!(a_write_behind_a_generated_column_clears_its_entries);
on_databases!(a_column_that_becomes_generated_is_never_stale: any_postgres);
on_databases!(a_column_that_changes_by_itself_must_be_accepted: any_mariadb);

async fn a_write_behind_a_generated_column_clears_its_entries(db: Database) {
    let kind = generated_kind(&db).await;
    db.sql(&format!(
        "CREATE TABLE users (site_id INT, n INT, next INT GENERATED ALWAYS AS (n + 1) {kind});
         CREATE TABLE topics (site_id INT, author INT);
         INSERT INTO users (site_id, n) VALUES (1, 1); INSERT INTO topics VALUES (1, 3)"
    ))
    .await;
    let joined = "select u.site_id from topics t join users u on u.next = t.author
        where t.site_id = :site";
    let queries = [
        (
            "shown",
            &[][..],
            "select next from users where site_id = :site",
        ),
        ("whole", &[], "select * from users where site_id = :site"),
        ("bound", &[], "select site_id from users where next = :site"),
        ("joined", &[], joined),
    ];
    let entries = ["shown 1", "whole 1", "bound 2", "bound 3", "joined 1"];
    let source = Source::new(&db, &queries).await;
    let build = source.start(&db).await.warm(&entries).await;
    for write in ["UPDATE users SET n = 2", "UPDATE users SET n = 1"] {
        assert_eq!(build.cleared(write, &entries).await, entries);
    }
}

async fn a_column_that_becomes_generated_is_never_stale(db: Database) {
    db.sql("CREATE TABLE users (site_id INT, n INT, next INT); INSERT INTO users VALUES (1, 1, 2)")
        .await;
    let query = (
        "shown",
        &[][..],
        "select next from users where site_id = :site",
    );
    let source = Source::new(&db, &[query]).await;
    let build = source.start(&db).await.warm(&["shown 1"]).await;
    let kind = generated_kind(&db).await;
    db.sql(&format!(
        "ALTER TABLE users DROP next, ADD next INT GENERATED ALWAYS AS (n + 1) {kind}"
    ))
    .await;
    assert_eq!(build.outbox.verify().await.is_err(), kind == "VIRTUAL");
    let cleared = build.cleared("UPDATE users SET n = 2", &["shown 1"]).await;
    assert_eq!(cleared, ["shown 1"]);
}

async fn a_column_that_changes_by_itself_must_be_accepted(db: Database) {
    let create = |age: &str| {
        format!(
            "DROP TABLE IF EXISTS users; CREATE TABLE users (site_id INT, born DATE, age INT AS ({age}),
               is_adult INT AS (age > 17), note TEXT AS (CONCAT('now() @', UNIX_TIMESTAMP(born))))"
        )
    };
    let by_time = create("TIMESTAMPDIFF(YEAR, born, CURRENT_DATE)");
    if cache_harness::MariaDb::is_mysql() {
        let error = db.try_sql(&by_time).await.unwrap_err().to_string();
        return assert!(error.contains("disallowed function"), "{error}");
    }
    let query = |name, sql| (name, &[][..], sql);
    let steady = query("steady", "select note from users where site_id = :site");
    let changing = [
        query("k", "select age from users where site_id = :site"),
        query(
            "k",
            "select 1 from users where is_adult and site_id = :site",
        ),
        query("k", "select * from users where site_id = :site"),
    ];
    for changing in changing {
        db.sql(&create("YEAR(born)")).await;
        let unaware = Source::new(&db, &[steady, changing]).await;
        db.sql(&by_time).await;
        let drift = unaware.start(&db).await.drift().await;
        let names = |key| drift.iter().any(|it| it.contains(&format!("key `{key}`")));
        assert!(names("k") && !names("steady"), "{changing:?} {drift:?}");

        let aware = Source::with(&db, &[steady, changing], "unseen = 'birthdays'").await;
        let build = aware.start(&db).await.warm(&["k 1"]).await;
        assert_eq!(build.drift().await, NOTHING);
    }
}
