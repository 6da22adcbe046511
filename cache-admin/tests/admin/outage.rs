//! The routes while a server is down.

use cache_harness::{Links, Proxy, Redis, eventually_async};
use serde_json::json;

use crate::support::{AdminApp, ROUTES, take_log};

#[tokio::test]
async fn without_redis_invalidations_are_deferred_and_the_rest_is_unavailable() {
    let redis = Redis::start();
    let proxy = Proxy::start(&redis);
    let app = AdminApp::with(|cache| cache.redis(proxy.url())).await;
    let health = || app.client.send("GET", "/health", "");
    eventually_async("health", async || health().await.status == 200).await;
    app.stock("org-1", 1).await;
    app.source.change();

    proxy.refuse(Links::All);
    proxy.cut(Links::All);
    for &(action, method, path, body) in ROUTES {
        take_log();
        let reply = app.client.send(method, path, body).await;
        match action {
            "flush" | "emit" => {
                assert_eq!(reply.expect(202), json!({ "deferred": true }));
                assert!(take_log()[0].ends_with(r#"status=202 outcome="deferred""#));
            }
            "purge" => reply.fails(503, "the flush is deferred"),
            "inspect" | "set_mode" => reply.fails(503, "the store is unavailable"),
            "health" => {
                let health = reply.expect(503);
                assert_eq!(health["healthy"], false);
                assert_eq!(health["breakerOpen"], true);
                assert_eq!(health["deferredGuards"], 3);
                assert!(health["problems"]["store"].is_string(), "{health}");
            }
            _ => assert_eq!(reply.status, 200, "{action}"),
        }
    }

    proxy.restore(Links::All);
    let well = json!({ "healthy": true, "breakerOpen": false, "deferredGuards": 0, "tracking": true, "problems": {} });
    eventually_async("health", async || health().await.body == well).await;
    assert_eq!(app.stock("org-1", 1).await, "edition-1");
}

#[tokio::test]
async fn without_the_database_only_the_outbox_is_unavailable() {
    let app = AdminApp::in_memory().await;
    app.pool.close().await;
    for &(action, method, path, body) in ROUTES {
        let reply = app.client.send(method, path, body).await;
        match action {
            "outbox" | "dead_letters" | "replay" => reply.fails(503, "the database failed"),
            "health" => assert!(reply.expect(503)["problems"]["outbox"].is_string()),
            _ => assert_eq!(reply.status, 200, "{action}"),
        }
    }
}

#[tokio::test]
async fn a_cache_that_has_shut_down_takes_no_invalidation() {
    let app = AdminApp::in_memory().await;
    app.cache.shutdown().await.unwrap();
    for &(action, method, path, body) in ROUTES {
        if matches!(action, "purge" | "flush" | "emit" | "set_mode") {
            let reply = app.client.send(method, path, body).await;
            reply.fails(503, "shut down");
        }
    }
}
