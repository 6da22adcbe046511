//! The outbox from the command line and through the admin routes.

use cache_admin::{Admin, BearerToken};
use cache_outbox::DeadLetters;
use cache_runtime::{BoxError, RedisConfig};
use serde_json::json;

use super::app::*;
use super::commands::SCHEMA;
use super::outbox::{Site, name};
use crate::support::{DEADLINE, Server, Shell, call, has_fields};

/// The pending events and the dead letters of `sink`.
async fn backlog(site: &Site, sink: &str) -> (u64, u64) {
    let total = site.outbox.status().await.unwrap().sinks[&name(sink)].total;
    (total.pending, total.dead)
}

#[tokio::test(flavor = "multi_thread")]
async fn the_commands_that_install_and_relay() -> Result<(), BoxError> {
    let redis = Server::redis();
    let cache = Cache::builder(Db::default()).redis(RedisConfig::from(redis.url()).timeout(DEADLINE)).build().await?;
    let site = Site::with_tables(cache).await;
    let shell = Shell::with(SCHEMA, &[("DATABASE_URL", &site.url), ("REDIS_URL", &redis.url())]);

    for dialect in ["postgres", "postgresql", "mysql", "mariadb"] {
        assert!(shell.exits(0, &format!("sql --dialect {dialect}")).contains("cachegraph_members_insert"));
    }
    shell.exits(2, "sql");
    shell.exits(1, "sql --check");
    shell.exits(0, "sql --apply");
    assert_eq!(site.outbox.check().await?, []);
    site.run("DROP TRIGGER cachegraph_members_insert").await;
    site.run(&shell.exits(0, "sql --dialect sqlite")).await;
    shell.exits(0, "sql --check");

    assert_eq!(site.loads().await, 1);
    site.run(&format!("INSERT INTO members VALUES ('{ORG}', 1, 'owner')")).await;
    shell.exits(0, "relay --once --retention 1h");
    assert_eq!(site.loads().await, 2);
    shell.exits(0, "outbox backfill members");
    assert_eq!(backlog(&site, "cache").await, (1, 0));
    site.run("INSERT INTO cache_outbox (type, payload) VALUES ('member.added', 'no JSON')").await;
    shell.exits(1, "relay --once");
    assert_eq!((site.loads().await, backlog(&site, "cache").await), (3, (0, 1)));
    Ok(())
}

#[tokio::test(flavor = "multi_thread")]
async fn the_commands_for_dead_letters_and_sinks() -> Result<(), BoxError> {
    let site = Site::installed().await;
    let shell = Shell::with(SCHEMA, &[("DATABASE_URL", &site.url)]);
    let mut ids = Vec::new();
    for _ in 0..4 {
        ids.push(site.add_dead().await.to_string());
    }
    let [a, b, c, _] = &ids[..] else { panic!() };

    assert!(shell.exits(0, "outbox status").contains("search"));
    Shell::with(SCHEMA, &[]).exits(1, "outbox status --database sqlite:missing.db");
    let listed = shell.exits(0, &format!("outbox dead --sink search --tenant {ORG} --limit 2"));
    assert!(listed.contains(a) && listed.contains(b) && !listed.contains(c));
    assert!(!shell.exits(0, &format!("outbox dead --event {c}")).contains(a));

    shell.exits(0, &format!("outbox replay --sink search --event {a} --tenant {ORG}"));
    assert_eq!(backlog(&site, "search").await, (1, 3));
    shell.exits(0, &format!("outbox discard --sink search --event {b} --tenant {ORG}"));
    assert_eq!(backlog(&site, "search").await, (1, 2));
    shell.exits(2, "outbox discard");
    shell.exits(0, "outbox discard --all");
    assert_eq!(backlog(&site, "search").await, (1, 0));
    shell.exits(0, "outbox replay --since 2000-01-01T00:00:00Z --until 2h");
    assert_eq!(backlog(&site, "cache").await, (0, 0));
    shell.exits(0, "outbox replay --since 2h");
    assert_eq!([backlog(&site, "cache").await, backlog(&site, "search").await], [(4, 0); 2]);

    shell.exits(0, "outbox remove-sink search");
    assert!(!site.outbox.status().await?.sinks.contains_key(&name("search")));
    shell.exits(1, "outbox remove-sink search");
    Ok(())
}

#[tokio::test]
async fn the_admin_routes_of_the_outbox() -> Result<(), BoxError> {
    let site = Site::installed().await;
    let router = Admin::new(&site.cache, BearerToken::new("on-call", "sesame")?).outbox(site.outbox.clone()).router();
    let ids = [site.add_dead().await, site.add_dead().await];

    let (status, body) = call(&router, "GET /outbox").await;
    assert_eq!((status, &body["sinks"][1]["name"], &body["sinks"][1]["backlog"]["dead"]), (200, &json!("search"), &json!(2)));
    has_fields(&body, "waiting/pending waiting/oldestSeconds waiting/dead sinks/1/follows sinks/1/tenants/0/tenant sinks/1/tenants/0/backlog");

    let (status, body) = call(&router, &format!("GET /outbox/dead?sink=search&tenant={ORG}&limit=1")).await;
    assert_eq!((status, &body["more"]), (200, &json!(true)));
    let fields = ["eventId", "sink", "event", "tenant", "attempts", "error"].map(|field| &body["deadLetters"][0][field]);
    assert_eq!(json!(fields), json!([ids[0], "search", "member.added", ORG, 1, "no such index"]));
    has_fields(&body, "deadLetters/0/payload deadLetters/0/created");
    let (_, body) = call(&router, &format!("GET /outbox/dead?eventId={}", ids[1])).await;
    assert_eq!(body["deadLetters"][0]["eventId"], json!(ids[1]));

    let filters = json!({ "sink": "search", "eventId": ids[0], "tenant": ORG });
    let (status, body) = call(&router, &format!("POST /outbox/replay {filters}")).await;
    assert_eq!((status, &body["replayedCount"]), (200, &json!(1)));
    assert_eq!(site.outbox.dead_letters(&DeadLetters::all(), 9).await?.len(), 1);
    assert_eq!(call(&router, "GET /outbox/dead?sink=other").await.0, 400);
    site.pool.close().await;
    assert_eq!(call(&router, "GET /outbox").await.0, 503);
    Ok(())
}
