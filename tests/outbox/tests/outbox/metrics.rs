//! The outbox's metrics, as Prometheus would read them.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cache_harness::{Redis, eventually_async};
use cache_outbox::{Aggregate, DeadLetters, SinkError, SinkName, record};
use cache_outbox_tests::app::{Cache, Loads};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};

use crate::support::{ACME, Db, Probe, Site, TestDb, changed, item, name, options};

on_every_database!(
    a_known_sequence_gives_known_counts,
    lag_is_the_age_of_the_oldest_event_that_will_be_tried,
);
on_databases!(lag_rises_while_a_sink_does_not_answer: sqlite);
on_databases!(lag_rises_while_redis_is_down: sqlite);
on_databases!(lag_rises_while_the_tables_are_locked: postgres);
on_databases!(a_monitor_sees_that_no_relay_runs: any_mariadb);

const LAG: &str = "cache_outbox_lag_seconds";
const HEARTBEAT: &str = "cache_outbox_relay_heartbeat_timestamp_seconds";
const HOUR: f64 = 3600.0;

pub static RECORDER: LazyLock<PrometheusHandle> =
    LazyLock::new(|| PrometheusBuilder::new().install_recorder().unwrap());

/// The series of one test, which has a namespace of its own.
struct Scrape(String);

impl Scrape {
    async fn site<DB: Db>(db: TestDb<DB>, redis: Option<&Redis>) -> (Site<DB>, Self) {
        LazyLock::force(&RECORDER);
        let namespace = format!("test-{}", fastrand::u64(..));
        let mut cache = Cache::builder(Loads::default()).namespace(&namespace);
        if let Some(redis) = redis {
            cache = cache.redis(redis.url().as_str());
        }
        let site = Site::with(db, cache.build().await.unwrap()).await;
        (site, Self(format!("cache=\"{namespace}\"")))
    }

    /// Each series as its name and its other labels' values, with spaces between them.
    fn all(&self) -> BTreeMap<String, f64> {
        let series = |line: &str| {
            let (name, rest) = line.split_once('{')?;
            let (labels, value) = rest.strip_prefix(&self.0)?.split_once("} ")?;
            let values = labels.split('"').skip(1).step_by(2);
            let parts: Vec<&str> = std::iter::once(name).chain(values).collect();
            Some((parts.join(" "), value.parse().unwrap()))
        };
        RECORDER.render().lines().filter_map(series).collect()
    }

    fn counters(&self) -> BTreeMap<String, f64> {
        let mut all = self.all();
        all.retain(|series, _| {
            (series.starts_with("cache_outbox") || series.starts_with("cache_stale"))
                && series.contains("_total")
        });
        all
    }

    async fn until(&self, series: &str, wanted: impl Fn(f64) -> bool) {
        let reached = async || self.all().get(series).is_some_and(|value| wanted(*value));
        eventually_async(series, reached).await;
    }

    async fn rises(&self, series: &str) {
        self.until(series, |_| true).await;
        let before = self.all()[series];
        self.until(series, |lag| lag > before + 0.5).await;
    }
}

async fn a_known_sequence_gives_known_counts<DB: Db>(db: TestDb<DB>) {
    let (site, scrape) = Scrape::site(db, None).await;
    let search = Probe::answering(|message| match (item(message), message.failures) {
        (1, 0 | 1) | (2, _) => Err("busy".into()),
        (3, _) => Err(SinkError::reject("no such index")),
        _ => Ok(()),
    });
    let run = async || {
        let careful = options("search").matching("stock.*").max_attempts(4);
        let careful = careful.skip_duplicates().skip_older_versions();
        let relay = site.outbox.relay().sink(careful, search.clone());
        let relay = relay.sink(options("cdn"), Probe::new());
        relay.run_once().await.unwrap();
    };
    run().await;
    let mut expected = scrape.counters();
    // Five for each sink, one for each event that it takes, and that of `max_lag`.
    assert_eq!(expected.len(), 3 * 5 + 3 + 3 + 1 + 1);
    assert!(expected.values().all(|count| *count == 0.0));

    let ids = site.raise([1, 2, 3, 4]).await;
    let payload = r#"{"org": "acme", "item": 4}"#;
    let again = format!(
        "INSERT INTO cache_outbox (id, type, payload) VALUES ('{}', 'stock.changed', '{payload}')",
        ids[3]
    );
    site.db.sql(&again).await;
    let mut transaction = site.db.pool.begin().await.unwrap();
    for version in [2, 1, 2, 3] {
        let event = record(&mut transaction, changed(ACME, 5));
        let aggregate = Aggregate::new("item", 5).version(version);
        event.aggregate(aggregate).await.unwrap();
    }
    transaction.commit().await.unwrap();
    site.insert("stock.changed", "not JSON").await;
    site.insert("from.a.newer.build", "{}").await;
    run().await;

    let counts = [
        ("cache_outbox_deliveries_total cache", 9),
        ("cache_outbox_deliveries_total cdn", 9),
        // Items 1 and 4, and three versions of item 5.
        ("cache_outbox_deliveries_total search", 5),
        ("cache_outbox_retries_total search", 2 + 3),
        ("cache_outbox_dead_letters_total cache", 1),
        ("cache_outbox_dead_letters_total cdn", 1),
        ("cache_outbox_dead_letters_total search", 3),
        ("cache_outbox_dedupe_checks_total search", 9 + 5),
        ("cache_outbox_dedupe_hits_total search", 1),
        ("cache_stale_events_total cache stock.changed", 1),
        ("cache_stale_events_total cdn stock.changed", 1),
        ("cache_stale_events_total search stock.changed", 1),
    ];
    expected.extend(counts.map(|(series, count)| (series.to_owned(), f64::from(count))));
    assert_eq!(scrape.counters(), expected);
    assert_eq!(scrape.all()["cache_outbox_dead_letters search"], 3.0);

    let of_search = DeadLetters::all().sink(name("search"));
    site.outbox.discard_dead(&of_search).await.unwrap();
    run().await;
    assert_eq!(scrape.all()["cache_outbox_dead_letters search"], 0.0);
    assert_eq!(scrape.all()["cache_outbox_dead_letters cdn"], 1.0);
    assert_eq!(scrape.counters(), expected);
}

