//! Which writes raise which events.

use serde_json::json;

use super::kit::*;
use crate::support::{Backend, Db};

everywhere!(
    each_write_raises_its_own_event,
    an_update_counts_if_it_changes_a_watched_column_or_an_id,
    without_watch_an_update_counts_if_it_changes_any_column,
    a_column_added_after_install_counts,
    null_ids_are_json_nulls,
    rows_that_swap_values_count_as_changed,
    a_rolled_back_write_raises_nothing,
);
on_databases!(a_column_dropped_after_install_breaks_no_update: any_postgres, any_mariadb);
on_databases!(a_column_can_be_dropped_once_its_trigger_is: any_sqlite);
on_databases!(a_blocked_writer_does_not_lock_the_outbox: any_mariadb);
on_databases!(replace_raises_the_removed_rows_ids_only_with_recursive_triggers: any_sqlite);
on_databases!(the_writer_keeps_its_own_insert_id: any_mariadb, any_sqlite);

async fn each_write_raises_its_own_event(db: Database) {
    db.sql(ITEMS).await;
    db.sql("CREATE TABLE plans (name TEXT); CREATE TABLE by_hand (name TEXT)")
        .await;
    let tables = r#"
        [tables]
        items = { columns = { org = "org_id", item = "id" }, insert = "added", delete = "removed", changes = "changed" }
        plans = { columns = {}, update = "anything" }
        by_hand = { changes = "anything" }
    "#;
    for way in WAYS {
        set_up(&db, tables, way).await;
        let added = event("added", Some("1"), json!({"org": 1, "item": 7}));
        assert_eq!(
            raised(&db, "INSERT INTO items VALUES (1, 7, 'a', '')").await,
            [added]
        );
        assert_eq!(
            raised(&db, "UPDATE items SET name = 'b'").await,
            [changed(1, 7)]
        );
        let moved = raised(&db, "UPDATE items SET org_id = 2, id = 8").await;
        assert_eq!(moved, [changed(1, 7), changed(2, 8)]);
        let removed = event("removed", Some("2"), json!({"org": 2}));
        assert_eq!(raised(&db, "DELETE FROM items").await, [removed]);
        assert_eq!(
            raised(&db, "DELETE FROM items; UPDATE items SET id = 1").await,
            NOTHING
        );

        let writes = "INSERT INTO by_hand VALUES ('a');
            INSERT INTO plans VALUES ('a'); UPDATE plans SET name = 'b'; DELETE FROM plans";
        assert_eq!(
            raised(&db, writes).await,
            [event("anything", None, json!({}))]
        );
    }
}

async fn an_update_counts_if_it_changes_a_watched_column_or_an_id(db: Database) {
    let blind = [
        "CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
         CREATE TABLE items (org_id BIGINT, id BIGINT, name TEXT COLLATE blind, note TEXT)",
        "CREATE TABLE items (org_id BIGINT, id BIGINT, name TEXT COLLATE utf8mb4_general_ci, note TEXT)",
        "CREATE TABLE items (org_id BIGINT, id BIGINT, name TEXT COLLATE NOCASE, note TEXT)",
    ];
    db.sql(pick(&db, blind)).await;
    db.sql("INSERT INTO items VALUES (1, 7, 'a', '')").await;
    for way in WAYS {
        set_up(&db, WATCH_NAME, way).await;
        let unwatched = format!("UPDATE items SET note = '{way:?}', name = 'a'");
        assert_eq!(raised(&db, &unwatched).await, NOTHING);
        for name in ["'A'", "'A '", "NULL", "''", "'a'"] {
            let update = format!("UPDATE items SET name = {name}");
            assert_eq!(
                raised(&db, &update).await,
                [changed(1, 7)],
                "{way:?} {name}"
            );
            assert_eq!(raised(&db, &update).await, NOTHING, "{way:?} {name}");
        }
        for _ in 0..2 {
            let moved = raised(&db, "UPDATE items SET id = 15 - id").await;
            assert_eq!(moved, [changed(1, 7), changed(1, 8)]);
        }
    }
}

