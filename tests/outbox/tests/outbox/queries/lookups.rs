//! Lookups in batches, and what happens when one cannot be answered.

use cache_harness::{Logs, Redis};

use super::build::{NOTHING, Source};
use super::forum::{self, ENTRIES, QUERIES, ROSTER, ROSTERS, forum};
use crate::support::{Database, Db, pick};
use crate::triggers::kit::{is_mysql, uuid_type};

everywhere!(
    a_join_under_a_loose_collation_is_followed,
    a_join_of_several_columns_keeps_each_type,
    only_the_row_that_finds_too_much_is_widened,
    a_lookup_that_fails_widens_only_its_own_edges,
    check_names_a_lookup_without_an_index,
);
on_databases!(a_lookup_that_waits_too_long_is_widened: any_postgres, any_mariadb);
on_databases!(row_security_widens_a_lookup_and_does_not_filter_it: any_postgres);
on_databases!(a_batch_has_one_statement_for_each_lookup_and_uses_the_index: any_postgres, any_mariadb);

async fn a_join_under_a_loose_collation_is_followed(db: Database) {
    let name = pick(
        &db,
        [
            "TEXT COLLATE loose",
            "VARCHAR(20) CHARACTER SET latin1 COLLATE latin1_general_ci",
            "TEXT COLLATE NOCASE",
        ],
    );
    let collation = "CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level2', deterministic = false);";
    db.sql(&format!(
        "{} CREATE TABLE plans (name {name}, quota BIGINT); CREATE TABLE sites (id BIGINT, plan {name});
         INSERT INTO plans VALUES ('Pré''s', 1), ('PRé''S', 2), ('free', 3), ('team', 4);
         INSERT INTO sites VALUES (1, 'pré''s'), (2, 'FREE'), (3, 'Team')",
        pick(&db, [collation, "", ""])
    ))
    .await;
    let quota = "select p.quota from sites s join plans p on p.name = s.plan where s.id = :site";
    let entries = ["quota 1", "quota 2", "quota 3"];
    let source = Source::new(&db, &[("quota", &[], quota)]).await;
    let build = source.start(&db).await.warm(&entries).await;
    let write = "UPDATE plans SET quota = quota + 10 WHERE quota < 4";
    assert_eq!(build.cleared(write, &entries).await, entries[..2]);
}

async fn a_join_of_several_columns_keeps_each_type(db: Database) {
    let bytes = pick(&db, ["BYTEA", "VARBINARY(8)", "BLOB"]);
    let uuid = uuid_type(&db);
    let columns = format!("a BIGINT, b {bytes}, c DATE, d {uuid}");
    let row = |a: i64, b: &str| {
        let b = pick(
            &db,
            [format!("'\\x{b}'"), format!("X'{b}'"), format!("X'{b}'")],
        );
        format!("{a}, {b}, '2027-02-01', '67e55044-10b1-426f-9247-bb680e5fe0c8'")
    };
    // The first two numbers are the same as floats, and the bytes are no text.
    let rows = [
        row(i64::MAX, "ff00"),
        row(i64::MAX - 1, "ff00"),
        row(i64::MAX, "fe00"),
    ];
    db.sql(&format!("CREATE TABLE far (n BIGINT, v BIGINT, {columns}); CREATE TABLE near (site_id BIGINT, {columns})")).await;
    for (at, row) in (1..).zip(rows) {
        db.sql(&format!(
            "INSERT INTO far VALUES ({at}, 0, {row}); INSERT INTO near VALUES ({at}, {row})"
        ))
        .await;
    }
    let sql = "select v from near join far using (a, b, c, d) where site_id = :site";
    let entries = ["v 1", "v 2", "v 3"];
    let build = Source::new(&db, &[("v", &[], sql)])
        .await
        .start(&db)
        .await
        .warm(&entries)
        .await;
    assert_eq!(
        build
            .cleared("UPDATE far SET v = 1 WHERE n = 1", &entries)
            .await,
        ["v 1"]
    );
    assert_eq!(
        build
            .cleared("UPDATE far SET v = 2 WHERE n > 1", &entries)
            .await,
        ["v 2", "v 3"]
    );
}

/// A table of 10,000 numbers `n`, from 10 on.
fn numbers() -> String {
    let digits = (0..10).map(|digit| format!("SELECT {digit} AS n"));
    let digits = format!("({})", Vec::from_iter(digits).join(" UNION ALL "));
    format!(
        "(SELECT 10 + a.n + 10 * b.n + 100 * c.n + 1000 * d.n AS n
          FROM {digits} a, {digits} b, {digits} c, {digits} d) numbers"
    )
}

async fn only_the_row_that_finds_too_much_is_widened(db: Database) {
    forum::tables(&db).await;
    db.sql(&format!(
        "INSERT INTO members SELECT n, 3 FROM {}",
        numbers()
    ))
    .await;
    let entries = ["roster 1", "roster 2", "roster 10"];
    let build = Source::new(&db, &[ROSTER])
        .await
        .start(&db)
        .await
        .warm(&entries)
        .await;
    // Together they find 10,001 sites, and each alone is within the limit.
    let write = "UPDATE users SET name = 'a' WHERE id <> 2";
    assert_eq!(
        build.cleared(write, &entries).await,
        ["roster 1", "roster 10"]
    );
    assert_eq!(
        build
            .cleared("INSERT INTO members VALUES (9, 3)", &entries)
            .await,
        NOTHING
    );
    assert_eq!(
        build
            .cleared("UPDATE users SET name = 'b' WHERE id = 3", &entries)
            .await,
        entries
    );
}

