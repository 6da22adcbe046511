//! What a relay asks of PostgreSQL, by `pg_stat_statements`. A slow machine only lowers these counts.

use std::time::{Duration, Instant};

use cache_harness::{Postgres, eventually_async};
use cache_outbox::Outbox;
use cache_outbox_tests::app::{Cache, Loads};
use sqlx::AnyPool;

use crate::support::{ACME, Db, many, run};

/// Longer than it takes a relay to back off.
const QUIET: Duration = Duration::from_millis(2500);

struct Measured {
    _server: Postgres,
    pool: AnyPool,
    outbox: Outbox<sqlx::Any>,
}

impl Measured {
    async fn start() -> Self {
        sqlx::any::install_default_drivers();
        let server = Postgres::start();
        let load = "ALTER SYSTEM SET shared_preload_libraries = 'pg_stat_statements'";
        server.sql(&server.url(), load);
        server.restart();
        server.sql(&server.url(), "CREATE EXTENSION pg_stat_statements");
        let pool = AnyPool::connect(&server.url()).await.unwrap();
        let cache = Cache::builder(Loads::default()).build().await.unwrap();
        let outbox = Outbox::new(pool.clone(), &cache);
        outbox.install().await.unwrap();
        Self {
            _server: server,
            pool,
            outbox,
        }
    }

    /// The sum of `column` over the statements that ran during `work`, and the seconds that it took.
    async fn sum(&self, column: &str, work: impl Future) -> (f64, f64) {
        let start = Instant::now();
        run(&self.pool, "SELECT pg_stat_statements_reset()::text").await;
        work.await;
        let sum = format!(
            "SELECT COALESCE(SUM({column}), 0)::int8 FROM pg_stat_statements
             WHERE query NOT LIKE '%pg_stat_statements%'"
        );
        let sum = run(&self.pool, &sum).await[0].parse().unwrap();
        (sum, start.elapsed().as_secs_f64())
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_relay_runs_few_statements_whether_idle_or_not() {
    let db = Measured::start().await;
    let relay = db.outbox.relay().start().await.unwrap();
    tokio::time::sleep(QUIET).await;
    let (idle, seconds) = db.sum("calls", tokio::time::sleep(QUIET)).await;
    println!("{idle} statements in {seconds:.1} idle seconds");
    assert!(idle <= 25.0 * seconds, "{idle} in {seconds} s");

    let one_by_one = async {
        for sent in 1..=20 {
            run(&db.pool, &many(ACME, 0..1)).await;
            eventually_async("the event", async || relay.summary().delivered == sent).await;
        }
    };
    // The polls depend on the time that has passed, and the rest on the events.
    let (busy, seconds) = db.sum("calls", one_by_one).await;
    println!("{busy} statements for 20 events in {seconds:.1} s");
    assert!(busy <= 20.0 * 3.0 + 55.0 * seconds, "{busy} in {seconds} s");

    let writes = async {
        for sent in 21..=40 {
            let mut transaction = db.outbox.begin().await.unwrap();
            let write = many(ACME, 0..1);
            sqlx::Any::run(&mut transaction, &write).await.unwrap();
            transaction.commit().await.unwrap();
            eventually_async("the event", async || relay.summary().delivered == sent).await;
        }
    };
    // Each is alone in its batch. The allowance for time is for the gauges and for pruning.
    let but_polls = "calls * (query NOT LIKE '%current_setting%')::int";
    let (all, seconds) = db.sum(but_polls, writes).await;
    println!("{all} statements for 20 writes in {seconds:.1} s");
    assert!(all <= 20.0 * 7.0 + 6.0 * seconds, "{all} in {seconds} s");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_open_snapshot_leaves_polling_cheap_and_loses_no_late_commit() {
    let db = Measured::start().await;
    let mut dump = db.pool.begin().await.unwrap();
    let snapshot = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1";
    sqlx::Any::run(&mut dump, snapshot).await.unwrap();
    let mut late = db.pool.begin().await.unwrap();
    sqlx::Any::run(&mut late, &many(ACME, 0..1)).await.unwrap();
    let delivered =
        "INSERT INTO cache_outbox (type, payload) SELECT '', '' FROM generate_series(1, 300000);
        DELETE FROM cache_outbox";
    run(&db.pool, delivered).await;
    let first = "SET LOCAL enable_seqscan = off; SELECT seq FROM cache_outbox ORDER BY seq LIMIT 1";
    let pages = "shared_blks_hit + shared_blks_read";
    let (scan, _) = db.sum(pages, run(&db.pool, first)).await;

    run(&db.pool, &many(ACME, 1..2)).await;
    let relay = db.outbox.relay().start().await.unwrap();
    tokio::time::sleep(QUIET).await;
    let (idle, seconds) = db.sum(pages, tokio::time::sleep(QUIET)).await;
    let scans = idle / scan / seconds;
    println!("{scans:.1} scans of the dead rows a second");
    assert!(scans < 8.0, "{scans} scans a second");

    late.commit().await.unwrap();
    eventually_async("both events", async || relay.summary().delivered == 2).await;
}
