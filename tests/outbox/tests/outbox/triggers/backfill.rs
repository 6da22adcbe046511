//! Raising a table's event for the rows it has.

use super::kit::*;
use crate::support::Db;

everywhere!(
    each_set_of_ids_is_raised_once_in_steps,
    a_table_that_cannot_be_backfilled_is_named
);
on_databases!(a_backfill_waits_for_no_writer: any_postgres, any_mariadb);

async fn each_set_of_ids_is_raised_once_in_steps(db: Database) {
    let rows = Vec::from_iter((0..5000).map(|at| format!("({}, {})", at % 2, at % 2500)));
    db.sql(&format!(
        "{ITEMS}; INSERT INTO items (org_id, id) VALUES {}",
        rows.join(", ")
    ))
    .await;
    let app = set_up(&db, &format!("{ALL_COLUMNS}insert = 'added'"), Way::Install).await;
    let mut steps = Vec::new();
    let raised = app
        .outbox
        .backfill("items", |count| steps.push(count))
        .await;
    assert_eq!((raised.unwrap(), steps), (2500, vec![1000, 2000, 2500]));
    let mut expected = Vec::from_iter((0..2500).map(|at| changed(at % 2, at)));
    expected.sort();
    assert_eq!(take(&db).await, expected);
}

async fn a_backfill_waits_for_no_writer(db: Database) {
    db.sql(&format!(
        "{ITEMS}; INSERT INTO items (org_id, id) VALUES (1, 7)"
    ))
    .await;
    let app = set_up(&db, ALL_COLUMNS, Way::Install).await;
    let mut writer = db.pool.begin().await.unwrap();
    sqlx::Any::run(&mut writer, "UPDATE items SET id = 8")
        .await
        .unwrap();
    let backfill =
        tokio::time::timeout(cache_harness::DEADLINE, app.outbox.backfill("items", drop));
    assert_eq!(
        backfill.await.expect("it waited for the writer").unwrap(),
        1
    );
    writer.rollback().await.unwrap();
    assert_eq!(take(&db).await, [changed(1, 7)]);
}

async fn a_table_that_cannot_be_backfilled_is_named(db: Database) {
    db.sql(ITEMS).await;
    set_up(&db, "", Way::Install).await;
    let tables = "
        [tables.manual]\nchanges = 'anything'
        [tables.trash]\ncolumns = {}\ndelete = 'anything'
        [tables.gone]\ncolumns = {}\nchanges = 'anything'";
    let app = App::new(&db, &format!("{ALL_COLUMNS}{tables}")).await;
    assert_eq!(app.outbox.backfill("items", drop).await.unwrap(), 0);
    for (table, problem) in [
        ("itmes", "is not among the schema's `[tables]`"),
        ("manual", "has no `columns` in the schema"),
        ("trash", "has no event for an update or an insert"),
        ("gone", "is not a table in the database"),
    ] {
        let error = app.outbox.backfill(table, drop).await.unwrap_err();
        assert_eq!(error.to_string(), format!("the table `{table}` {problem}"));
    }
}
