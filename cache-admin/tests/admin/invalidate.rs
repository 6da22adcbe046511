//! Purge, flush, emit and inspect, on Redis.

use cache_harness::Redis;
use cache_runtime::Notification;
use serde_json::json;

use crate::support::AdminApp;

#[tokio::test]
async fn a_purge_removes_one_tenants_keys_and_counts_them() {
    let redis = Redis::start();
    let app = AdminApp::on_redis(&redis.url()).await;
    for org in ["org-1", "org-10"] {
        app.stock(org, 1).await;
        app.open(org, "2027-02-01").await;
    }
    app.source.change();
    let keys = || redis.query::<Vec<String>>(&["KEYS", "*"]);
    let before = keys();

    let answer = app.client.send("DELETE", "/org-1", "").await.expect(200);
    let after = keys();
    let gone: Vec<_> = before.iter().filter(|key| !after.contains(key)).collect();
    assert!(gone.len() > 2, "{gone:?}");
    // The flush that comes first has already deleted the tenant's own guard.
    assert_eq!(
        answer,
        json!({ "deletedCount": gone.len() - 1 }),
        "{gone:?}"
    );

    let again = app.client.send("DELETE", "/org-1", "").await.expect(200);
    assert_eq!(again, json!({ "deletedCount": 0 }));
    assert_eq!(app.stock("org-1", 1).await, "edition-1");
    assert_eq!(app.stock("org-10", 1).await, "edition-0");
}

#[tokio::test]
async fn a_tenant_of_any_name_is_purged_alone() {
    let redis = Redis::start();
    let app = AdminApp::on_redis(&redis.url()).await;
    let names = [
        "stats", "health", "audit", "outbox", "flush", "emit", "inspect", "graph",
    ];
    let escaped = [
        ("outbox/dead", "outbox%2Fdead"),
        ("a%2Fb", "a%252Fb"),
        ("a/b", "a%2Fb"),
        ("100%", "100%25"),
        ("a+b", "a+b"),
        ("a b", "a%20b"),
        ("*", "*"),
        ("..", "%2E%2E"),
        ("é?\n", "%C3%A9%3F%0A"),
    ];
    let tenants = [&names.map(|name| (name, name))[..], &escaped].concat();
    for (tenant, _) in &tenants {
        app.stock(tenant, 1).await;
    }
    app.source.change();
    for (tenant, path) in tenants {
        assert_eq!(app.stock(tenant, 1).await, "edition-0", "{tenant}");
        let reply = app.client.send("DELETE", &format!("/{path}"), "").await;
        assert_ne!(reply.expect(200)["deletedCount"], 0, "{tenant}");
        assert_eq!(app.stock(tenant, 1).await, "edition-1", "{tenant}");
    }
}

#[tokio::test]
async fn a_flush_clears_one_key_for_all_tenants_and_processes() {
    let redis = Redis::start();
    let app = AdminApp::on_redis(&redis.url()).await;
    app.stock("org-1", 1).await;
    app.stock("org-2", 2).await;
    app.open("org-1", "2027-02-01").await;

    let reply = app.client.send("POST", "/flush", json!({ "key": "stock" }));
    assert_eq!(reply.await.expect(200), json!({ "deferred": false }));
    let other = AdminApp::on_redis(&redis.url()).await;
    other.source.change();
    assert_eq!(other.stock("org-1", 1).await, "edition-1");
    assert_eq!(other.stock("org-2", 2).await, "edition-1");
    assert_eq!(other.open("org-1", "2027-02-01").await, "edition-0");
}

#[tokio::test]
async fn an_emit_clears_what_its_event_reaches_and_tells_subscribers() {
    let redis = Redis::start();
    let app = AdminApp::on_redis(&redis.url()).await;
    let days = async || {
        let mut values = Vec::new();
        for day in ["2027-02-01", "2027-02-02", "2027-02-03"] {
            values.push(app.open("org-1", day).await);
        }
        values
    };
    days().await;
    app.source.change();
    let mut events = app.cache.subscribe();

    let event = json!({
        "event": "days.changed",
        "ids": { "day": "2027-02-01..2027-02-03", "org": "org-1" },
        "correlationId": "ticket-1",
    });
    let reply = app.client.send("POST", "/emit", event).await;
    assert_eq!(reply.expect(200), json!({ "deferred": false }));
    assert_eq!(days().await, ["edition-1", "edition-1", "edition-0"]);
    let received = loop {
        if let Notification::Event(received) = events.recv().await.unwrap() {
            break received;
        }
    };
    assert_eq!(received.event.name(), "days.changed");
    assert_eq!(received.correlation_id, Some("ticket-1".into()));
}

#[tokio::test]
async fn inspecting_shows_an_entrys_state_and_never_its_value() {
    let redis = Redis::start();
    let app = AdminApp::on_redis(&redis.url()).await;
    let inspect = || app.client.get("/inspect/stock?item=1&org=a%26b");
    let absent = inspect().await;
    assert_eq!(absent["state"], "absent");
    assert_eq!(absent["bytes"], json!(null));

    app.stock("a&b", 1).await;
    let valid = inspect().await;
    assert_eq!(valid["state"], "valid");
    assert_eq!(valid["bytes"], 1 + "edition-0".len());
    assert!(valid["expiresInSeconds"].as_f64() > valid["ageSeconds"].as_f64());
    assert!(!valid.to_string().contains("edition"), "{valid}");

    app.client
        .send("POST", "/flush", json!({ "key": "stock" }))
        .await
        .expect(200);
    let invalid = inspect().await;
    assert_eq!(invalid["state"], "invalid");
    let guards = invalid["guards"].as_array().unwrap().iter();
    let broken: Vec<_> = guards.filter(|guard| guard["state"] != "intact").collect();
    assert_eq!(broken.len(), 1, "{invalid}");
    assert_eq!(broken[0]["state"], "missing");
}

#[tokio::test]
async fn a_flag_can_be_a_json_boolean() {
    let app = AdminApp::in_memory().await;
    app.open("org-1", "2027-02-01").await;
    app.source.change();
    let body = r#"{"event": "hours.changed", "ids": {"org": "org-1", "late": true}}"#;
    app.client.send("POST", "/emit", body).await.expect(200);
    assert_eq!(app.open("org-1", "2027-02-01").await, "edition-1");
}

#[tokio::test]
async fn a_flush_may_be_of_one_entry_or_one_tenant() {
    let app = AdminApp::in_memory().await;
    let read = async || {
        let (first, second) = (app.stock("a", 1).await, app.stock("a", 2).await);
        [first, second, app.stock("b", 1).await].map(|value| value == "edition-1")
    };
    read().await;
    app.source.change();
    let entry = json!({ "key": "stock", "ids": { "org": "a", "item": 1 } });
    app.client.send("POST", "/flush", entry).await.expect(200);
    assert_eq!(read().await, [true, false, false]);
    let tenant = json!({ "tenant": "a" });
    app.client.send("POST", "/flush", tenant).await.expect(200);
    assert_eq!(read().await, [true, true, false]);
    let calls = &app.client.get("/stats").await["calls"];
    assert_eq!(
        (&calls[1]["name"], &calls[1]["invalidations"]),
        (&json!("flush"), &json!(1))
    );
}
