//! Applying a schema: twice, at once, over another, and to the wrong tables.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use super::kit::*;
use crate::support::{Backend, Db, dump};

everywhere!(
    the_databases_client_applies_the_script_twice,
    obsolete_triggers_raise_nothing_and_install_drops_them,
    processes_that_start_at_once_all_install,
    a_restart_waits_for_no_writer,
    no_write_goes_unnoticed_while_triggers_change,
    a_missing_table_or_column_is_refused,
    triggers_survive_a_dump,
    a_script_in_one_string_is_reported_if_its_dump_would_fail,
);
on_databases!(triggers_fire_if_their_register_is_emptied: any_mariadb, any_sqlite);
on_databases!(retiring_triggers_locks_no_live_one: any_mariadb);
on_databases!(the_script_runs_inside_a_transaction: any_postgres, any_sqlite);

const INSERT: &str = "INSERT INTO items (org_id, id) VALUES (1, 7)";

async fn the_databases_client_applies_the_script_twice(db: Database) {
    db.sql(ITEMS).await;
    let app = App::new(&db, ALL_COLUMNS).await;
    for _ in 0..2 {
        apply_by_client(&db, &format!("{}{INSERT};", app.script));
        assert_eq!(take(&db).await, [changed(1, 7)]);
        assert_eq!(app.drift().await, NOTHING);
    }
}

async fn triggers_survive_a_dump(db: Database) {
    db.sql(ITEMS).await;
    for way in WAYS {
        set_up(&db, ALL_COLUMNS, way).await;
        let copy = db.another().await;
        apply_by_client(&copy, &dump(&db));
        assert_eq!(raised(&copy, INSERT).await, [changed(1, 7)]);
        assert_eq!(App::new(&copy, ALL_COLUMNS).await.drift().await, NOTHING);
    }
}

async fn a_script_in_one_string_is_reported_if_its_dump_would_fail(db: Database) {
    db.sql(ITEMS).await;
    let app = App::new(&db, ALL_COLUMNS).await;
    db.sql(&app.script).await;
    assert_eq!(raised(&db, INSERT).await, [changed(1, 7)]);
    let restores = async || client(&db.another().await, &dump(&db)).status.success();
    assert_eq!(restores().await, !is_mysql(&db));
    let drift = app.drift().await;
    assert_eq!(drift.len(), if is_mysql(&db) { 3 } else { 0 }, "{drift:?}");
    assert!(
        drift
            .iter()
            .all(|each| each.ends_with("cannot be restored"))
    );
    app.apply(&db, Way::Install).await;
    assert_eq!(app.drift().await, NOTHING);
    assert!(restores().await);
}

async fn the_script_runs_inside_a_transaction(db: Database) {
    db.sql(ITEMS).await;
    let app = App::new(&db, ALL_COLUMNS).await;
    db.sql(&format!("BEGIN; {} ROLLBACK", app.script)).await;
    assert_eq!(triggers(&db).await, NOTHING);
    db.sql(&format!("BEGIN; {} COMMIT", app.script)).await;
    assert_eq!(raised(&db, INSERT).await, [changed(1, 7)]);
}

async fn obsolete_triggers_raise_nothing_and_install_drops_them(db: Database) {
    db.sql(ITEMS).await;
    let theirs = [
        "CREATE TRIGGER theirs BEFORE UPDATE ON items
         FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()",
        "CREATE TRIGGER theirs AFTER UPDATE ON items FOR EACH ROW DO 0",
        "CREATE TRIGGER theirs AFTER UPDATE ON items BEGIN SELECT 1; END",
    ];
    db.sql(pick(&db, theirs)).await;
    for way in WAYS {
        set_up(&db, ALL_COLUMNS, way).await;
        assert_eq!(raised(&db, INSERT).await, [changed(1, 7)]);
        set_up(&db, WATCH_NAME, Way::Script).await;
        assert_eq!(raised(&db, "UPDATE items SET note = 'a'").await, NOTHING);
        assert_eq!(raised(&db, "DELETE FROM items").await, [changed(1, 7)]);
        set_up(&db, "", Way::Script).await;
        let writes = format!("{INSERT}; UPDATE items SET id = 8; DELETE FROM items");
        assert_eq!(raised(&db, &writes).await, NOTHING);
        // MySQL's script keeps each edition, as each has its own name.
        let on_mysql = if way == Way::Script { 5 } else { 7 };
        let left = if is_mysql(&db) {
            on_mysql
        } else {
            pick(&db, [1, 1, 4])
        };
        assert_eq!(triggers(&db).await.len(), left);
    }
    set_up(&db, ALL_COLUMNS, Way::Script).await;
    assert_eq!(
        raised(&db, INSERT).await,
        [changed(1, 7)],
        "a script revives its triggers"
    );
    set_up(&db, "", Way::Install).await;
    assert_eq!(triggers(&db).await, ["theirs"]);
    if db.backend == Backend::Postgres {
        assert_eq!(
            db.count("pg_proc WHERE proname LIKE 'cachegraph%'").await,
            0
        );
    }
}