async fn without_watch_an_update_counts_if_it_changes_any_column(db: Database) {
    let columns = [
        "name TEXT, doc JSON, ratio REAL, place POINT",
        "name TEXT, doc JSON, ratio FLOAT, place POINT",
        "name TEXT COLLATE NOCASE, doc TEXT, ratio REAL, place BLOB",
    ];
    let columns = pick(&db, columns);
    db.sql(&format!(
        "CREATE TABLE items (org_id BIGINT, id BIGINT, {columns})"
    ))
    .await;
    db.sql("INSERT INTO items VALUES (1, 7, 'a', '{}', 1, NULL)")
        .await;

    set_up(&db, ALL_COLUMNS, Way::Script).await;
    let unknown = Vec::from_iter((db.backend != Backend::Postgres).then(|| changed(1, 7)));
    assert_eq!(raised(&db, "UPDATE items SET name = 'a'").await, unknown);

    set_up(&db, ALL_COLUMNS, Way::Install).await;
    let place = pick(
        &db,
        [
            "place = point(1, 2)",
            "place = POINT(1, 2)",
            "place = X'ff'",
        ],
    );
    for change in [
        "name = 'A'",
        r#"doc = '{"a": 1}'"#,
        "ratio = 1.0000002",
        place,
    ] {
        let update = format!("UPDATE items SET {change}");
        assert_eq!(raised(&db, &update).await, [changed(1, 7)], "{change}");
        assert_eq!(raised(&db, &update).await, NOTHING, "{change}");
    }
}

async fn a_column_added_after_install_counts(db: Database) {
    db.sql(ITEMS).await;
    db.sql("INSERT INTO items VALUES (1, 7, 'a', '')").await;
    let app = set_up(&db, ALL_COLUMNS, Way::Install).await;
    // On one connection, which has planned the trigger before the change.
    let migration = "UPDATE items SET name = 'a'; ALTER TABLE items ADD COLUMN price BIGINT;
        UPDATE items SET price = 5";
    assert_eq!(raised(&db, migration).await, [changed(1, 7)]);
    app.apply(&db, Way::Install).await;
    assert_eq!(raised(&db, "UPDATE items SET price = 5").await, NOTHING);
    assert_eq!(
        raised(&db, "UPDATE items SET price = 6").await,
        [changed(1, 7)]
    );
}

async fn a_column_dropped_after_install_breaks_no_update(db: Database) {
    db.sql(ITEMS).await;
    db.sql("INSERT INTO items VALUES (1, 7, 'a', '')").await;
    set_up(&db, ALL_COLUMNS, Way::Install).await;
    let migration = "UPDATE items SET name = 'a'; ALTER TABLE items DROP COLUMN note;
        UPDATE items SET name = 'b'";
    assert_eq!(raised(&db, migration).await, [changed(1, 7)]);
}

async fn a_column_can_be_dropped_once_its_trigger_is(db: Database) {
    db.sql(ITEMS).await;
    db.sql("INSERT INTO items VALUES (1, 7, 'a', '')").await;
    let app = set_up(&db, ALL_COLUMNS, Way::Install).await;
    let renamed = "ALTER TABLE items RENAME name TO title; UPDATE items SET title = 'b'";
    assert_eq!(raised(&db, renamed).await, [changed(1, 7)]);
    let drop = "ALTER TABLE items DROP COLUMN note";
    let refusal = db.try_sql(drop).await.unwrap_err().to_string();
    assert!(refusal.contains("cachegraph_items_update"), "{refusal}");
    db.sql(&format!(
        "DROP TRIGGER IF EXISTS cachegraph_items_update; {drop}"
    ))
    .await;
    app.apply(&db, Way::Install).await;
    assert_eq!(
        raised(&db, "UPDATE items SET title = 'c'").await,
        [changed(1, 7)]
    );
}

