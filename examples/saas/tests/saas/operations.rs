//! A real server's `/metrics` and admin routes.

use cache_harness::{Child, eventually_async};
use example_support::Db;
use example_support::testing::{Client, serving};
use saas::SETUP;
use serde_json::json;

use crate::{ORG_1, PROGRAM};

#[tokio::test]
async fn a_purge_needs_the_token_is_logged_and_shows_in_the_metrics() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let server = Child::spawn(serving(PROGRAM, &[]).stderr(log.reopen().unwrap()));
    let client = Client::announced_by(&server.read_line());
    let loads_after_a_read = async || {
        client.get(&format!("/orgs/{ORG_1}/billing")).await;
        client.metric("cache_loads_total").await.unwrap()
    };
    let first = loads_after_a_read().await;

    let purge = format!("/admin/cache/{}", ORG_1.to_uppercase());
    assert_eq!(client.send("DELETE", &purge, "").await.status, 403);
    let admin = client.as_admin();
    let malformed = admin.send("DELETE", "/admin/cache/org-1", "").await;
    assert_eq!(malformed.status, 400);
    assert!(malformed.body.to_string().contains("expected a UUID"));
    assert_eq!(loads_after_a_read().await, first);

    let purged = admin.ok("DELETE", &purge, "").await;
    assert!(purged["deletedCount"].as_u64().unwrap() > 0);
    assert!(loads_after_a_read().await > first);
    let log = std::fs::read_to_string(log.path()).unwrap();
    let record = format!(r#"who="operator" action="purge" subject="{ORG_1}" status=200"#);
    assert!(log.contains(&record), "{log}");
}

#[tokio::test]
async fn without_a_token_nobody_is_admin_and_an_empty_one_is_an_error() {
    let mut command = serving(PROGRAM, &[]);
    let output = command.env("ADMIN_TOKEN", "").output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert_eq!(errors, "error: ADMIN_TOKEN: the admin token is empty\n");

    let server = Child::spawn(serving(PROGRAM, &[]).env_remove("ADMIN_TOKEN"));
    let client = Client::announced_by(&server.read_line());
    for client in [client.as_admin(), client] {
        let reply = client.send("GET", "/admin/cache/stats", "").await;
        assert_eq!(reply.status, 403);
    }
}

#[tokio::test]
async fn a_dead_letter_shows_in_the_metrics_and_the_admin_routes() {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite://{}", folder.path().join("saas.db").display());
    let server = Child::spawn(&mut serving(PROGRAM, &["--database", &url]));
    let admin = Client::announced_by(&server.read_line()).as_admin();

    let db = Db::open(Some(&url), &SETUP).await.unwrap();
    let insert = "INSERT INTO cache_outbox (type, payload) VALUES ('plan.changed', 'no JSON')";
    sqlx::query(insert).execute(db.pool()).await.unwrap();
    eventually_async("a dead letter", async || {
        admin.metric("cache_outbox_dead_letters_total").await == Some(1.0)
    })
    .await;
    let dead = admin.get("/admin/cache/outbox/dead").await;
    assert_eq!(dead["deadLetters"][0]["payload"], json!("no JSON"));
}
