//! The outbox's routes, on SQLite.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use cache_outbox::{Message, Sink, SinkError, SinkOptions, Summary, record};
use serde_json::{Value, json};

use crate::support::AdminApp;
use crate::support::shop::events::StockChanged;

#[derive(Clone, Default)]
struct Search {
    mended: Arc<AtomicBool>,
}

impl Sink for Search {
    async fn deliver(&self, _: &Message) -> Result<(), SinkError> {
        match self.mended.load(SeqCst) {
            true => Ok(()),
            false => Err(SinkError::reject("no such index")),
        }
    }
}

async fn write(app: &AdminApp, org: &str) -> String {
    let mut transaction = app.pool.begin().await.unwrap();
    let (org, item) = (org.into(), 1.into());
    let id = record(&mut transaction, StockChanged { org, item }).await;
    transaction.commit().await.unwrap();
    id.unwrap().to_string()
}

async fn relay(app: &AdminApp, search: &Search) -> Summary {
    let options = SinkOptions::new("search".parse().unwrap());
    let relay = app.outbox.relay().sink(options, search.clone());
    relay.run_once().await.unwrap()
}

async fn dead_tenants(app: &AdminApp, query: &str) -> Value {
    let answer = app.client.get(&format!("/outbox/dead?{query}")).await;
    let letters = answer["deadLetters"].as_array().unwrap().iter();
    letters.map(|letter| letter["tenant"].clone()).collect()
}

#[tokio::test]
async fn the_status_follows_an_event_from_waiting_to_dead() {
    let app = AdminApp::in_memory().await;
    write(&app, "org-1").await;
    let waiting = &app.client.get("/outbox").await["waiting"];
    assert_eq!(waiting["pending"], 1);
    assert!(waiting["oldestSeconds"].is_number());

    relay(&app, &Search::default()).await;
    let backlog = |dead| json!({ "pending": 0, "oldestSeconds": null, "dead": dead });
    let tenants = json!([{ "tenant": "org-1", "backlog": backlog(1) }]);
    assert_eq!(
        app.client.get("/outbox").await,
        json!({
            "waiting": backlog(0),
            "sinks": [
                { "name": "cache", "follows": null, "backlog": backlog(0), "tenants": [] },
                { "name": "search", "follows": null, "backlog": backlog(1), "tenants": tenants },
            ],
        })
    );
}

#[tokio::test]
async fn dead_letters_are_listed_and_replayed_by_filter() {
    let (app, search) = (AdminApp::in_memory().await, Search::default());
    let first = write(&app, "org-1").await;
    write(&app, "o'rg").await;
    write(&app, "org-3").await;
    relay(&app, &search).await;

    let page = app.client.get("/outbox/dead?limit=1").await;
    assert_eq!(page["more"], true);
    let [letter] = &page["deadLetters"].as_array().unwrap()[..] else {
        panic!("{page}");
    };
    assert_eq!(letter["eventId"], first);
    assert_eq!(letter["event"], "stock.changed");
    assert_eq!(letter["error"], "no such index");
    let created = letter["created"].as_str().unwrap();
    assert!(created.parse::<jiff::Timestamp>().is_ok(), "{created}");
    assert_eq!(app.client.get("/outbox/dead?limit=3").await["more"], false);
    assert_eq!(dead_tenants(&app, "tenant=o%27rg").await, json!(["o'rg"]));
    assert_eq!(dead_tenants(&app, "sink=cache").await, json!([]));

    search.mended.store(true, SeqCst);
    for (filter, replayed, left) in [
        (
            json!({ "sink": "cache" }),
            0,
            &["org-1", "o'rg", "org-3"][..],
        ),
        (json!({ "tenant": "o'rg" }), 1, &["org-1", "org-3"]),
        (json!({ "eventId": first }), 1, &["org-3"]),
        (json!({}), 1, &[]),
    ] {
        let reply = app.client.send("POST", "/outbox/replay", filter).await;
        assert_eq!(reply.expect(200), json!({ "replayedCount": replayed }));
        assert_eq!(relay(&app, &search).await.delivered, replayed);
        assert_eq!(dead_tenants(&app, "").await, json!(left));
    }
}
