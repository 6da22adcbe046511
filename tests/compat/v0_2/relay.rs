//! A relay that serves its metrics and health.

use crate::support::{Server, Shell};

#[test]
fn the_relay_says_where_it_listens() {
    let redis = Server::redis();
    let variables = [("DATABASE_URL", "sqlite:app.db?mode=rwc"), ("REDIS_URL", &redis.url())];
    let shell = Shell::with("[events.ping]", &variables);
    shell.exits(0, "sql --apply");
    assert!(shell.first_line("relay --listen 127.0.0.1:0", || {}).contains("http://127.0.0.1:"));
    shell.exits(2, "relay --once --listen 127.0.0.1:0");
}
