//! The fields, statuses, codes and metrics that other programs read.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use cache_admin::{Admin, BearerToken};
use cache_runtime::{Audit, BoxError, RedisConfig};
use serde_json::Value;

use crate::support::{DEADLINE, Server, Shell, call, get, has_fields};
use crate::v0_1::app::{Cache, Db, org};

const SCHEMA: &str = include_str!("drivers.toml");

fn json(text: String) -> Value {
    serde_json::from_str(&text).unwrap()
}

#[tokio::test]
async fn tracking_can_be_turned_off() -> Result<(), BoxError> {
    let redis = Server::redis();
    for tracking in [true, false] {
        let config = RedisConfig::from(redis.url()).timeout(DEADLINE).tracking(tracking);
        let cache = Cache::builder(Db::default()).redis(config).build().await?;
        assert_eq!(cache.stats().tracking, tracking);
        let router = Admin::new(&cache, BearerToken::new("on-call", "sesame")?).router();
        for line in ["GET /stats", "GET /health"] {
            assert_eq!(call(&router, line).await.1["tracking"], tracking, "{line}");
        }
        has_fields(&serde_json::to_value(cache.stats())?, "tracking calls/0/name keys/0/mode keys/0/queued");
        assert_eq!(call(&router, r#"POST /mode {"key": "members", "mode": "off"}"#).await.0, 404);
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_finding_says_whether_its_entry_is_gone() -> Result<(), BoxError> {
    let db = Db::default();
    let audit = Audit::sample(1.0).per_second(100).grace(Duration::from_secs(1)).heal(false);
    let cache = Cache::builder(db.clone()).audit(audit).build().await?;
    cache.members(&org()).await?;
    db.emptied.store(true, SeqCst);
    cache.members(&org()).await?;
    tokio::time::sleep(Duration::from_secs(10)).await;

    let router = Admin::new(&cache, BearerToken::new("on-call", "sesame")?).router();
    assert_eq!(call(&router, "GET /audit").await.1["findings"][0]["cleared"], false);
    cache.flush(&org()).await?;
    assert_eq!(call(&router, "GET /audit").await.1["findings"][0]["cleared"], true);
    Ok(())
}

#[test]
fn the_graph_has_the_queries_and_what_is_derived_from_them() {
    let shell = Shell::with(SCHEMA, &[]);
    assert!(shell.exits(0, "explain users").contains("names"));
    let graph = json(shell.exits(0, "graph --format json"));
    has_fields(&graph["keys"]["names"], "optional sql/unseen sql/queries/0/name sql/queries/0/text");
    let mut events = graph["events"].as_object().unwrap().values();
    let derived = &events.find(|event| event["derived"]["table"] == "users").unwrap()["derived"];
    has_fields(derived, "on/0");
    has_fields(&derived["derivations"][0], "on watch predicates lookup/0 bound/org unbound");
}

#[test]
fn each_new_diagnostic_has_its_code() {
    let tagged = include_str!("../v0_1/tags_suffice.toml").lines();
    let tagged = tagged.map(|line| if line.starts_with("reads") { "reads = ['items']" } else { line });
    for (schema, status, code) in [
        (SCHEMA.replace("select u.name", "delete"), 1, "invalid-sql"),
        (SCHEMA.replace("u.name", "x.name"), 1, "unresolved-sql"),
        (SCHEMA.replace("u.name", "random()"), 1, "unseen-read"),
        (SCHEMA.replace("m.org =", "m.org <"), 1, "wide-edge"),
        (Vec::from_iter(tagged).join("\n"), 0, "tag-only-update"),
    ] {
        let all = json(Shell::with(&schema, &[]).exits(status, "check --json"));
        let found = all.as_array().unwrap().iter().find(|found| found["code"] == code).expect(code);
        assert_eq!(found["file"], "cache.toml");
        has_fields(found, "labels");
    }
    let graph = json(Shell::with(&SCHEMA.replace("m.org =", "m.org <"), &[]).exits(0, "graph --format json"));
    has_fields(&graph["diagnostics"][0], "severity code message subject kind");
}

#[test]
fn the_relay_serves_its_health_and_metrics() {
    let redis = Server::redis();
    let variables = [("DATABASE_URL", "sqlite:app.db?mode=rwc"), ("REDIS_URL", &redis.url())];
    let shell = Shell::with(include_str!("database_log.toml"), &variables);
    shell.exits(0, "sql --apply");
    let (_relay, line) = shell.running("relay --listen 127.0.0.1:0");
    let address = line.split("http://").nth(1).unwrap().split(['/', ' ']).next().unwrap();
    assert_eq!(get(address, "/health").0, 200);

    let (status, metrics) = get(address, "/metrics");
    assert_eq!(status, 200);
    for series in [
        r#"cache_queued_loads{cache="frozen-log",key="plans"}"#,
        r#"cache_rejected_loads_total{cache="frozen-log",key="plans"}"#,
        r#"cache_dropped_loads_total{cache="frozen-log",key="plans"}"#,
        r#"cache_discarded_loads_total{cache="frozen-log",key="plans"}"#,
        r#"cache_unguarded_loads_total{cache="frozen-log",key="plans"}"#,
        r#"cache_direct_invalidations_total{cache="frozen-log",call="flush"}"#,
        r#"cache_tracking{cache="frozen-log"}"#,
        r#"cache_outbox_lag_flushes_total{cache="frozen-log"}"#,
    ] {
        assert!(metrics.contains(series), "no {series} in {metrics}");
    }
}
