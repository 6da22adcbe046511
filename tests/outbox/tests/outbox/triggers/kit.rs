//! What the trigger tests share.

use std::io::Write;
use std::process::{Command, Output, Stdio};

use cache_harness::locate;
use cache_outbox::{Dialect, Outbox};
use serde_json::{Value, json};

use super::schema::{self, Loaded};
use crate::support::{Backend, TestDb};

pub type Database = TestDb<sqlx::Any>;

const EVENTS: &str = r#"
tenant = "org"
ids = { org = "int", item = "int", key = "uuid", slug = "string", day = "date" }
[events]
added = { ids = ["org", "item"] }
changed = { ids = ["org", "item"] }
removed = { ids = ["org"] }
anything = {}
item = { ids = ["item"] }
key = { ids = ["key"] }
slug = { ids = ["slug"] }
day = { ids = ["day"] }
days = { ranges = ["day"] }
"#;

pub const ITEMS: &str =
    "CREATE TABLE items (org_id BIGINT, id BIGINT, name VARCHAR(50), note TEXT)";
pub const ALL_COLUMNS: &str = r#"
[tables.items]
columns = { org = "org_id", item = "id" }
changes = "changed"
"#;
pub const WATCH_NAME: &str = r#"
[tables.items]
columns = { org = "org_id", item = "id" }
changes = "changed"
watch = ["name"]
"#;

/// The two ways to get triggers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Way {
    Script,
    Install,
}

pub const WAYS: [Way; 2] = [Way::Script, Way::Install];

/// An outbox, and its schema's script.
pub struct App {
    pub outbox: Outbox<sqlx::Any>,
    pub script: String,
}

impl App {
    /// With these `tables`, and the shared ids and events.
    pub async fn new(db: &Database, tables: &str) -> Self {
        Self::of(db, &format!("{EVENTS}{tables}")).await
    }

    pub async fn of(db: &Database, toml: &str) -> Self {
        let cache = schema::load(toml).await;
        let dialect = pick(db, [Dialect::Postgres, Dialect::MySql, Dialect::Sqlite]);
        Self {
            outbox: Outbox::new(db.pool.clone(), &cache.0),
            script: cache_outbox::sql::<Loaded>(dialect),
        }
    }

    pub async fn apply(&self, db: &Database, way: Way) {
        match way {
            Way::Script => drop(db.sql(&self.script).await),
            Way::Install => self.outbox.install().await.unwrap(),
        }
    }

    pub async fn drift(&self) -> Vec<String> {
        let drift = self.outbox.check().await.unwrap();
        drift.iter().map(ToString::to_string).collect()
    }
}

pub async fn set_up(db: &Database, tables: &str, way: Way) -> App {
    let app = App::new(db, tables).await;
    app.apply(db, way).await;
    app
}

/// Chooses for PostgreSQL, MariaDB or SQLite.
pub fn pick<T>(db: &Database, [postgres, mariadb, sqlite]: [T; 3]) -> T {
    match db.backend {
        Backend::Postgres => postgres,
        Backend::MariaDb => mariadb,
        Backend::Sqlite => sqlite,
    }
}

/// An outbox row as its type, tenant and payload.
pub fn event(kind: &str, tenant: Option<&str>, payload: Value) -> String {
    format!("{kind} {} {payload}", tenant.unwrap_or("NULL"))
}

pub fn changed(org: i64, item: i64) -> String {
    let payload = json!({"org": org, "item": item});
    event("changed", Some(&org.to_string()), payload)
}

pub const NOTHING: [&str; 0] = [];

/// Empties the outbox, and gives its rows sorted.
pub async fn take(db: &Database) -> Vec<String> {
    let rows = db.sql("SELECT type, tenant, payload FROM cache_outbox; DELETE FROM cache_outbox");
    let mut events = Vec::from_iter(rows.await.iter().map(|row| {
        let columns = Vec::from_iter(row.splitn(3, '|'));
        let payload = serde_json::from_str(columns[2]).unwrap_or_else(|_| panic!("{row}"));
        event(columns[0], Some(columns[1]), payload)
    }));
    events.sort();
    events
}

pub async fn raised(db: &Database, sql: &str) -> Vec<String> {
    db.sql(sql).await;
    take(db).await
}

/// The names of the application's triggers, sorted.
pub async fn triggers(db: &Database) -> Vec<String> {
    let select = [
        "SELECT tgname::text FROM pg_trigger WHERE NOT tgisinternal ORDER BY 1",
        "SELECT trigger_name FROM information_schema.triggers WHERE trigger_schema = DATABASE() ORDER BY 1",
        "SELECT name FROM sqlite_master WHERE type = 'trigger' ORDER BY 1",
    ];
    db.sql(pick(db, select)).await
}

/// Feeds `script` to the database's own client, which stops at an error.
pub fn client(db: &Database, script: &str) -> Output {
    let (place, database) = db.url.rsplit_once('/').unwrap();
    let port = place.rsplit(':').next().unwrap();
    let program = match db.backend {
        Backend::Postgres => locate::postgres_bin().map(|bin| bin.join("psql")),
        Backend::MariaDb => locate::mariadb_server().map(|_| "mariadb".into()),
        Backend::Sqlite => locate::sqlite_shell(),
    };
    let mut command = Command::new(program.unwrap_or_else(|missing| panic!("{missing}")));
    match db.backend {
        Backend::Postgres => command.args(["--no-psqlrc", "--set=ON_ERROR_STOP=1", &db.url]),
        Backend::MariaDb => command.args([
            "--no-defaults",
            "--host=127.0.0.1",
            "--user=root",
            &format!("--port={port}"),
            database,
        ]),
        Backend::Sqlite => {
            let dir = place.trim_start_matches("sqlite://");
            command.args(["-bail", "-cmd", ".timeout 30000", &format!("{dir}/db")])
        }
    };
    let mut input = tempfile::NamedTempFile::new().unwrap();
    input.write_all(script.as_bytes()).unwrap();
    let output = command
        .env_clear()
        .envs(std::env::var_os("PATH").map(|path| ("PATH", path)))
        .stdin(Stdio::from(input.reopen().unwrap()))
        .output();
    output.unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()))
}

#[track_caller]
pub fn apply_by_client(db: &Database, script: &str) {
    let output = client(db, script);
    let error = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{error}");
}
