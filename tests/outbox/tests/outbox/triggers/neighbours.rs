//! Several services, or a SQL schema for each tenant, in one database.

use super::kit::*;

everywhere!(a_second_service_cannot_take_the_first_ones_outbox);
on_databases!(each_service_gets_an_outbox_in_its_own_sql_schema: any_postgres);
on_databases!(the_sql_schemas_of_tenants_share_an_outbox: any_postgres);

const BILLING: &str = "namespace = 'billing'";
const INSERT: &str = "INSERT INTO items (org_id, id) VALUES (1, 7)";

async fn a_second_service_cannot_take_the_first_ones_outbox(db: Database) {
    db.sql(ITEMS).await;
    let first = set_up(&db, ALL_COLUMNS, Way::Script).await;
    let second = App::on(&db, &db.pool, BILLING, "").await;
    for error in [
        second.outbox.install().await.unwrap_err(),
        second.outbox.retire().await.unwrap_err(),
        second.outbox.check().await.unwrap_err(),
        second.outbox.relay().run_once().await.unwrap_err(),
    ] {
        let error = error.to_string();
        assert!(
            error.contains("belongs to the namespace `cache`"),
            "{error}"
        );
    }
    let script = client(&db, &second.script);
    let error = String::from_utf8_lossy(&script.stderr);
    assert!(error.contains("belongs to another namespace"), "{error}");
    assert_eq!(first.drift().await, NOTHING);
    assert_eq!(raised(&db, INSERT).await, [changed(1, 7)]);

    // The way to rename a namespace.
    db.sql("DELETE FROM cache_outbox_owner").await;
    second.outbox.install().await.unwrap();
    assert!(first.outbox.install().await.is_err());
}

async fn each_service_gets_an_outbox_in_its_own_sql_schema(db: Database) {
    db.sql(ITEMS).await;
    let first = set_up(&db, ALL_COLUMNS, Way::Install).await;
    let pool = db.pool_with("SET search_path = billing, public").await;
    let second = App::on(&db, &pool, BILLING, ALL_COLUMNS).await;
    for way in WAYS {
        db.sql("DROP SCHEMA IF EXISTS billing CASCADE; CREATE SCHEMA billing")
            .await;
        match way {
            Way::Script => drop(run(&pool, &second.script).await),
            Way::Install => second.outbox.install().await.unwrap(),
        }
        first.apply(&db, way).await;
        assert_eq!(first.drift().await, NOTHING);
        assert_eq!(second.drift().await, NOTHING);
        assert_eq!(raised(&db, INSERT).await, [changed(1, 7)]);
        assert_eq!(second.outbox.relay().run_once().await.unwrap().delivered, 1);
    }
}

async fn the_sql_schemas_of_tenants_share_an_outbox(db: Database) {
    set_up(&db, "", Way::Install).await;
    let mut apps = Vec::new();
    for (tenant, way) in [("a", Way::Install), ("b", Way::Install), ("c", Way::Script)] {
        let pool = db
            .pool_with(&format!("SET search_path = {tenant}, public"))
            .await;
        run(&pool, &format!("CREATE SCHEMA {tenant}; {ITEMS}")).await;
        let app = App::on(&db, &pool, "", ALL_COLUMNS).await;
        match way {
            Way::Script => drop(run(&pool, &app.script).await),
            Way::Install => app.outbox.install().await.unwrap(),
        }
        apps.push((pool, app));
    }
    assert_eq!(db.count("pg_class WHERE relname = 'cache_outbox'").await, 1);
    for (pool, app) in apps {
        assert_eq!(app.drift().await, NOTHING);
        run(&pool, INSERT).await;
        assert_eq!(take(&db).await, [changed(1, 7)]);
    }
}
