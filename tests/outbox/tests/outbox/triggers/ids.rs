//! Ids come out as Rust spells them, whatever the column's type and the session's settings.

use serde_json::{Value, json};

use super::kit::*;
use crate::support::Backend;

everywhere!(uuids, ints, strings, dates, ranges);

/// A column type, and what each value in it must give.
type Cases<'a> = (&'a str, Vec<(&'a str, Value)>);

/// Checks both editions of the trigger and the backfill. `values` fill the columns `a` and `b`.
async fn spells(db: &Database, kind: &str, id: &str, columns: &str, all: Vec<Cases<'_>>) {
    let session = [
        "SET TimeZone = 'Pacific/Auckland'; SET DateStyle = 'SQL, DMY'; SET bytea_output = 'escape';",
        "SET time_zone = '+13:00', sql_mode = 'STRICT_ALL_TABLES';",
        "",
    ];
    let session = pick(db, session);
    let mut tables = String::new();
    for (at, (column, _)) in all.iter().enumerate() {
        db.sql(&format!(
            "CREATE TABLE t{at} (a {column} NULL, b {column} NULL)"
        ))
        .await;
        tables += &format!("[tables.t{at}]\ncolumns = {{ {id} = {columns} }}\ninsert = '{kind}'\n");
    }
    let filled = columns.replace(['[', ']', '\''], "");
    for way in WAYS {
        let app = set_up(db, &tables, way).await;
        assert_eq!(app.drift_but_for_case().await, NOTHING);
        for (at, (column, cases)) in all.iter().enumerate() {
            let mut distinct = Vec::new();
            for (values, spelled) in cases {
                let insert = format!("{session} INSERT INTO t{at} ({filled}) VALUES ({values})");
                let expected = event(kind, None, json!({id: spelled}));
                let events = raised(db, &insert).await;
                assert_eq!(events, [expected.as_str()], "{way:?}: {values} in {column}");
                distinct.push(expected);
            }
            distinct.sort();
            distinct.dedup();
            app.outbox.backfill(&format!("t{at}"), drop).await.unwrap();
            assert_eq!(take(db).await, distinct, "backfill of {column}");
        }
    }
}

async fn uuids(db: Database) {
    let uuid = || json!("67e55044-10b1-426f-9247-bb680e5fe0c8");
    let upper = "'67E55044-10B1-426F-9247-BB680E5FE0C8'";
    let text = vec![
        (upper, uuid()),
        ("'67e5504410b1426f9247bb680e5fe0c8'", uuid()),
        ("'{67e55044-10b1-426f-9247-bb680e5fe0c8}'", uuid()),
        ("'urn:uuid:67e55044-10b1-426f-9247-bb680e5fe0c8'", uuid()),
        ("'no UUID: 日本'", Value::Null),
        ("NULL", Value::Null),
    ];
    let bytes = "X'67e5504410b1426f9247bb680e5fe0c8'";
    let decoded = "decode('67e5504410b1426f9247bb680e5fe0c8', 'hex')";
    let blob = pick(
        &db,
        [("BYTEA", decoded), ("BINARY(16)", bytes), ("BLOB", bytes)],
    );
    let all = vec![
        ("TEXT", text),
        (uuid_type(&db), vec![(upper, uuid()), ("NULL", Value::Null)]),
        (blob.0, vec![(blob.1, uuid())]),
    ];
    spells(&db, "key", "key", "'a'", all).await;
}

async fn ints(db: Database) {
    let extremes = vec![
        ("9223372036854775807", json!(i64::MAX)),
        ("-9223372036854775808", json!(i64::MIN)),
        ("9007199254740993", json!(9_007_199_254_740_993_i64)),
        ("0", json!(0)),
    ];
    let text = vec![
        ("'007'", json!(7)),
        ("'-3'", json!(-3)),
        ("'9223372036854775808'", Value::Null),
        ("'7 dwarfs'", Value::Null),
        ("''", Value::Null),
    ];
    let all = vec![
        ("BIGINT", extremes),
        ("TEXT", text),
        (
            "DECIMAL(10, 2)",
            vec![("12", json!(12)), ("1.5", Value::Null)],
        ),
        (
            pick(&db, ["SMALLINT", "INT ZEROFILL", "REAL"]),
            vec![("42", json!(42))],
        ),
    ];
    spells(&db, "item", "item", "'a'", all).await;
}

async fn strings(db: Database) {
    let [longest, too_long] = [512, 513].map(|length| format!("'{}'", "é".repeat(length)));
    let backslash = pick(&db, [r"'a\b'", r"'a\\b'", r"'a\b'"]);
    let text = vec![
        ("'Ünï 日本 🦀'", json!("Ünï 日本 🦀")),
        ("'it''s \"so\"\n\t\u{1}'", json!("it's \"so\"\n\t\u{1}")),
        (backslash, json!(r"a\b")),
        ("'a'", json!("a")),
        ("'A'", json!("A")),
        ("'a '", json!("a ")),
        ("''", json!("")),
        ("'null'", json!("null")),
        ("'{}'", json!("{}")),
        (&longest, json!("é".repeat(512))),
        (&too_long, Value::Null),
    ];
    let mut all = vec![("TEXT", text), ("BIGINT", vec![("7", json!("7"))])];
    if db.backend == Backend::MariaDb {
        all.push(("TEXT CHARACTER SET latin1", vec![("'é'", json!("é"))]));
        all.push((
            "VARBINARY(9)",
            vec![
                ("'é'", json!("é")),
                ("'日🦀'", json!("日🦀")),
                ("X'ff'", Value::Null),
                ("X'eda080'", Value::Null),
            ],
        ));
    }
    spells(&db, "slug", "slug", "'a'", all).await;
}

async fn dates(db: Database) {
    let day = || json!("2027-02-01");
    let mut date = vec![
        ("'2027-02-01'", day()),
        ("'0987-12-31'", json!("0987-12-31")),
    ];
    date.extend(pick(
        &db,
        [
            vec![
                ("'infinity'", Value::Null),
                ("'0044-03-15 BC'", Value::Null),
            ],
            vec![("'0000-00-00'", Value::Null)],
            vec![("1801526399", day()), ("20270201", Value::Null)],
        ],
    ));
    // Each is 2 February where it was written.
    let (zoned, instant) = pick(
        &db,
        [
            ("TIMESTAMPTZ", "'2027-02-02 05:00:00+13'"),
            ("TIMESTAMP(6)", "'2027-02-02 12:59:59.999999'"),
            ("TEXT", "'2027-02-02T05:00:00+13:00'"),
        ],
    );
    let local = vec![
        ("'2027-02-01 00:00:00'", day()),
        ("'2027-02-01 23:59:59'", day()),
    ];
    let all = vec![
        ("DATE", date),
        (
            "TEXT",
            vec![("'2027-02-01'", day()), ("'soon'", Value::Null)],
        ),
        (pick(&db, ["TIMESTAMP", "DATETIME", "DATETIME"]), local),
        (zoned, vec![(instant, day())]),
    ];
    spells(&db, "day", "day", "'a'", all).await;
}

async fn ranges(db: Database) {
    let dates = vec![
        (
            "'2027-02-01', '2027-02-05'",
            json!(["2027-02-01", "2027-02-05"]),
        ),
        ("'2027-02-01', NULL", json!(["2027-02-01", null])),
    ];
    let times = vec![
        (
            "'2027-02-01 15:00:00', '2027-02-05 00:00:00'",
            json!(["2027-02-01", "2027-02-05"]),
        ),
        (
            "'2027-02-28 10:00:00', '2027-02-28 12:00:00'",
            json!(["2027-02-28", "2027-03-01"]),
        ),
        (
            "'2027-02-01 00:00:00', '9999-12-31 23:59:59'",
            json!(["2027-02-01", null]),
        ),
    ];
    let all = vec![
        ("DATE", dates),
        (pick(&db, ["TIMESTAMP", "DATETIME", "TEXT"]), times),
    ];
    spells(&db, "days", "day", "['a', 'b']", all).await;
}
