//! Stats and the audit's findings.

use std::time::Duration;

use cache_harness::eventually_async;
use cache_runtime::Audit;
use serde_json::{Value, json};

use crate::support::AdminApp;

fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    let mut items = list.as_array().unwrap().iter();
    items.find(|item| item["name"] == name).unwrap()
}

#[tokio::test]
async fn stats_count_reads_and_events() {
    let app = AdminApp::in_memory().await;
    for item in [1, 1, 1, 2] {
        app.stock("org-1", item).await;
    }
    let event = json!({ "event": "stock.changed", "ids": { "org": "org-1", "item": 3 } });
    app.client.send("POST", "/emit", event).await.expect(200);

    let stats = app.client.get("/stats").await;
    assert_eq!(stats["localEntries"], 2);
    let stock = named(&stats["keys"], "stock");
    let count = |field: &str| stock[field].as_u64().unwrap();
    assert_eq!(count("localHits") + count("storeHits"), 2);
    assert_eq!([count("misses"), count("loads")], [2, 2]);
    assert_eq!(named(&stats["keys"], "open")["misses"], 0);
    assert_eq!(named(&stats["events"], "stock.changed")["invalidations"], 1);
    assert_eq!(
        app.client.get("/audit").await,
        json!({ "enabled": false, "findings": [], "tenants": [] })
    );
}

#[tokio::test]
async fn the_audit_names_an_entry_whose_write_emitted_nothing() {
    let audit = Audit::sample(1.0).grace(Duration::from_millis(10));
    let app = AdminApp::with(|cache| cache.audit(audit)).await;
    app.stock("org-1", 7).await;
    app.source.change();
    eventually_async("a finding", async || {
        app.stock("org-1", 7).await;
        app.client.get("/audit").await["findings"] != json!([])
    })
    .await;

    let report = app.client.get("/audit").await;
    let finding = &report["findings"][0];
    assert_eq!(finding["key"], "stock");
    assert_eq!(finding["ids"], json!({ "org": "org-1", "item": "7" }));
    assert_eq!(finding["events"], json!(["aisle.emptied", "stock.changed"]));
    assert!(finding["ageSeconds"].is_number() && finding["time"].is_string());
    assert_eq!(report["tenants"][0]["tenant"], "org-1");
    assert!(!report.to_string().contains("edition"), "{report}");
}