async fn a_lookup_that_fails_widens_only_its_own_edges(db: Database) {
    let redis = Redis::start();
    forum::tables(&db).await;
    let source = Source::new(&db, &QUERIES).await;
    let build = source.unwatched(&db, &redis, &ENTRIES).await;
    let no_queries = Source::new(&db, &[]).await;
    for (at, relays) in [source, no_queries].iter().enumerate() {
        let outbox = relays.without_providers(&db.pool, &redis).await;
        db.sql(&format!(
            "UPDATE users SET name = '{at}', bio = '{at}' WHERE id = 1"
        ))
        .await;
        db.sql("ALTER TABLE likes RENAME COLUMN user_id TO gone")
            .await;
        let logs = Logs::capture_at(tracing::Level::WARN);
        outbox.relay().run_once().await.unwrap();
        assert!(logs.has_line(&["a lookup failed; widening", "likes, topics"]));
        db.sql("ALTER TABLE likes RENAME COLUMN gone TO user_id")
            .await;
        let cleared = ["roster 1", "fans 1 1", "fans 1 2", "fans 2 2"];
        assert_eq!(build.reloaded(&ENTRIES).await, cleared);
    }
}

async fn check_names_a_lookup_without_an_index(db: Database) {
    let build = forum(&db).await;
    db.sql(pick(
        &db,
        [
            "DROP INDEX members_of_user",
            "DROP INDEX members_of_user ON members",
            "DROP INDEX members_of_user",
        ],
    ))
    .await;
    db.sql("CREATE INDEX of_no_use ON members (site_id, user_id)")
        .await;
    let expected = "a lookup reads all of `members`, since no index starts with `user_id`";
    assert_eq!(build.drift().await, [expected]);
    build.outbox.install().await.unwrap();
    assert_eq!(build.reloaded(&ENTRIES).await, NOTHING);
}

async fn a_lookup_that_waits_too_long_is_widened(db: Database) {
    let redis = Redis::start();
    forum::tables(&db).await;
    let source = Source::new(&db, &[ROSTER]).await;
    let build = source.unwatched(&db, &redis, &ROSTERS).await;
    let outbox = source.without_providers(&db.pool, &redis).await;
    db.sql("UPDATE users SET name = 'Ada' WHERE id = 1").await;

    // A migration that waits for a reader holds up every later reader.
    let mut reader = db.pool.acquire().await.unwrap();
    sqlx::Any::run(&mut reader, "BEGIN; SELECT user_id FROM members")
        .await
        .unwrap();
    let relay = async {
        db.blocked().await;
        outbox.relay().run_once().await.unwrap();
        sqlx::Any::run(&mut reader, "ROLLBACK").await.unwrap();
    };
    tokio::join!(db.sql("ALTER TABLE members ADD COLUMN since BIGINT"), relay);
    assert_eq!(build.reloaded(&ROSTERS).await, ROSTERS);
}

async fn row_security_widens_a_lookup_and_does_not_filter_it(db: Database) {
    let redis = Redis::start();
    forum::tables(&db).await;
    let source = Source::new(&db, &[ROSTER]).await;
    let build = source.unwatched(&db, &redis, &ROSTERS).await;
    db.sql(
        "ALTER TABLE members ENABLE ROW LEVEL SECURITY;
         CREATE POLICY second_site ON members USING (site_id = 2);
         GRANT ALL ON ALL TABLES IN SCHEMA public TO pg_monitor;
         UPDATE users SET name = 'Ada' WHERE id = 1",
    )
    .await;
    let filtered = source
        .without_providers(&db.session("SET ROLE pg_monitor").await, &redis)
        .await;
    filtered.relay().run_once().await.unwrap();
    assert_eq!(build.reloaded(&ROSTERS).await, ROSTERS);
}

async fn a_batch_has_one_statement_for_each_lookup_and_uses_the_index(db: Database) {
    forum::tables(&db).await;
    let (numbers, analyze) = (numbers(), pick(&db, ["ANALYZE", "ANALYZE TABLE", ""]));
    db.sql(&format!(
        "INSERT INTO members SELECT n + 10000 * u.id, n + 10000 * (u.id - 1) FROM {numbers}, users u;
         INSERT INTO users (id) SELECT n FROM {numbers} WHERE n < 60; {analyze} members"
    ))
    .await;
    let build = forum::warm_rosters(&db).await;
    db.sql("UPDATE users SET name = 'new' WHERE id > 1").await;
    let logs = Logs::capture_at(tracing::Level::DEBUG);
    let (summary, logs) = (build.relay().await, logs.text());
    assert_eq!(summary.delivered, 52);
    assert_eq!(build.reloaded(&ROSTERS).await, ["roster 2"]);

    let statements = logs.split("db.statement=").skip(1).map(|rest| {
        let mut texts = serde_json::Deserializer::from_str(rest).into_iter::<String>();
        texts.next().unwrap().unwrap()
    });
    let lookups = Vec::from_iter(statements.filter(|sql| sql.contains("LIMIT 10001")));
    assert_eq!(lookups.len(), 1);
    let select = &lookups[0][lookups[0].find("SELECT").unwrap()..];
    let explain = pick(&db, ["EXPLAIN", "EXPLAIN FORMAT = JSON", ""]);
    let plan = db.sql(&format!("{explain} {select}")).await.join("\n");
    let by_index = pick(
        &db,
        [
            "using members_of_user",
            if is_mysql(&db) {
                "using members_of_user"
            } else {
                r#""key": "members_of_user""#
            },
            "",
        ],
    );
    assert!(plan.contains(by_index), "{plan}");
}
