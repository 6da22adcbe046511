//! The two examples' schemas, on the examples' own tables.

use cache_outbox::Drift;
use serde_json::json;

use super::kit::*;
use crate::support::Backend;

everywhere!(bookings, saas);

const ORG: &str = "00000000-0000-0000-0000-0000000000a1";
const USER: &str = "00000000-0000-0000-0000-0000000000b2";

/// Loads an example, with triggers from its script as the database's client applies it.
async fn example(db: &Database, name: &str) -> App {
    let read = |file: &str| {
        let path = format!(
            "{}/../../examples/{name}/{file}",
            env!("CARGO_MANIFEST_DIR")
        );
        std::fs::read_to_string(path).unwrap()
    };
    let tables = read("sql/tables.sql");
    let tables = match db.backend {
        Backend::Postgres => tables,
        Backend::MariaDb => without_references(&tables)
            .replace("BIGSERIAL", "BIGINT AUTO_INCREMENT")
            .replace(" CHECK (check_in < check_out)", "")
            .replace(" TEXT", " VARCHAR(100)"),
        Backend::Sqlite => tables.replace("BIGSERIAL", "INTEGER"),
    };
    let tables = tables.replace("UUID", uuid_type(db));
    db.sql(&(tables + &read("sql/seed.sql"))).await;
    let app = App::of(db, &read("cache.toml")).await;
    apply_by_client(db, &app.script);
    app
}

/// MariaDB lacks PostgreSQL's short form of a foreign key.
fn without_references(tables: &str) -> String {
    let lines = tables.lines().map(|line| {
        let comma = if line.ends_with(',') { "," } else { "" };
        match line.split_once(" REFERENCES ") {
            Some(_) if line.contains("FOREIGN KEY") => format!("CHECK (TRUE){comma}\n"),
            Some((column, _)) => format!("{column}{comma}\n"),
            None => format!("{line}\n"),
        }
    });
    lines.collect()
}

async fn bookings(db: Database) {
    let app = example(&db, "bookings").await;
    let stay = |days| {
        let payload = json!({"org": ORG, "property": 1, "day": days});
        event("booking.changed", Some(ORG), payload)
    };
    let stays = [
        stay(["2027-02-01", "2027-02-05"]),
        stay(["2027-02-01", "2027-02-07"]),
    ];
    for way in WAYS {
        app.apply(&db, way).await;
        assert_eq!(app.outbox.check().await.unwrap(), [] as [Drift; 0]);
        let book = format!(
            "INSERT INTO bookings (org_id, property_id, guest, check_in, check_out)
             VALUES ('{ORG}', 1, 'user-1', '2027-02-01', '2027-02-05')"
        );
        assert_eq!(raised(&db, &book).await, stays[..1]);
        assert_eq!(
            raised(&db, "UPDATE bookings SET check_out = '2027-02-07'").await,
            stays
        );
        assert_eq!(raised(&db, "DELETE FROM bookings").await, stays[1..]);
    }
    assert_eq!(app.outbox.backfill("properties", drop).await.unwrap(), 4);
}

async fn saas(db: Database) {
    let app = example(&db, "saas").await;
    let member = |kind| event(kind, Some(ORG), json!({"org": ORG, "user": USER}));
    for way in WAYS {
        app.apply(&db, way).await;
        assert_eq!(app.drift_but_for_case().await, NOTHING);
        let writes = format!(
            "DELETE FROM members WHERE user_id = '{USER}';
             INSERT INTO members VALUES ('{ORG}', '{USER}', 'agent');
             UPDATE plans SET cents = cents + 1 WHERE name = 'team';
             UPDATE users SET name = '{way:?}' WHERE id = '{USER}'"
        );
        let expected = [
            member("member.added"),
            member("member.changed"),
            event("plan.edited", None, json!({})),
            event("user.updated", None, json!({"user": USER})),
        ];
        assert_eq!(raised(&db, &writes).await, expected);
    }
}