/// If the bulk update held the outbox's counter while it waited, the two would deadlock.
async fn a_blocked_writer_does_not_lock_the_outbox(db: Database) {
    db.sql(
        "CREATE TABLE items (org_id BIGINT, id BIGINT PRIMARY KEY, name TEXT);
         INSERT INTO items VALUES (1, 7, ''), (1, 8, '')",
    )
    .await;
    set_up(&db, WATCH_NAME, Way::Install).await;
    let mut first = db.pool.begin().await.unwrap();
    let lock = "SELECT id FROM items WHERE id = 8 FOR UPDATE";
    sqlx::Any::run(&mut first, lock).await.unwrap();
    let finish = async {
        let dirty =
            "SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED; SELECT type FROM cache_outbox";
        let started = async || !db.sql(dirty).await.is_empty();
        cache_harness::eventually_async("the bulk update's first event", started).await;
        let update = "UPDATE items SET name = 'a' WHERE id = 8";
        sqlx::Any::run(&mut first, update).await.unwrap();
        first.commit().await.unwrap();
    };
    tokio::join!(db.sql("UPDATE items SET name = 'b'"), finish);
    assert_eq!(
        take(&db).await,
        [changed(1, 7), changed(1, 8), changed(1, 8)]
    );
}

async fn null_ids_are_json_nulls(db: Database) {
    db.sql(ITEMS).await;
    for way in WAYS {
        set_up(&db, ALL_COLUMNS, way).await;
        let nobody = event("changed", None, json!({"org": null, "item": 7}));
        let inserted = raised(&db, "INSERT INTO items (id) VALUES (7)").await;
        assert_eq!(inserted, [nobody.as_str()]);
        assert_eq!(
            raised(&db, "UPDATE items SET org_id = 1").await,
            [changed(1, 7), nobody]
        );
        raised(&db, "DELETE FROM items").await;
    }
}

async fn rows_that_swap_values_count_as_changed(db: Database) {
    db.sql(ITEMS).await;
    db.sql("INSERT INTO items VALUES (1, 7, 'a', 'b'), (1, 7, 'b', 'a')")
        .await;
    set_up(&db, WATCH_NAME, Way::Install).await;
    let mut events = raised(&db, "UPDATE items SET name = note").await;
    events.dedup();
    assert_eq!(events, [changed(1, 7)]);
}

async fn a_rolled_back_write_raises_nothing(db: Database) {
    db.sql(ITEMS).await;
    set_up(&db, ALL_COLUMNS, Way::Install).await;
    let mut transaction = db.pool.begin().await.unwrap();
    let write = "INSERT INTO items (org_id, id) VALUES (1, 7); SELECT type FROM cache_outbox";
    assert_eq!(
        sqlx::Any::run(&mut transaction, write).await.unwrap(),
        ["changed"]
    );
    transaction.rollback().await.unwrap();
    assert_eq!(take(&db).await, NOTHING);
}

async fn the_writer_keeps_its_own_insert_id(db: Database) {
    let (id, last) = match db.backend {
        Backend::MariaDb => ("AUTO_INCREMENT", "CAST(LAST_INSERT_ID() AS SIGNED)"),
        _ => ("", "last_insert_rowid()"),
    };
    db.sql(&format!(
        "CREATE TABLE items (org_id BIGINT, id INTEGER PRIMARY KEY {id}); INSERT INTO items VALUES (1, 100)"
    ))
    .await;
    for (way, id) in WAYS.into_iter().zip(101..) {
        set_up(&db, ALL_COLUMNS, way).await;
        let insert = format!("INSERT INTO items (org_id) VALUES (1); SELECT {last}");
        assert_eq!(db.sql(&insert).await, [id.to_string()]);
        assert_eq!(take(&db).await, [changed(1, id)]);
    }
}

async fn replace_raises_the_removed_rows_ids_only_with_recursive_triggers(db: Database) {
    db.sql("CREATE TABLE items (org_id BIGINT, id BIGINT PRIMARY KEY); INSERT INTO items VALUES (1, 7)").await;
    set_up(&db, ALL_COLUMNS, Way::Install).await;
    assert_eq!(
        raised(&db, "REPLACE INTO items VALUES (2, 7)").await,
        [changed(2, 7)]
    );
    let replace = "PRAGMA recursive_triggers = ON; REPLACE INTO items VALUES (3, 7)";
    assert_eq!(raised(&db, replace).await, [changed(2, 7), changed(3, 7)]);
}
