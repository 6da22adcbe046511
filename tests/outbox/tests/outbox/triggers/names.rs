//! Names stay names, whatever they hold.

use serde_json::json;

use super::kit::*;
use crate::support::Backend;

everywhere!(
    any_name_is_quoted,
    long_names_that_start_alike_get_their_own_triggers,
    the_first_dot_ends_the_schemas_name,
);
on_databases!(a_table_in_another_database_is_refused: any_mariadb, any_sqlite);

fn quoted(db: &Database, name: &str) -> String {
    let quote = pick(db, ["\"", "`", "\""]);
    format!("{quote}{}{quote}", name.replace(quote, &quote.repeat(2)))
}

fn declare(table: &str) -> String {
    format!(
        "[tables.{}]\ncolumns = {{ item = 'id' }}\nchanges = 'item'\n",
        json!(table)
    )
}

fn item(id: i64) -> String {
    event("item", None, json!({"item": id}))
}

async fn any_name_is_quoted(db: Database) {
    let names = [
        r#"It's "a" `t`\; $$ $sql$ ? %s {config} --é"#,
        r#"i'd"`\ $sql_$ ?1 :x /*"#,
        "select\n%I; 日\\",
    ];
    let [table, id, day] = names.map(|name| quoted(&db, name));
    db.sql(&format!(
        "CREATE TABLE {table} ({id} BIGINT, {day} DATE, t TEXT, place TEXT)"
    ))
    .await;
    let [name, id_name, day_name] = names.map(|name| json!(name));
    let app = App::new(
        &db,
        &format!(
            "[tables.{name}]\ncolumns = {{ item = {id_name}, day = {day_name} }}\nchanges = 'item'\ndelete = 'day'"
        ),
    )
    .await;
    for way in [None, Some(Way::Install), Some(Way::Script)] {
        match way {
            Some(way) => app.apply(&db, way).await,
            None => apply_by_client(&db, &app.script),
        }
        let insert = format!("INSERT INTO {table} VALUES (1, '2027-02-01', '', '')");
        assert_eq!(raised(&db, &insert).await, [item(1)]);
        assert_eq!(
            raised(&db, &format!("UPDATE {table} SET {id} = 2")).await,
            [item(1), item(2)]
        );
        if way == Some(Way::Install) {
            assert_eq!(
                raised(&db, &format!("UPDATE {table} SET t = ''")).await,
                NOTHING
            );
        }
        if way != Some(Way::Script) {
            assert_eq!(app.drift().await, NOTHING, "{way:?}");
        }
        app.outbox.backfill(names[0], drop).await.unwrap();
        let deleted = event("day", None, json!({"day": "2027-02-01"}));
        assert_eq!(
            raised(&db, &format!("DELETE FROM {table}")).await,
            [deleted, item(2)]
        );
    }
}

async fn long_names_that_start_alike_get_their_own_triggers(db: Database) {
    let names = [1, 2].map(|at| format!("{}{at}", "n".repeat(62)));
    for name in &names {
        db.sql(&format!("CREATE TABLE {name} (id BIGINT)")).await;
    }
    for way in WAYS {
        let app = set_up(&db, &(declare(&names[0]) + &declare(&names[1])), way).await;
        for name in &names {
            assert_eq!(
                raised(&db, &format!("INSERT INTO {name} VALUES (1)")).await,
                [item(1)]
            );
        }
        assert_eq!(app.drift().await, NOTHING);
    }
}

async fn the_first_dot_ends_the_schemas_name(db: Database) {
    let schema = pick(&db, ["Shop", db.url.rsplit('/').next().unwrap(), "main"]);
    if db.backend == Backend::Postgres {
        db.sql("CREATE SCHEMA \"Shop\"").await;
    }
    let table = format!("{}.{}", quoted(&db, schema), quoted(&db, "a.b"));
    db.sql(&format!("CREATE TABLE {table} (id BIGINT)")).await;
    for way in WAYS {
        let app = set_up(&db, &declare(&format!("{schema}.a.b")), way).await;
        assert_eq!(
            raised(&db, &format!("INSERT INTO {table} VALUES (1)")).await,
            [item(1)]
        );
        assert_eq!(app.drift().await, NOTHING);
    }
}

async fn a_table_in_another_database_is_refused(db: Database) {
    db.sql(ITEMS).await;
    let app = App::new(&db, &declare("other.items")).await;
    assert_eq!(
        app.outbox.install().await.unwrap_err().to_string(),
        "the table `other.items` must be in the same database as the outbox"
    );
    assert!(!client(&db, &app.script).status.success());
}
