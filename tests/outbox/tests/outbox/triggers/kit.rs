//! What the trigger tests share.

use cache_outbox::Outbox;
use serde_json::{Value, json};

use super::schema::{self, Loaded};
use crate::support::dialect;
pub use crate::support::{Database, apply_by_client, client, pick, run, triggers};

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

    /// The same through another pool. `head` comes before the shared part.
    pub async fn on(db: &Database, pool: &sqlx::AnyPool, head: &str, tables: &str) -> Self {
        Self::load(db, pool, &format!("{head}{EVENTS}{tables}")).await
    }

    pub async fn of(db: &Database, toml: &str) -> Self {
        Self::load(db, &db.pool, toml).await
    }

    async fn load(db: &Database, pool: &sqlx::AnyPool, toml: &str) -> Self {
        let cache = schema::load(toml).await;
        Self {
            outbox: Outbox::new(pool.clone(), &cache.0),
            script: cache_outbox::sql::<Loaded>(dialect(db)),
        }
    }

    pub async fn apply(&self, db: &Database, way: Way) {
        match way {
            Way::Script if is_mysql(db) => apply_by_client(db, &self.script),
            Way::Script => drop(db.sql(&self.script).await),
            Way::Install => self.outbox.install().await.unwrap(),
        }
    }

    pub async fn drift(&self) -> Vec<String> {
        let drift = self.outbox.check().await.unwrap();
        drift.iter().map(ToString::to_string).collect()
    }

    /// The same but for text that ignores case, as MySQL's does by default.
    pub async fn drift_but_for_case(&self) -> Vec<String> {
        let mut drift = self.drift().await;
        drift.retain(|each| !each.contains("ignores case"));
        drift
    }
}

pub async fn set_up(db: &Database, tables: &str, way: Way) -> App {
    let app = App::new(db, tables).await;
    app.apply(db, way).await;
    app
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

pub fn is_mysql(db: &Database) -> bool {
    pick(db, [false, cache_harness::MariaDb::is_mysql(), false])
}

pub fn uuid_type(db: &Database) -> &'static str {
    if is_mysql(db) { "CHAR(36)" } else { "UUID" }
}
