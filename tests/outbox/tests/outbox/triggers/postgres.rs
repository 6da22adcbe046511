//! What only PostgreSQL has: statement triggers, partitions, `TRUNCATE` and the search path.

use serde_json::json;

use super::kit::*;

on_databases!(a_bulk_statement_raises_each_set_of_ids_once: any_postgres);
on_databases!(truncate_raises_each_event_with_null_ids: any_postgres);
on_databases!(writes_aimed_at_a_partition_raise_events: any_postgres);
on_databases!(writes_through_a_parent_or_a_child_raise_events: any_postgres);
on_databases!(a_writer_needs_no_search_path_and_no_right_to_the_outbox: any_postgres);
on_databases!(outboxes_in_two_schemas_keep_their_own_triggers: any_postgres);

fn truncated() -> String {
    event("changed", None, json!({"org": null, "item": null}))
}

async fn a_bulk_statement_raises_each_set_of_ids_once(db: Database) {
    db.sql(ITEMS).await;
    set_up(&db, ALL_COLUMNS, Way::Install).await;
    let all = [changed(0, 7), changed(1, 7), changed(2, 7)];
    let insert = "INSERT INTO items SELECT n % 3, 7, 'a', n FROM generate_series(1, 3000) n";
    assert_eq!(raised(&db, insert).await, all);
    assert_eq!(raised(&db, "UPDATE items SET name = 'b'").await, all);
    let one = "UPDATE items SET name = CASE note WHEN '1501' THEN 'c' ELSE name END";
    assert_eq!(raised(&db, one).await, [changed(1, 7)]);
    assert_eq!(
        raised(&db, "UPDATE items SET org_id = (org_id + 1) % 3").await,
        all
    );
    assert_eq!(raised(&db, "DELETE FROM items").await, all);
}

async fn truncate_raises_each_event_with_null_ids(db: Database) {
    db.sql(ITEMS).await;
    set_up(
        &db,
        &format!("{ALL_COLUMNS}delete = 'removed'"),
        Way::Script,
    )
    .await;
    let removed = event("removed", None, json!({"org": null}));
    assert_eq!(raised(&db, "TRUNCATE items").await, [truncated(), removed]);
}

async fn writes_aimed_at_a_partition_raise_events(db: Database) {
    db.sql(&format!(
        "{ITEMS} PARTITION BY LIST (org_id); CREATE TABLE one PARTITION OF items FOR VALUES IN (1)"
    ))
    .await;
    let app = set_up(&db, ALL_COLUMNS, Way::Install).await;
    assert_eq!(app.drift().await, NOTHING);
    db.sql("CREATE TABLE two PARTITION OF items FOR VALUES IN (2)")
        .await;
    assert_eq!(
        raised(&db, "INSERT INTO two VALUES (2, 7, 'a')").await,
        [changed(2, 7)]
    );
    assert_eq!(raised(&db, "UPDATE two SET name = 'a'").await, NOTHING);
    assert_eq!(
        raised(&db, "UPDATE items SET name = 'b'").await,
        [changed(2, 7)]
    );
    assert_eq!(
        raised(&db, "UPDATE items SET org_id = 1").await,
        [changed(1, 7), changed(2, 7)]
    );
    assert_eq!(raised(&db, "TRUNCATE one").await, [truncated()]);

    db.sql("ALTER TABLE one DISABLE TRIGGER cachegraph_items_insert")
        .await;
    let drift = [
        "the trigger `cachegraph_items_insert` on `items` is disabled",
        "the trigger `cachegraph_items_truncate` on `two` is missing",
    ];
    assert_eq!(app.drift().await, drift);
    app.apply(&db, Way::Install).await;
    let writes = "INSERT INTO one VALUES (1, 8); TRUNCATE two";
    assert_eq!(raised(&db, writes).await, [changed(1, 8), truncated()]);
}

async fn writes_through_a_parent_or_a_child_raise_events(db: Database) {
    db.sql(ITEMS).await;
    let app = set_up(&db, ALL_COLUMNS, Way::Install).await;
    db.sql(
        "CREATE TABLE child () INHERITS (items);
         CREATE TABLE parent (name VARCHAR(50)); ALTER TABLE items INHERIT parent",
    )
    .await;
    assert_ne!(app.drift().await, NOTHING);
    app.apply(&db, Way::Install).await;
    let both = [changed(1, 7), changed(2, 8)];
    let inserts = "INSERT INTO items VALUES (1, 7); INSERT INTO child VALUES (2, 8)";
    assert_eq!(raised(&db, inserts).await, both);
    assert_eq!(raised(&db, "UPDATE parent SET name = 'a'").await, both);
}

async fn a_writer_needs_no_search_path_and_no_right_to_the_outbox(db: Database) {
    db.sql(ITEMS).await;
    set_up(&db, ALL_COLUMNS, Way::Install).await;
    let write = "CREATE ROLE item_writer; GRANT INSERT ON items TO item_writer;
        CREATE TEMPORARY TABLE cache_outbox (type TEXT, tenant TEXT, payload TEXT) ON COMMIT DROP;
        SET LOCAL ROLE item_writer; SET LOCAL search_path = '';
        INSERT INTO public.items VALUES (1, 7)";
    assert_eq!(raised(&db, write).await, [changed(1, 7)]);
}

async fn outboxes_in_two_schemas_keep_their_own_triggers(db: Database) {
    db.sql(ITEMS).await;
    let app = set_up(&db, ALL_COLUMNS, Way::Install).await;
    let other = "CREATE SCHEMA \"o'%s\"; SET LOCAL search_path = \"o'%s\"";
    db.sql(&format!("{other}; {ITEMS}; {}", app.script)).await;
    assert_eq!(app.drift().await, NOTHING);
    app.apply(&db, Way::Script).await;
    assert_eq!(
        raised(&db, "INSERT INTO \"o'%s\".items VALUES (1, 7)").await,
        NOTHING
    );
    assert_eq!(db.count("\"o'%s\".cache_outbox").await, 1);
}
