//! A relay that serves its metrics and health.

use crate::support::{Server, Shell};

const SCHEMA: &str = r#"
scopes.global = []
tiers.long = "1h"
keys.plans = { scope = "global", tier = "long", type = "u64" }
events.changed = { invalidates = ["plans"] }
"#;

#[test]
fn the_relay_says_where_it_listens() {
    let redis = Server::redis();
    let variables = [("DATABASE_URL", "sqlite:app.db?mode=rwc"), ("REDIS_URL", &redis.url())];
    let shell = Shell::with(SCHEMA, &variables);
    shell.exits(0, "sql --apply");
    assert!(shell.first_line("relay --listen 127.0.0.1:0", || {}).contains("http://127.0.0.1:"));
    shell.exits(2, "relay --once --listen 127.0.0.1:0");
}
