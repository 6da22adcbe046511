//! The outbox's backlog, on SQLite.

use cache_outbox::{Message, Outbox, Sink, SinkError, SinkOptions, record};
use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions};

use super::site::{Balancer, Process, TOKEN, events, org, run};
use super::tab::Tab;
use crate::support;

struct Rejecting;

impl Sink for Rejecting {
    async fn deliver(&self, _: &Message) -> Result<(), SinkError> {
        Err(SinkError::reject("no such index"))
    }
}

#[test]
fn lag_dead_letters_and_a_lost_database_show() {
    let process = Process::start();
    let folder = tempfile::tempdir().unwrap();
    let file = SqliteConnectOptions::new().filename(folder.path().join("shop.db"));
    let pool = SqlitePoolOptions::new().max_connections(1);
    let pool = run(pool.connect_with(file.create_if_missing(true))).unwrap();
    let outbox = Outbox::new(pool.clone(), process.cache.handle());
    run(outbox.install()).unwrap();
    let site = Balancer::of(process.admin(TOKEN).outbox(outbox.clone()).router());
    let mut tab = Tab::signed_in(&site);
    tab.sees("#tiles", "OUTBOX LAG None 0 pending, 0 dead");

    run(async {
        let mut transaction = pool.begin().await.unwrap();
        let sold = events::StockSold { org: org("org-1") };
        record(&mut transaction, sold).await.unwrap();
        let backdate = "UPDATE cache_outbox SET created_at = strftime('%Y-%m-%dT%H:%M:%fZ', 'now', '-200 minutes')";
        sqlx::query(backdate)
            .execute(&mut *transaction)
            .await
            .unwrap();
        transaction.commit().await.unwrap();
    });
    tab.sees("#tiles", "OUTBOX LAG 3h 20m 1 pending, 0 dead");
    tab.sees("[data-part=outbox]", "Not picked up 3h 20m 1");

    let search = SinkOptions::new("search".parse().unwrap());
    run(outbox.relay().sink(search, Rejecting).run_once()).unwrap();
    tab.sees(".alarming", "OUTBOX LAG None 0 pending, 1 dead");
    tab.sees("[data-part=outbox]", "search – 0 1");

    run(pool.close());
    tab.sees(".alarming", "OUTBOX LAG Unknown");
    tab.sees("[data-part=outbox]", "closed pool");
    process.read_stock("org-1", 2);
    tab.sees("[title=stock] .share", "50%");
}

#[tokio::test]
async fn a_database_that_does_not_answer_holds_back_no_other_figure() {
    let app = support::AdminApp::in_memory().await;
    let mut taken = Vec::new();
    for _ in 0..app.pool.options().get_max_connections() {
        taken.push(app.pool.acquire().await.unwrap());
    }
    let figures = &app.client.get("/graph?part=figures").await["figures"];
    assert_eq!(
        figures["outbox"]["error"],
        "the database has not answered in 4s"
    );
    assert_eq!(figures["stats"]["breakerOpen"], false);
}
