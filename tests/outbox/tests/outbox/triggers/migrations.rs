//! Writes go on while a declared table changes under its triggers.

use serde_json::json;

use super::kit::*;

on_databases!(a_warm_session_follows_changes_to_a_partitioned_table: any_postgres);
on_databases!(a_table_can_become_a_partition: any_postgres);
on_databases!(a_lost_column_widens_no_more_than_it_must: any_postgres, any_mariadb);
on_databases!(a_schema_that_is_not_trusted_takes_writes: any_sqlite);
on_databases!(a_write_under_lock_tables_works_after_a_flush: any_mariadb);

async fn a_warm_session_follows_changes_to_a_partitioned_table(db: Database) {
    db.sql(&format!(
        "{ITEMS} PARTITION BY LIST (org_id); CREATE TABLE rest PARTITION OF items DEFAULT;
         INSERT INTO items VALUES (1, 7)"
    ))
    .await;
    set_up(&db, ALL_COLUMNS, Way::Install).await;
    let warm = db.session("UPDATE items SET name = 'a'").await;
    take(&db).await;
    for (migration, write) in [
        ("ADD COLUMN later INT", "later = 1"),
        ("ALTER COLUMN name TYPE TEXT", "name = 'b'"),
        ("ALTER COLUMN id TYPE INT", "name = 'c'"),
        ("DROP COLUMN note", "name = 'd'"),
    ] {
        db.sql(&format!("ALTER TABLE items {migration}")).await;
        run(&warm, &format!("UPDATE items SET {write}")).await;
        assert_eq!(take(&db).await, [changed(1, 7)], "{migration}");
    }
}

async fn a_table_can_become_a_partition(db: Database) {
    db.sql(ITEMS).await;
    let app = set_up(&db, ALL_COLUMNS, Way::Install).await;
    db.sql(&format!(
        "ALTER TABLE items RENAME TO old_items; {ITEMS} PARTITION BY LIST (org_id);
         ALTER TABLE items ATTACH PARTITION old_items DEFAULT"
    ))
    .await;
    app.apply(&db, Way::Install).await;
    assert_eq!(app.drift().await, NOTHING);
    let insert = "INSERT INTO old_items VALUES (1, 7)";
    assert_eq!(raised(&db, insert).await, [changed(1, 7)]);
}

async fn a_lost_column_widens_no_more_than_it_must(db: Database) {
    db.sql(ITEMS).await;
    let app = set_up(&db, WATCH_NAME, Way::Install).await;
    let writes = [
        "INSERT INTO items VALUES (1, 7, 'a')",
        "UPDATE items SET note = 'b'",
        "DELETE FROM items",
    ];
    let warm = db.session("INSERT INTO items VALUES (1, 7, '', ''); UPDATE items SET name = 'a'; DELETE FROM items").await;
    take(&db).await;
    let tenant = event("changed", Some("1"), json!({"org": 1, "item": null}));
    let all = event("changed", None, json!({"org": null, "item": null}));
    for (migration, expected) in [
        ("DROP COLUMN name", changed(1, 7)),
        ("RENAME COLUMN id TO item_id", tenant),
        ("RENAME COLUMN org_id TO tenant_id", all),
    ] {
        db.sql(&format!("ALTER TABLE items {migration}")).await;
        for write in writes {
            run(&warm, write).await;
            let mut events = take(&db).await;
            events.dedup();
            assert_eq!(events, [expected.as_str()], "{migration}; {write}");
        }
        let drift = app.drift().await;
        assert!(
            drift[0].starts_with("the table `items` has no column"),
            "{drift:?}"
        );
    }
}

/// The client's SQLite may be older than the bundled one.
async fn a_schema_that_is_not_trusted_takes_writes(db: Database) {
    db.sql("CREATE TABLE t (slug TEXT, day TEXT, key TEXT)")
        .await;
    let ids = "[events.all]\nids = ['slug', 'day', 'key']
        [tables.t]\ncolumns = { slug = 'slug', day = 'day', key = 'key' }\nchanges = 'all'";
    let key = "67e55044-10b1-426f-9247-bb680e5fe0c8";
    for way in WAYS {
        set_up(&db, ids, way).await;
        let write = format!(
            "PRAGMA trusted_schema = OFF; INSERT INTO t VALUES ('\"a' || char(10), '2027-02-01', '{key}');
             UPDATE t SET day = day || ' 10:00'; DELETE FROM t;"
        );
        apply_by_client(&db, &write);
        let payload = json!({"slug": "\"a\n", "day": "2027-02-01", "key": key});
        assert_eq!(take(&db).await, vec![event("all", None, payload); 3]);
    }
}

/// The manual gives this way round MariaDB's error 1442.
async fn a_write_under_lock_tables_works_after_a_flush(db: Database) {
    db.sql(ITEMS).await;
    let app = set_up(&db, ALL_COLUMNS, Way::Install).await;
    app.outbox.relay().run_once().await.unwrap();
    let restore = "FLUSH TABLES cache_outbox, cache_outbox_triggers;
        LOCK TABLES items WRITE; INSERT INTO items VALUES (1, 7, '', ''); UNLOCK TABLES;";
    apply_by_client(&db, restore);
    assert_eq!(take(&db).await, [changed(1, 7)]);
}
