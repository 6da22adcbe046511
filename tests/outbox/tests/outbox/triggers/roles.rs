//! Roles that lack a privilege, or have lost one. Roles belong to the server, so each has its own name.

use cache_outbox::record;
use cache_outbox_tests::app::{Cache, Loads};

use super::kit::*;
use crate::support::ACME;

on_databases!(an_installer_that_was_stripped_is_reported_and_replaced: any_postgres);
on_databases!(a_definer_that_was_stripped_or_dropped_is_reported_and_replaced: any_mariadb);
on_databases!(a_role_that_owns_no_table_starts_or_is_told_what_to_do: any_postgres);
on_databases!(a_backfill_that_row_security_would_filter_is_refused: any_postgres);
on_databases!(the_manuals_grants_are_enough: any_postgres);

const INSERT: &str = "INSERT INTO items (org_id, id) VALUES (1, 7)";

async fn is_reported_and_repaired(db: &Database) {
    assert!(db.try_sql(INSERT).await.is_err());
    let app = App::new(db, ALL_COLUMNS).await;
    let drift = app.drift().await;
    assert!(drift.len() >= 3, "{drift:?}");
    assert!(
        drift.iter().all(|each| each.contains("runs as a role")),
        "{drift:?}"
    );
    app.apply(db, Way::Install).await;
    assert_eq!(app.drift().await, NOTHING);
    assert_eq!(raised(db, INSERT).await, [changed(1, 7)]);
}

async fn an_installer_that_was_stripped_is_reported_and_replaced(db: Database) {
    db.sql(&format!("{ITEMS}; CREATE ROLE leaver SUPERUSER"))
        .await;
    set_up(&db, "", Way::Install).await;
    let pool = db.pool_with("SET ROLE leaver").await;
    let app = App::on(&db, &pool, "", ALL_COLUMNS).await;
    app.outbox.install().await.unwrap();
    db.sql("ALTER ROLE leaver NOSUPERUSER").await;
    is_reported_and_repaired(&db).await;
}

async fn a_definer_that_was_stripped_or_dropped_is_reported_and_replaced(db: Database) {
    db.sql(ITEMS).await;
    let name = &db.sql("SELECT DATABASE()").await[0];
    let user = "leaver@'127.0.0.1'";
    for leaves in [
        format!("DROP USER {user}"),
        format!("REVOKE TRIGGER ON {name}.* FROM {user}"),
        format!("REVOKE INSERT ON {name}.* FROM {user}"),
    ] {
        set_up(&db, "", Way::Install).await;
        db.sql(&format!(
            "CREATE USER IF NOT EXISTS {user}; GRANT ALL ON {name}.* TO {user}"
        ))
        .await;
        let pool = sqlx::AnyPool::connect(&db.url.replace("root@", "leaver@")).await;
        let app = App::on(&db, &pool.unwrap(), "", ALL_COLUMNS).await;
        app.outbox.install().await.unwrap();
        assert_eq!(App::new(&db, ALL_COLUMNS).await.drift().await, NOTHING);
        db.sql(&leaves).await;
        is_reported_and_repaired(&db).await;
    }
}

async fn a_role_that_owns_no_table_starts_or_is_told_what_to_do(db: Database) {
    db.sql(&format!("{ITEMS} PARTITION BY LIST (org_id)")).await;
    set_up(&db, ALL_COLUMNS, Way::Script).await;
    db.sql(
        "CREATE ROLE service; CREATE TABLE one PARTITION OF items FOR VALUES IN (1);
         GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO service",
    )
    .await;
    let pool = db.pool_with("SET ROLE service").await;
    let app = App::on(&db, &pool, "", ALL_COLUMNS).await;
    app.outbox.install().await.unwrap();
    let missing = "the trigger `cachegraph_items_truncate` on `one` is missing";
    assert_eq!(app.drift().await, [missing]);

    db.sql("DROP TRIGGER cachegraph_items_insert ON items")
        .await;
    let error = app.outbox.install().await.unwrap_err().to_string();
    for part in [
        "`cachegraph_items_insert` on `items` is missing",
        "as the tables' owner",
    ] {
        assert!(error.contains(part), "{error}");
    }
}

async fn a_backfill_that_row_security_would_filter_is_refused(db: Database) {
    db.sql(&format!("{ITEMS}; {INSERT}")).await;
    set_up(&db, ALL_COLUMNS, Way::Install).await;
    db.sql(
        "CREATE ROLE filtered; GRANT ALL ON ALL TABLES IN SCHEMA public TO filtered;
         ALTER TABLE items ENABLE ROW LEVEL SECURITY",
    )
    .await;
    let pool = db.pool_with("SET ROLE filtered").await;
    let app = App::on(&db, &pool, "", ALL_COLUMNS).await;
    let error = app
        .outbox
        .backfill("items", drop)
        .await
        .unwrap_err()
        .to_string();
    assert!(error.contains("`items` has row security"), "{error}");
}

async fn the_manuals_grants_are_enough(db: Database) {
    let cache = Cache::builder(Loads::default()).build().await.unwrap();
    let outbox = |pool| cache_outbox::Outbox::new(pool, &cache);
    outbox(db.pool.clone()).install().await.unwrap();
    db.sql(
        "CREATE ROLE recorder; GRANT INSERT ON cache_outbox TO recorder;
         CREATE ROLE committer; GRANT SELECT, INSERT ON cache_outbox TO committer;
         CREATE ROLE relayer; GRANT SELECT ON cache_outbox_layout TO relayer;
         GRANT SELECT, INSERT, UPDATE, DELETE ON cache_outbox, cache_outbox_log, cache_outbox_sinks,
           cache_outbox_deliveries, cache_outbox_seen TO relayer",
    )
    .await;
    let event = || crate::support::changed(ACME, 1);
    let mut plain = db
        .pool_with("SET ROLE recorder")
        .await
        .begin()
        .await
        .unwrap();
    record(&mut plain, event()).await.unwrap();
    plain.commit().await.unwrap();
    let mut own = outbox(db.pool_with("SET ROLE committer").await)
        .begin()
        .await
        .unwrap();
    record(&mut own, event()).await.unwrap();
    own.commit().await.unwrap();
    let relay = outbox(db.pool_with("SET ROLE relayer").await).relay();
    assert_eq!(relay.run_once().await.unwrap().delivered, 2);
}