async fn lag_is_the_age_of_the_oldest_event_that_will_be_tried<DB: Db>(db: TestDb<DB>) {
    let (site, scrape) = Scrape::site(db, None).await;
    let cdn = options("cdn").after(SinkName::cache(), Duration::from_secs(3600));
    let register = site.outbox.relay().sink(cdn, Probe::new());
    register.run_once().await.unwrap();
    site.queue("search", [1, 2, 3]).await;
    for (seq, hours) in [(1, 5), (2, 1), (3, 3)] {
        let age = format!(
            "UPDATE cache_outbox_deliveries SET since_ms = since_ms - {hours} * 3600000 \
             WHERE sink = 'search' AND seq = {seq}"
        );
        site.db.sql(&age).await;
    }
    let hours = |series: &str| (scrape.all()[series] / HOUR).round();
    site.outbox.relay().run_once().await.unwrap();
    assert_eq!(hours("cache_outbox_queue_lag_seconds search"), 5.0);

    let search = Probe::answering(|message| match item(message) {
        1 => Err(SinkError::reject("no such index")),
        _ => Err("busy".into()),
    });
    let slow = options("search").backoff(Duration::from_secs(600), Duration::from_secs(600));
    let relay = site.outbox.relay().sink(slow, search);
    relay.run_once().await.unwrap();
    assert_eq!(hours("cache_outbox_queue_lag_seconds search"), 3.0);
    let all = scrape.all();
    assert_eq!(all["cache_outbox_queue_lag_seconds cdn"], 0.0);
    assert_eq!(all["cache_outbox_queue_lag_seconds cache"], 0.0);
    assert_eq!(all[LAG], 0.0);

    let _monitor = site.outbox.monitor();
    // The first row's time is wrong, and must not hide the second.
    let mark = "INSERT INTO cache_outbox (type, payload, created_at)
        VALUES ('', '', '2999-01-01 00:00:00'), ('', '', '2001-01-01 00:00:00')";
    site.db.sql(mark).await;
    scrape.until(LAG, |lag| lag > 24.0 * 365.0 * HOUR).await;
    site.outbox.remove_sink(&name("search")).await.unwrap();
    let removed = "cache_outbox_queue_lag_seconds search";
    scrape.until(removed, |lag| lag == 0.0).await;
}

async fn lag_rises_while_a_sink_does_not_answer<DB: Db>(db: TestDb<DB>) {
    let (site, scrape) = Scrape::site(db, None).await;
    let (search, lag) = (Probe::held(), "cache_outbox_queue_lag_seconds search");
    // Its claim is renewed many times meanwhile, which must not pass for progress.
    let relay = site.outbox.relay().lease(Duration::from_millis(300));
    let relay = relay.sink(options("search"), search.clone());
    let _relay = relay.start().await.unwrap();
    let started = scrape.all()[HEARTBEAT];
    site.raise([1]).await;
    search.called(1).await;
    scrape.rises(lag).await;
    search.release();
    scrape.until(lag, |lag| lag == 0.0).await;

    scrape.until(HEARTBEAT, |beat| beat > started).await;
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
    assert!((now.as_secs_f64() - started).abs() < HOUR);
}

async fn lag_rises_while_redis_is_down<DB: Db>(db: TestDb<DB>) {
    let redis = Redis::start();
    let (site, scrape) = Scrape::site(db, Some(&redis)).await;
    redis.kill();
    site.raise([1]).await;
    let _relay = site.outbox.relay().start().await.unwrap();
    scrape.rises("cache_outbox_queue_lag_seconds cache").await;
    assert_eq!(scrape.all()["cache_outbox_deliveries_total cache"], 0.0);
}

async fn lag_rises_while_the_tables_are_locked<DB: Db>(db: TestDb<DB>) {
    let (site, scrape) = Scrape::site(db, None).await;
    let _relay = site.outbox.relay().start().await.unwrap();
    scrape.until(LAG, |lag| lag == 0.0).await;
    let mut transaction = site.db.pool.begin().await.unwrap();
    let lock = "LOCK TABLE cache_outbox_deliveries";
    DB::run(&mut transaction, lock).await.unwrap();
    site.raise([1]).await;
    scrape.rises(LAG).await;
    transaction.rollback().await.unwrap();
    scrape.until(LAG, |lag| lag == 0.0).await;
}

async fn a_monitor_sees_that_no_relay_runs<DB: Db>(db: TestDb<DB>) {
    let (site, scrape) = Scrape::site(db, None).await;
    site.raise([1]).await;
    let _monitor = site.outbox.monitor();
    scrape.rises(LAG).await;
    assert!(!scrape.all().contains_key(HEARTBEAT));
    assert_eq!(site.db.count("cache_outbox").await, 1);
}
