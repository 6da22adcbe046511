//! What `check` reports, and that `install` repairs it.

use cache_outbox::{Drift, TriggerProblem};

use super::kit::*;
use crate::support::Backend;

everywhere!(
    a_new_database_lacks_the_outbox_and_each_trigger,
    another_schemas_triggers_are_changed_or_obsolete,
    dropped_edited_and_disabled_triggers_are_reported,
    a_trigger_that_left_with_its_table_is_replaced,
);
on_databases!(cascades_that_bypass_triggers_are_reported: any_mariadb);
on_databases!(a_column_that_became_a_timestamp_is_reported: any_mariadb);

/// The write and the problem of each trigger that is reported.
async fn problems(app: &App) -> Vec<(&'static str, TriggerProblem)> {
    let drift = app.outbox.check().await.unwrap().into_iter();
    let problems = drift.filter_map(|drift| match drift {
        Drift::Trigger {
            trigger, problem, ..
        } => {
            let mut writes = ["delete", "insert", "update"].into_iter();
            Some((writes.find(|write| trigger.contains(write))?, problem))
        }
        _ => None,
    });
    let mut problems = Vec::from_iter(problems);
    problems.sort_by_key(|(write, _)| *write);
    problems
}

async fn a_new_database_lacks_the_outbox_and_each_trigger(db: Database) {
    db.sql(ITEMS).await;
    let app = App::new(&db, ALL_COLUMNS).await;
    assert_eq!(app.outbox.check().await.unwrap()[0], Drift::NoOutbox);
    let missing = ["delete", "insert", "update"].map(|write| (write, TriggerProblem::Missing));
    assert_eq!(problems(&app).await, missing);
    assert!(app.drift().await[1].ends_with("` on `items` is missing"));
    assert!(db.try_sql("SELECT 1 FROM cache_outbox").await.is_err());

    app.apply(&db, Way::Install).await;
    db.sql("DROP TABLE cache_outbox_seen").await;
    assert_eq!(app.drift().await, ["the outbox's tables are missing"]);
    app.apply(&db, Way::Install).await;
    assert_eq!(app.drift().await, NOTHING);
}

async fn another_schemas_triggers_are_changed_or_obsolete(db: Database) {
    db.sql(ITEMS).await;
    set_up(&db, ALL_COLUMNS, Way::Install).await;
    let next = WATCH_NAME.replace("changes =", "insert = 'changed'\nupdate =");
    let app = App::new(&db, &next).await;
    let expected = [
        ("delete", TriggerProblem::Obsolete),
        ("update", TriggerProblem::Changed),
    ];
    assert_eq!(problems(&app).await, expected);
    app.apply(&db, Way::Install).await;
    assert_eq!(app.drift().await, NOTHING);
}

async fn dropped_edited_and_disabled_triggers_are_reported(db: Database) {
    db.sql(ITEMS).await;
    let app = set_up(&db, ALL_COLUMNS, Way::Install).await;
    let names = triggers(&db).await;
    let (delete, insert, update) = (&names[0], &names[1], names.last().unwrap());
    let damage = if db.backend == Backend::Postgres {
        format!(
            "DROP TRIGGER {delete} ON items; ALTER TABLE items DISABLE TRIGGER {update};
             CREATE OR REPLACE FUNCTION {insert}() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'"
        )
    } else {
        let body = pick(&db, ["", "DO 0", "BEGIN SELECT 1; END"]);
        format!(
            "DROP TRIGGER {delete}; UPDATE cache_outbox_triggers SET retired = 1 WHERE name = '{update}';
             DROP TRIGGER {insert}; CREATE TRIGGER {insert} AFTER INSERT ON items FOR EACH ROW {body}"
        )
    };
    db.sql(&damage).await;
    let writes =
        "INSERT INTO items VALUES (1, 7, '', ''); UPDATE items SET name = 'a'; DELETE FROM items";
    assert_eq!(raised(&db, writes).await, NOTHING);
    let expected = [
        ("delete", TriggerProblem::Missing),
        ("insert", TriggerProblem::Changed),
        ("update", TriggerProblem::Disabled),
    ];
    assert_eq!(problems(&app).await, expected);
    app.apply(&db, Way::Install).await;
    assert_eq!(app.drift().await, NOTHING);
    assert_eq!(triggers(&db).await, names);
    assert_eq!(raised(&db, writes).await, vec![changed(1, 7); 3]);
}

async fn a_trigger_that_left_with_its_table_is_replaced(db: Database) {
    db.sql(ITEMS).await;
    let app = set_up(&db, ALL_COLUMNS, Way::Install).await;
    db.sql(&format!("ALTER TABLE items RENAME TO former; {ITEMS}"))
        .await;
    assert_ne!(app.drift().await, NOTHING);
    app.apply(&db, Way::Install).await;
    assert_eq!(app.drift().await, NOTHING);
    let writes =
        "INSERT INTO items VALUES (1, 7, '', ''); INSERT INTO former VALUES (2, 8, '', '')";
    assert_eq!(raised(&db, writes).await, [changed(1, 7)]);
}

async fn cascades_that_bypass_triggers_are_reported(db: Database) {
    db.sql(
        "CREATE TABLE orgs (id BIGINT PRIMARY KEY);
         CREATE TABLE items (org_id BIGINT, id BIGINT, a BIGINT, b BIGINT, c BIGINT,
           CONSTRAINT deletes FOREIGN KEY (org_id) REFERENCES orgs (id) ON DELETE CASCADE,
           CONSTRAINT harmless FOREIGN KEY (a) REFERENCES orgs (id),
           CONSTRAINT nulls FOREIGN KEY (b) REFERENCES orgs (id) ON DELETE SET NULL,
           CONSTRAINT updates FOREIGN KEY (c) REFERENCES orgs (id) ON UPDATE CASCADE);
         INSERT INTO orgs VALUES (1); INSERT INTO items (org_id, id) VALUES (1, 7)",
    )
    .await;
    let app = set_up(&db, ALL_COLUMNS, Way::Install).await;
    let expected = ["deletes", "nulls", "updates"].map(|name| {
        format!(
            "the foreign key `{name}` cascades from `orgs` to `items` without firing its triggers"
        )
    });
    assert_eq!(app.drift().await, expected);
    assert_eq!(raised(&db, "DELETE FROM orgs").await, NOTHING);
    assert_eq!(db.count("items").await, 0);
}

async fn a_column_that_became_a_timestamp_is_reported(db: Database) {
    let tables = "[tables.visits]\ncolumns = { day = 'at' }\ninsert = 'day'";
    for way in WAYS {
        db.sql("DROP TABLE IF EXISTS visits; CREATE TABLE visits (at DATETIME)")
            .await;
        let app = set_up(&db, tables, way).await;
        db.sql("ALTER TABLE visits MODIFY at TIMESTAMP NULL").await;
        assert_eq!(problems(&app).await, [("insert", TriggerProblem::Changed)]);
        app.apply(&db, way).await;
        assert_eq!(app.drift().await, NOTHING);
    }
}