/// A trigger locks its row of the register. If the script held a live one, the two would deadlock.
async fn retiring_triggers_locks_no_live_one(db: Database) {
    db.sql(&format!("{ITEMS}; CREATE TABLE plans (id BIGINT)"))
        .await;
    let both = format!("{ALL_COLUMNS}[tables.plans]\ncolumns = {{}}\ninsert = 'anything'");
    set_up(&db, &both, Way::Script).await;
    let next = App::new(&db, ALL_COLUMNS).await;
    let mut writer = db.pool.begin().await.unwrap();
    sqlx::Any::run(&mut writer, "INSERT INTO plans VALUES (1)")
        .await
        .unwrap();
    let finish = async {
        let retiring = "information_schema.processlist
            WHERE db = DATABASE() AND state = 'updating' AND info LIKE 'UPDATE cache_outbox_triggers%'";
        let waits = async || db.count(retiring).await > 0;
        cache_harness::eventually_async("the script to wait", waits).await;
        sqlx::Any::run(&mut writer, INSERT).await.unwrap();
        writer.commit().await.unwrap();
    };
    tokio::join!(db.sql(&next.script), finish);
    assert_eq!(take(&db).await.len(), 2);
    assert_eq!(raised(&db, "INSERT INTO plans VALUES (2)").await, NOTHING);
}

async fn triggers_fire_if_their_register_is_emptied(db: Database) {
    db.sql(ITEMS).await;
    set_up(&db, ALL_COLUMNS, Way::Script).await;
    db.sql("DELETE FROM cache_outbox_triggers").await;
    assert_eq!(raised(&db, INSERT).await, [changed(1, 7)]);
}

async fn processes_that_start_at_once_all_install(db: Database) {
    db.sql(ITEMS).await;
    for tables in [ALL_COLUMNS, WATCH_NAME] {
        let app = App::new(&db, tables).await;
        let install = || app.outbox.install();
        tokio::try_join!(install(), install(), install(), install()).unwrap();
        assert_eq!(app.drift().await, NOTHING);
        assert_eq!(raised(&db, INSERT).await, [changed(1, 7)]);
    }
}

async fn a_restart_waits_for_no_writer(db: Database) {
    db.sql(ITEMS).await;
    let app = set_up(&db, ALL_COLUMNS, Way::Install).await;
    let mut writer = db.pool.begin().await.unwrap();
    let writes =
        format!("{INSERT}; DELETE FROM cache_outbox_log; DELETE FROM cache_outbox_deliveries");
    sqlx::Any::run(&mut writer, &writes).await.unwrap();
    let restart = tokio::time::timeout(cache_harness::DEADLINE, app.outbox.install());
    restart.await.expect("it waited for the writer").unwrap();
    writer.commit().await.unwrap();
}

async fn no_write_goes_unnoticed_while_triggers_change(db: Database) {
    db.sql(ITEMS).await;
    db.sql("INSERT INTO items VALUES (1, 0, '', '')").await;
    set_up(&db, ALL_COLUMNS, Way::Install).await;
    let done = AtomicBool::new(false);
    let deploy = async {
        for way in [Way::Install, Way::Script, Way::Install] {
            for tables in [WATCH_NAME, ALL_COLUMNS] {
                set_up(&db, tables, way).await;
            }
        }
        done.store(true, SeqCst);
    };
    let write = async {
        let mut writes = 0;
        while !done.load(SeqCst) {
            writes += 1;
            let events = raised(&db, &format!("UPDATE items SET name = '{writes}'")).await;
            assert!(
                events.contains(&changed(1, 0)),
                "write {writes} raised nothing"
            );
            if db.backend == Backend::Sqlite {
                // SQLite's lock has no queue, so a writer that never rests can starve the others.
                tokio::time::sleep(std::time::Duration::from_millis(2)).await;
            }
        }
        writes
    };
    let ((), writes) = tokio::join!(deploy, write);
    assert!(writes > 1);
}

async fn a_missing_table_or_column_is_refused(db: Database) {
    let app = App::new(&db, WATCH_NAME).await;
    for (change, problem) in [
        ("SELECT 1", "is not a table in the database"),
        (
            "CREATE VIEW items AS SELECT 1 AS org_id, 2 AS id, 3 AS name",
            "is not a table in the database",
        ),
        (
            "DROP VIEW items; CREATE TABLE items (org_id BIGINT)",
            "has no column `id` in the database",
        ),
        (
            "ALTER TABLE items ADD COLUMN id BIGINT",
            "has no column `name` in the database",
        ),
    ] {
        db.sql(change).await;
        let message = format!("the table `items` {problem}");
        assert_eq!(app.outbox.install().await.unwrap_err().to_string(), message);
        assert!(app.drift().await.contains(&message));
        assert_eq!(triggers(&db).await, NOTHING);
    }
    let script = client(&db, &app.script);
    assert!(!script.status.success());
    let error = String::from_utf8_lossy(&script.stderr);
    assert!(
        error.contains("t.name") || error.contains("'name'"),
        "{error}"
    );
    db.sql(&format!("{INSERT}; UPDATE items SET id = 8")).await;
}
