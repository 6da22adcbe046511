//! `prepare`, `sql` and `relay` for a schema whose keys have `sql`.

use std::fs::File;
use std::time::UNIX_EPOCH;

use cache_harness::{MariaDb, Postgres, Redis};
use sqlx::{AnyConnection, AssertSqlSafe, Connection};

use crate::support::{Folder, Run, assert_has};

/// Without the catalog it cannot tell that `named` is a view, nor whose column `name` is.
const SCHEMA: &str = r#"
namespace = "app"
tenant = "org"
ids.org = "int"
scopes.org = ["org"]
tiers.long = "1h"

[keys.names]
scope = "org"
tier = "long"
type = "Vec<String>"
sql = "select name from members join named on id = user_id where org_id = :org"
"#;

#[tokio::test(flavor = "multi_thread")]
async fn queries_are_prepared_installed_and_relayed_on_sqlite() {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite:{}?mode=rwc", folder.path().join("app.db").display());
    operate(&url, "sqlite").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn queries_are_prepared_installed_and_relayed_on_postgres() {
    let server = Postgres::start();
    operate(&server.create_database(), "postgres").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn queries_are_prepared_installed_and_relayed_on_mariadb() {
    let server = MariaDb::start();
    operate(&server.create_database(), "mysql").await;
}

async fn operate(url: &str, dialect: &str) {
    sqlx::any::install_default_drivers();
    let (redis, schema) = (Redis::start(), format!("database = '{dialect}'{SCHEMA}"));
    let folder = Folder::with(&schema);
    let run = |line: &str| {
        let mut command = folder.command(&Vec::from_iter(line.split(' ')));
        Run::of(
            command
                .env("DATABASE_URL", url)
                .env("REDIS_URL", redis.url()),
        )
    };
    let mut connection = AnyConnection::connect(url).await.unwrap();
    let mut sql = async |sql: &str| {
        let statements = sqlx::raw_sql(AssertSqlSafe(sql));
        statements.execute(&mut connection).await.unwrap();
    };

    assert_has(
        &run("prepare").exits(1).stderr,
        "no table or view `members`; apply your migrations",
    );
    sql(
        "CREATE TABLE users (id BIGINT PRIMARY KEY, name TEXT); CREATE TABLE unread (id BIGINT);
         CREATE TABLE members (org_id BIGINT, user_id BIGINT);
         CREATE VIEW present AS SELECT id, name FROM users WHERE name <> '';
         CREATE VIEW named AS SELECT id, name FROM present;
         INSERT INTO users VALUES (1, 'ada'); INSERT INTO members VALUES (7, 1)",
    )
    .await;
    assert_has(&run("check").exits(1).stderr, "unresolved-sql");
    assert_has(&run("prepare --check").exits(1).stdout, "out of date");
    let file = File::open(folder.path().join("cache.toml")).unwrap();
    file.set_modified(UNIX_EPOCH).unwrap();
    let wrote = run("prepare").exits(0).stdout;
    // That makes Cargo build again, though it has not been watching the catalog.
    assert!(file.metadata().unwrap().modified().unwrap() > UNIX_EPOCH);
    assert_eq!(folder.read("cache.toml"), schema);
    assert_eq!(wrote, "wrote cache.catalog.toml, with 4 tables and views\n");
    assert_has(&run("prepare --check").exits(0).stdout, "up to date");
    let _ = run("check").exits(0);

    assert_has(
        &run(&format!("sql --dialect {dialect}")).exits(0).stdout,
        "cachesql_",
    );
    let other = if dialect == "sqlite" {
        "mysql"
    } else {
        "sqlite"
    };
    assert_has(
        &run(&format!("sql --dialect {other}")).exits(2).stderr,
        "queries are for",
    );
    let unindexed = "a lookup reads all of `members`, since no index starts with `user_id`\n";
    assert_eq!(run("sql --apply").exits(0).stdout, unindexed);
    assert_eq!(run("sql --check").exits(1).stdout, unindexed);
    sql("CREATE INDEX members_of_user ON members (user_id)").await;
    let _ = run("sql --check").exits(0);

    // A relay whose schema has no query at all deletes the guard that the lookup finds.
    folder.write("bare/cache.toml", "namespace = 'app'");
    let guards = ["app:{org=7}:names", "app:{org=8}:names"];
    for relay in ["relay --once", "relay --once --schema bare/cache.toml"] {
        guards
            .iter()
            .for_each(|guard| _ = redis.query::<i64>(&["HSET", guard, "t", "0"]));
        sql(&format!("UPDATE users SET name = '{relay}'")).await;
        assert_eq!(
            run(relay).exits(0).stdout,
            "1 delivered, 0 postponed, 0 dead\n"
        );
        assert_eq!(
            guards.map(|guard| redis.query::<i64>(&["EXISTS", guard])),
            [0, 1]
        );
    }

    let _ = run("sql --retire --schema bare/cache.toml").exits(0);
    assert_has(&run("sql --check").exits(1).stdout, "on `users` is missing");
    sql("DROP VIEW named; CREATE VIEW named AS SELECT id, name FROM users").await;
    assert_has(
        &run("sql --apply").exits(1).stderr,
        "run `cachegraph prepare`",
    );
    assert_has(&run("prepare --check").exits(1).stdout, "out of date");
    let nothing = run("prepare --schema bare/cache.toml").exits(1).stderr;
    assert_has(&nothing, "no key has `sql`");
}

#[test]
fn the_forum_examples_catalog_is_up_to_date_and_its_lookups_have_indexes() {
    let forum = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/forum");
    let server = Postgres::start();
    let tables = std::fs::read_to_string(format!("{forum}/schema.sql")).unwrap();
    server.sql(&server.url(), &tables);
    for line in [
        ["prepare", "--check"],
        ["sql", "--apply"],
        ["sql", "--check"],
    ] {
        let folder = Folder::empty();
        let mut command = folder.command(&line);
        let run = Run::of(command.current_dir(forum).env("DATABASE_URL", server.url()));
        assert_eq!(run.exits(0).stderr, "");
    }
}
