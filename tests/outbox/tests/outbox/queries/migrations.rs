//! Writes go on while tables change under the triggers.

use super::build::{NOTHING, Source};
use super::forum::{self, ROSTER, ROSTERS, rosters, take};
use crate::support::{Database, apply_by_client, pick, run};
use crate::triggers::kit::is_mysql;

everywhere!(a_renamed_column_fails_no_write);
on_databases!(a_dropped_or_retyped_column_fails_no_write: any_postgres, any_mariadb);
on_databases!(a_warm_session_follows_changes_to_a_partitioned_table: any_postgres);
on_databases!(a_table_can_become_a_partition: any_postgres);
on_databases!(a_column_can_be_dropped_once_the_old_build_is_retired: any_sqlite);
on_databases!(a_schema_that_is_not_trusted_takes_writes: any_sqlite);

const WIDENED: &str = "NULL|{}";

async fn a_renamed_column_fails_no_write(db: Database) {
    let build = rosters(&db).await;
    let writes =
        "INSERT INTO members VALUES (1, 9); UPDATE members SET user_id = 8 WHERE user_id = 9;
        DELETE FROM members WHERE user_id = 8";
    let warm = db.session(writes).await;
    let before = take(&db).await;
    db.sql("ALTER TABLE members RENAME COLUMN site_id TO forum_id")
        .await;
    run(&warm, writes).await;
    // SQLite renames the column in the triggers too.
    let widened = [WIDENED; 3].map(str::to_owned).to_vec();
    assert_eq!(
        take(&db).await,
        pick(&db, [&widened, &widened, &before]).clone()
    );
    assert!(build.outbox.verify().await.is_err());
}

async fn a_dropped_or_retyped_column_fails_no_write(db: Database) {
    forum::tables(&db).await;
    let source = Source::new(&db, &[ROSTER]).await;
    apply_by_client(&db, &source.script);
    if is_mysql(&db) {
        source.start(&db).await.outbox.install().await.unwrap();
    }
    let warm = db
        .session("UPDATE members SET user_id = user_id + 10; UPDATE users SET name = 'a'")
        .await;
    take(&db).await;

    db.sql(pick(
        &db,
        [
            "ALTER TABLE members ALTER COLUMN site_id TYPE TEXT",
            "ALTER TABLE members MODIFY site_id TEXT",
            "",
        ],
    ))
    .await;
    run(&warm, "INSERT INTO members VALUES ('n/a', 1)").await;
    assert_eq!(
        take(&db).await,
        [r#"NULL|{"write":"insert","fields":[{}]}"#]
    );

    db.sql("ALTER TABLE users DROP COLUMN name").await;
    run(&warm, "UPDATE users SET bio = 'b' WHERE id = 1").await;
    assert_eq!(take(&db).await, [WIDENED]);
}

async fn a_warm_session_follows_changes_to_a_partitioned_table(db: Database) {
    db.sql(
        "CREATE TABLE t (part INT, site_id INT, n INT) PARTITION BY LIST (part);
         CREATE TABLE t1 PARTITION OF t DEFAULT; INSERT INTO t VALUES (1, 1, 0), (1, 2, 0)",
    )
    .await;
    let source = Source::new(
        &db,
        &[("all", &[], "select * from t where site_id = :site")],
    )
    .await;
    let build = source.start(&db).await.warm(&["all 1"]).await;
    let warm = db
        .session("UPDATE t SET n = 1 WHERE site_id = 1; UPDATE t SET n = n")
        .await;
    let raised = [r#"1|{"write":"update","changed":"","fields":[1]}"#];
    assert_eq!(take(&db).await, raised);

    db.sql("ALTER TABLE t ADD COLUMN later INT").await;
    run(&warm, "UPDATE t1 SET later = 1 WHERE site_id = 1").await;
    assert_eq!(take(&db).await, raised);

    db.sql("ALTER TABLE t ALTER COLUMN site_id TYPE BIGINT")
        .await;
    run(&warm, "UPDATE t SET n = 2 WHERE site_id = 1").await;
    assert_eq!(
        db.sql("SELECT tenant, payload FROM cache_outbox").await,
        raised
    );
    assert_eq!(build.cleared("SELECT 1", &["all 1"]).await, ["all 1"]);
}

async fn a_table_can_become_a_partition(db: Database) {
    let build = rosters(&db).await;
    db.sql(
        "ALTER TABLE members RENAME TO old_members;
         CREATE TABLE members (LIKE old_members INCLUDING ALL) PARTITION BY LIST (site_id);
         ALTER TABLE members ATTACH PARTITION old_members DEFAULT",
    )
    .await;
    assert!(build.outbox.verify().await.is_err());
    let build = build.warm(&ROSTERS).await;
    assert_eq!(build.drift().await, NOTHING);
    assert_eq!(
        build
            .cleared("INSERT INTO old_members VALUES (1, 3)", &ROSTERS)
            .await,
        ["roster 1"]
    );
    assert_eq!(
        build.cleared("TRUNCATE old_members", &ROSTERS).await,
        ROSTERS
    );
}

async fn a_column_can_be_dropped_once_the_old_build_is_retired(db: Database) {
    let _old = rosters(&db).await;
    let query = ROSTER.2.replace("u.name", "u.bio");
    let new = Source::new(&db, &[("roster", &[], &query)])
        .await
        .start(&db)
        .await;
    let migration = "ALTER TABLE users DROP COLUMN name";
    assert!(db.try_sql(migration).await.is_err());
    new.outbox.retire().await.unwrap();
    db.sql(migration).await;
    let new = new.warm(&ROSTERS).await;
    assert_eq!(
        new.cleared("UPDATE users SET bio = 'b' WHERE id = 2", &ROSTERS)
            .await,
        ["roster 2"]
    );
}

async fn a_schema_that_is_not_trusted_takes_writes(db: Database) {
    db.sql("CREATE TABLE t (l TEXT)").await;
    let source = Source::new(
        &db,
        &[(
            "count",
            &["label"],
            "select count(*) from t where l = :label",
        )],
    )
    .await;
    let entries = ["count a", "count b"];
    let build = source.start(&db).await.warm(&entries).await;
    apply_by_client(
        &db,
        "PRAGMA trusted_schema = OFF; INSERT INTO t VALUES ('a');",
    );
    assert_eq!(build.cleared("SELECT 1", &entries).await, ["count a"]);
}
