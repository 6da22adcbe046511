use std::fs::File;
use std::io::{Read, Write};
use std::net::TcpStream;

use cache_harness::{Child, MariaDb, Postgres, eventually};
use sqlx::{AnyConnection, AssertSqlSafe, Connection};

use super::{A, B, RunningApp};
use crate::support::assert_has;

impl RunningApp {
    async fn on(url: String) -> Self {
        let app = Self {
            database: Some(url),
            ..Self::start().await
        };
        app.sql("CREATE TABLE rooms (org_id VARCHAR(36), name TEXT)")
            .await;
        app.sql(&format!(
            "INSERT INTO rooms VALUES ('{A}', 'attic'), ('{A}', 'loft'), ('{B}', 'cellar')"
        ))
        .await;
        app
    }

    async fn sql(&self, sql: &str) {
        sqlx::any::install_default_drivers();
        let mut connection = AnyConnection::connect(self.database.as_ref().unwrap())
            .await
            .unwrap();
        sqlx::raw_sql(AssertSqlSafe(sql))
            .execute(&mut connection)
            .await
            .unwrap();
        connection.close().await.unwrap();
    }

    /// The cache's line of `outbox status`: pending and dead.
    fn backlog(&self) -> Vec<u64> {
        let status = self.says("outbox status");
        let line = status
            .lines()
            .find(|line| line.ends_with("  cache"))
            .unwrap();
        line.split_whitespace()
            .take(2)
            .map(|count| count.parse().unwrap())
            .collect()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outbox_is_operated_on_sqlite() {
    let folder = tempfile::tempdir().unwrap();
    operate(
        format!("sqlite:{}?mode=rwc", folder.path().join("app.db").display()),
        "sqlite",
    )
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outbox_is_operated_on_postgres() {
    let server = Postgres::start();
    operate(server.create_database(), "postgres").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn an_outbox_is_operated_on_mariadb() {
    let server = MariaDb::start();
    operate(server.create_database(), "mysql").await;
}

async fn operate(url: String, dialect: &str) {
    let app = RunningApp::on(url).await;
    assert_has(&app.run("outbox status").exits(1).stderr, "cachegraph sql");
    assert_ne!(app.run("sql --check").exits(1).stdout, "");
    let script = app.says(&format!("sql --dialect {dialect}"));
    app.sql(&script).await;
    app.sql(&script).await;
    for line in ["sql --check", "sql --apply"] {
        assert_eq!(
            app.says(line),
            "the outbox and its triggers match the schema\n"
        );
    }

    app.sql("UPDATE rooms SET name = 'vault' WHERE name = 'cellar'")
        .await;
    assert_eq!(app.backlog(), [1, 0]);
    assert_has(&app.says("outbox status"), &format!("    {B}\n"));
    assert_eq!(
        app.says("relay --once"),
        "1 delivered, 0 postponed, 0 dead\n"
    );
    assert_eq!(app.reloaded().await, ["b rooms"]);

    assert_eq!(app.says("outbox replay --since 1h"), "queued 1 delivery\n");
    assert_eq!(
        app.says("outbox replay --since 2h --until 1h"),
        "queued 0 deliveries\n"
    );
    app.says("relay --once");
    assert_eq!(app.reloaded().await, ["b rooms"]);

    assert_eq!(app.says("outbox backfill rooms"), "raised 2 events\n");
    assert_has(&app.run("outbox backfill halls").exits(1).stderr, "halls");
    app.says("relay --once");
    assert_eq!(app.reloaded().await, ["a rooms", "b rooms"]);

    app.sql(&format!(
        "INSERT INTO cache_outbox (tenant, type, payload) VALUES ('{A}', 'room.changed', '[')"
    ))
    .await;
    assert_eq!(
        app.run("relay --once").exits(1).stdout,
        "0 delivered, 0 postponed, 1 dead\n"
    );
    assert_has(
        &app.says("outbox dead"),
        "cache room.changed [\n  after 1 attempt: the payload is not JSON",
    );
    assert_eq!(
        app.says(&format!("outbox replay --tenant {B}")),
        "replayed 0 dead letters\n"
    );
    assert_eq!(
        app.says(&format!("outbox replay --tenant {}", A.to_uppercase())),
        "replayed 1 dead letter\n"
    );
    assert_eq!(app.backlog(), [1, 0]);
    let _ = app.run("relay --once").exits(1);
    assert_eq!(app.backlog(), [0, 1]);
    assert_has(
        &app.run("outbox discard --sink cdn").exits(1).stderr,
        "no sink `cdn`",
    );
    assert_eq!(
        app.says("outbox discard --all"),
        "discarded 1 dead letter\n"
    );

    app.sql("INSERT INTO cache_outbox_sinks (name) VALUES ('cdn')")
        .await;
    assert_eq!(
        app.says("outbox remove-sink cdn"),
        "removed `cdn` and 0 deliveries\n"
    );
    runs_until_it_is_told_to_stop(&app).await;
}

async fn runs_until_it_is_told_to_stop(app: &RunningApp) {
    let relay = Child::spawn(
        app.command("relay")
            .stderr(File::create(app.folder.path().join("log")).unwrap()),
    );
    app.sql("DELETE FROM rooms WHERE name = 'loft'").await;
    eventually("the event is delivered", || app.backlog() == [0, 0]);
    assert_eq!(app.reloaded().await, ["a rooms"]);
    let told = std::process::Command::new("sh")
        .args(["-c", &format!("kill -TERM {}", relay.id())])
        .status();
    assert!(told.unwrap().success());
    assert_eq!(relay.read_line(), "1 delivered, 0 postponed, 0 dead");
    assert!(relay.wait().success());
}

fn get(address: &str, path: &str) -> String {
    let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
    stream.read_to_string(&mut answer).unwrap();
    answer
}

#[tokio::test(flavor = "multi_thread")]
async fn a_relay_serves_its_metrics_and_health() {
    let folder = tempfile::tempdir().unwrap();
    let app = RunningApp::on(format!(
        "sqlite:{}/app.db?mode=rwc",
        folder.path().display()
    ))
    .await;
    app.says("sql --apply");
    let log = File::create(app.folder.path().join("log")).unwrap();
    let relay = Child::spawn(app.command("relay --listen 127.0.0.1:0").stderr(log));
    let line = relay.read_line();
    let address = line.strip_prefix("listening on http://").unwrap();
    let second = app.run(&format!("relay --listen {address}")).exits(1);
    assert_has(&second.stderr, &format!("cannot listen on {address}"));
    let shows = |path: &str, parts: &[&str]| {
        eventually(&parts.join(" "), || {
            let answer = get(address, path);
            parts.iter().all(|part| answer.contains(part))
        });
    };

    shows("/health", &["200 OK"]);
    app.sql("DELETE FROM rooms WHERE name = 'loft'").await;
    shows(
        "/metrics",
        &["cache_outbox_lag_seconds{", "cache_breaker_open{"],
    );
    eventually("the delivery is counted", || {
        let is_it =
            |line: &str| line.starts_with("cache_outbox_deliveries_total{") && line.ends_with(" 1");
        get(address, "/metrics").lines().any(is_it)
    });

    app.sql("ALTER TABLE cache_outbox RENAME TO away").await;
    shows("/health", &["503", "not been able to pick up events"]);
    app.sql("ALTER TABLE away RENAME TO cache_outbox").await;
    shows("/health", &["200 OK"]);
    app.redis.kill();
    shows("/health", &["503", &app.redis.addr().to_string()]);
}
