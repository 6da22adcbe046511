//! Each form of id, arrays, and values that are no id.

use super::build::{NOTHING, Source};
use crate::support::{Database, pick};
use crate::triggers::kit::{is_mysql, uuid_type};

everywhere!(
    each_form_of_id_names_its_entry,
    a_value_that_cannot_be_spelt_widens_within_its_tenant,
    a_row_also_concerns_the_entry_whose_optional_id_is_absent,
    any_name_of_a_table_or_column_is_quoted,
);
on_databases!(an_array_names_its_old_and_new_elements: any_postgres);

const KEY: &str = "67e55044-10b1-426f-9247-bb680e5fe0c8";

fn exact_text(db: &Database) -> &'static str {
    let mysql = match is_mysql(db) {
        true => "VARCHAR(2000) COLLATE utf8mb4_0900_bin",
        false => "VARCHAR(2000) COLLATE utf8mb4_nopad_bin",
    };
    pick(db, ["TEXT", mysql, "TEXT"])
}

async fn each_form_of_id_names_its_entry(db: Database) {
    let (text, uuid) = (exact_text(&db), uuid_type(&db));
    db.sql(&format!(
        "CREATE TABLE t (n BIGINT, l {text}, k {uuid}, d DATE, f BOOLEAN)"
    ))
    .await;
    let source = Source::new(
        &db,
        &[
            ("by_label", &["label"], "select n from t where l = :label"),
            ("by_key", &["key"], "select n from t where k = :key"),
            ("by_day", &["day"], "select n from t where d = :day"),
            ("by_flag", &["flag"], "select n from t where f = :flag"),
        ],
    )
    .await;
    let keys = [
        format!("by_key {KEY}"),
        format!("by_key {}", KEY.replace('6', "7")),
    ];
    let entries = [
        "by_label o'\"{🙂}:",
        &keys[0],
        "by_day 2027-02-01",
        "by_flag true",
        "by_label other",
        &keys[1],
        "by_day 2027-02-02",
        "by_flag false",
    ];
    let build = source.start(&db).await.warm(&entries).await;
    let write = format!("INSERT INTO t VALUES (1, 'o''\"{{🙂}}:', '{KEY}', '2027-02-01', true)");
    assert_eq!(build.cleared(&write, &entries).await, entries[..4]);
    assert_eq!(
        build
            .cleared("INSERT INTO t (n) VALUES (2)", &entries)
            .await,
        NOTHING
    );
    assert_eq!(
        build
            .cleared("INSERT INTO t (f) VALUES (false)", &entries)
            .await,
        ["by_flag false"]
    );
}

async fn a_value_that_cannot_be_spelt_widens_within_its_tenant(db: Database) {
    db.sql(&format!(
        "CREATE TABLE t (site_id BIGINT, l {})",
        exact_text(&db)
    ))
    .await;
    let sql = "select count(*) from t where site_id = :site and l = :label";
    let entries = ["count 1 a", "count 1 b", "count 2 a"];
    let source = Source::new(&db, &[("count", &["label"], sql)]).await;
    let redis = cache_harness::Redis::start();
    let build = source.start_on(&db, &redis).await.warm(&entries).await;
    let other = Source::new(&db, &[]).await.start_on(&db, &redis).await;
    for relays in [&build, &other] {
        relays
            .cleared(
                &format!("INSERT INTO t VALUES (1, '{}')", "x".repeat(1025)),
                &[],
            )
            .await;
        assert_eq!(build.reloaded(&entries).await, entries[..2]);
    }
    // SQLite's triggers spell no control characters. A backslash is no escape to them.
    let cleared = build
        .cleared("INSERT INTO t VALUES (1, 'a\nb')", &entries)
        .await;
    assert_eq!(cleared, pick(&db, [&[], &[], &entries[..2]]));
    assert_eq!(
        build
            .cleared(r"INSERT INTO t VALUES (1, 'a\\')", &entries)
            .await,
        NOTHING
    );
}

async fn a_row_also_concerns_the_entry_whose_optional_id_is_absent(db: Database) {
    let redis = cache_harness::Redis::start();
    db.sql("CREATE TABLE t (site_id BIGINT, topic_id BIGINT)")
        .await;
    let sql =
        "select count(*) from t where site_id = :site and (:topic is null or topic_id = :topic)";
    let entries = ["count 1 NULL", "count 1 1", "count 1 2", "count 2 NULL"];
    let source = Source::new(&db, &[("count", &["topic?"], sql)]).await;
    let build = source.start_on(&db, &redis).await.warm(&entries).await;
    assert_eq!(
        build.cleared("INSERT INTO t VALUES (1, 1)", &entries).await,
        entries[..2]
    );

    // Another build spells the same names.
    let other = Source::new(&db, &[]).await.start_on(&db, &redis).await;
    other.cleared("INSERT INTO t VALUES (1, NULL)", &[]).await;
    assert_eq!(build.reloaded(&entries).await, entries[..1]);
}

async fn any_name_of_a_table_or_column_is_quoted(db: Database) {
    let quote = pick(&db, ["\"", "`", "\""]);
    let [far, near, link, value] = ["Far's; --", "near é%s", "a \\ 'link' $sql$", "pay?load"]
        .map(|name| format!("{quote}{name}{quote}"));
    db.sql(&format!(
        "CREATE TABLE {far} ({link} BIGINT, {value} BIGINT, tenants BIGINT);
         CREATE TABLE {near} (fields BIGINT, {link} BIGINT); CREATE INDEX i ON {near} ({link});
         INSERT INTO {far} VALUES (1, 1, 1), (2, 2, 2); INSERT INTO {near} VALUES (1, 1), (2, 2)"
    ))
    .await;
    let sql = format!(
        "select {value}, tenants from {near} join {far} using ({link}) where fields = :site"
    );
    let source = Source::new(&db, &[("odd", &[], &sql)]).await;
    let entries = ["odd 1", "odd 2"];
    crate::support::apply_by_client(&db, &source.script);
    let build = source.start(&db).await;
    assert_eq!(build.drift().await, NOTHING);
    let build = build.warm(&entries).await;
    let write = format!("UPDATE {far} SET {value} = 5 WHERE tenants = 2");
    assert_eq!(build.cleared(&write, &entries).await, ["odd 2"]);
}

async fn an_array_names_its_old_and_new_elements(db: Database) {
    db.sql(
        "CREATE TABLE topics (site_id BIGINT, author_id BIGINT, labels TEXT[]);
         CREATE TABLE users (id BIGINT, name TEXT);
         INSERT INTO topics VALUES (1, 1, '{a,NULL}'); INSERT INTO users VALUES (1, 'ada')",
    )
    .await;
    let sql = "select u.name from topics t join users u on u.id = t.author_id \
        where t.site_id = :site and :label = any (t.labels)";
    let entries = ["board 1 a", "board 1 b", "board 1 c", "board 2 a"];
    let source = Source::new(&db, &[("board", &["label"], sql)]).await;
    let build = source.start(&db).await.warm(&entries).await;
    assert_eq!(
        build
            .cleared("UPDATE topics SET labels = '{b}'", &entries)
            .await,
        entries[..2]
    );
    assert_eq!(
        build
            .cleared("UPDATE users SET name = 'Ada'", &entries)
            .await,
        ["board 1 b"]
    );
    let write = "INSERT INTO topics VALUES (1, 1, '{}'), (1, 1, NULL)";
    assert_eq!(build.cleared(write, &entries).await, NOTHING);
}
