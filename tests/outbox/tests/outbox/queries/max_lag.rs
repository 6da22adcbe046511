//! No read is staler than `max_lag` after a commit, whatever the relays do.

use std::process::Command;
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};

use cache_harness::{Child, Logs, MariaDb, Redis, eventually_async};
use cache_outbox::Outbox;
use fastrand::Rng;
use tokio::time::sleep;

use super::build::{Build, Source};
use crate::metrics::RECORDER;
use crate::support::{Database, Db, TestDb, pick};

everywhere!(
    a_key_and_its_derived_keys_become_fresh_without_a_relay,
    a_new_process_serves_nothing_that_is_overdue,
    a_repeat_counts_from_when_it_is_due,
    a_row_with_a_wrong_time_hides_no_other,
);
on_databases!(the_bound_outlasts_the_runtime_that_started_it: any_sqlite);
on_databases!(the_lag_is_read_on_the_primary: any_mariadb);
on_databases!(
    a_database_that_does_not_answer_counts_as_behind,
    nothing_is_cleared_while_a_relay_keeps_up,
    no_read_is_staler_while_relays_are_killed_and_stalled: any_postgres
);

const DERIVED: &str = "[keys.copy]\nscope = 'site'\ntier = 'long'\ntype = 'u8'\nfrom = ['version']";
const WRITE: &str = "UPDATE t SET version = version + 1";

async fn source(db: &Database, max_lag: &str, more: &str) -> Source {
    db.sql("CREATE TABLE t (site_id BIGINT, version BIGINT); INSERT INTO t VALUES (1, 0), (2, 0)")
        .await;
    let query = (
        "version",
        &[][..],
        "select version from t where site_id = :site",
    );
    let more = format!("max_lag = '{max_lag}'\nlocal_ttl = '100ms'\n{more}");
    Source::with(db, &[query], &more).await
}

async fn installed(build: Build) -> Build {
    build.outbox.install().await.unwrap();
    build.relay().await;
    build
}

async fn becomes(build: &Build, entry: &str, version: &str) {
    eventually_async(entry, async || {
        build.read_locally(entry).await.0 == [version]
    })
    .await;
}

async fn a_key_and_its_derived_keys_become_fresh_without_a_relay(db: Database) {
    let build = installed(source(&db, "1s", DERIVED).await.start(&db).await).await;
    for version in ["0", "1", "2"] {
        becomes(&build, "copy 1", version).await;
        becomes(&build, "version 1", version).await;
        db.sql(WRITE).await;
    }
    eventually_async("a hit", async || build.is_cached("version 1").await).await;
}

async fn a_new_process_serves_nothing_that_is_overdue(db: Database) {
    let (source, redis) = (source(&db, "1h", "").await, Redis::start());
    let first = source
        .start_on(&db, &redis)
        .await
        .warm(&["version 1"])
        .await;
    db.sql(WRITE).await;
    for (created, version) in [("created_at", "0"), ("'2020-01-01 00:00:00'", "1")] {
        db.sql(&format!("UPDATE cache_outbox SET created_at = {created}"))
            .await;
        let next = source.start_on(&db, &redis).await;
        next.outbox.verify().await.unwrap();
        assert_eq!(next.read("version 1").await.0, [version]);
    }

    // The same once the event has been picked up, and a relay has died with it.
    first.relay().await;
    first.read("version 1").await;
    db.sql(
        "INSERT INTO cache_outbox_deliveries (seq, sink, due_ms, since_ms)
         SELECT MAX(seq), 'cache', 1, 1 FROM cache_outbox_log",
    )
    .await;
    source
        .start_on(&db, &redis)
        .await
        .outbox
        .verify()
        .await
        .unwrap();
    assert!(first.read("version 1").await.1);
}

/// A process with an entry in Redis, which shows what the next process makes of the lag.
struct Witness {
    source: Source,
    redis: Redis,
    first: Build,
}

impl Witness {
    async fn start(db: &Database) -> Self {
        let (source, redis) = (source(db, "1h", "").await, Redis::start());
        let first = source.start_on(db, &redis).await;
        Self {
            first: first.warm(&["version 1"]).await,
            source,
            redis,
        }
    }

    async fn is_behind(&self, db: &Database) -> bool {
        self.first.read("version 1").await;
        let next = self.source.start_on(db, &self.redis).await;
        next.outbox.verify().await.unwrap();
        self.first.read("version 1").await.1
    }
}

async fn a_repeat_counts_from_when_it_is_due(db: Database) {
    let witness = Witness::start(&db).await;
    db.sql("UPDATE cache_outbox_log SET created_ms = 1").await;
    for (due, is_behind) in [
        ("9000000000000", false),
        ("MAX(logged_ms)", false),
        ("1", true),
    ] {
        db.sql(&format!(
            "DELETE FROM cache_outbox_deliveries;
             INSERT INTO cache_outbox_deliveries (seq, sink, due_ms, since_ms, error)
             SELECT MAX(seq), 'cache', {due}, {due}, 'it waits for its repeat after replica_lag'
             FROM cache_outbox_log"
        ))
        .await;
        assert_eq!(witness.is_behind(&db).await, is_behind, "{due}");
    }
}

async fn a_row_with_a_wrong_time_hides_no_other(db: Database) {
    let witness = Witness::start(&db).await;
    let future = "2999-01-01 00:00:00";
    for wrong in [future, pick(&db, ["infinity", future, "soon"])] {
        db.sql(&format!(
            "DELETE FROM cache_outbox; INSERT INTO cache_outbox (type, payload, created_at)
             VALUES ('', '', '{wrong}'), ('', '', '2020-01-01 00:00:00')"
        ))
        .await;
        assert!(witness.is_behind(&db).await, "{wrong}");
    }
}

/// The view shows what a proxy does: outside a transaction, a read gets a replica without the row.
async fn the_lag_is_read_on_the_primary(db: Database) {
    if MariaDb::is_mysql() {
        return println!("skipped: only MariaDB has `@@in_transaction`");
    }
    let witness = Witness::start(&db).await;
    db.sql(
        "INSERT INTO cache_outbox (type, payload, created_at) VALUES ('', '', '2020-01-01');
         RENAME TABLE cache_outbox TO primary_rows;
         CREATE FUNCTION is_primary() RETURNS BOOL NO SQL RETURN @@in_transaction;
         CREATE VIEW cache_outbox AS SELECT * FROM primary_rows WHERE is_primary()",
    )
    .await;
    assert_eq!(db.count("cache_outbox").await, 0);
    assert!(witness.is_behind(&db).await);
}

async fn the_bound_outlasts_the_runtime_that_started_it(db: Database) {
    let source = source(&db, "1s", "").await;
    for (is_dropped, next) in [(false, "1"), (true, "2")] {
        let build = source.start(&db).await;
        let outbox = Outbox::new(db.pool_with("SELECT 1").await, &build.cache.0);
        let (done, is_done) = tokio::sync::oneshot::channel();
        let (_running, ended) = std::sync::mpsc::channel::<()>();
        std::thread::spawn(move || {
            let mut runtime = tokio::runtime::Builder::new_current_thread();
            let runtime = runtime.enable_all().build().unwrap();
            runtime.block_on(outbox.install()).unwrap();
            let _idle = (!is_dropped).then_some(runtime);
            done.send(()).unwrap();
            let _ = ended.recv();
        });
        is_done.await.unwrap();
        eventually_async("a hit", async || build.is_cached("version 1").await).await;
        db.sql(WRITE).await;
        becomes(&build, "version 1", next).await;
    }
}

async fn a_database_that_does_not_answer_counts_as_behind(db: Database) {
    let build = installed(source(&db, "1s", "").await.start(&db).await).await;
    let mut migration = db.pool.begin().await.unwrap();
    sqlx::Any::run(&mut migration, "LOCK TABLE cache_outbox_deliveries")
        .await
        .unwrap();
    becomes(&build, "version 1", "0").await;
    db.sql(WRITE).await;
    becomes(&build, "version 1", "1").await;
}

async fn nothing_is_cleared_while_a_relay_keeps_up(db: Database) {
    let build = source(&db, "8s", "")
        .await
        .start(&db)
        .await
        .warm(&["version 1"])
        .await;
    let _relay = build.outbox.relay().start().await.unwrap();
    for _ in 0..70 {
        db.sql(&format!("{WRITE} WHERE site_id = 2")).await;
        sleep(Duration::from_millis(100)).await;
    }
    assert!(!build.read("version 1").await.1);
}

/// On one thread, for its log.
#[tokio::test]
async fn a_key_without_sql_can_ask_for_it_and_being_behind_is_logged_and_counted() {
    LazyLock::force(&RECORDER);
    let db = TestDb::any_sqlite().await;
    let own = format!("{DERIVED}\nmax_lag = '1s'");
    let build = source(&db, "off", &own).await;
    let build = build
        .start_with(&db.pool, |it| it.namespace("lagging"))
        .await;
    let (build, logs) = (installed(build).await, Logs::capture());
    becomes(&build, "copy 1", "0").await;
    db.sql(WRITE).await;
    becomes(&build, "copy 1", "1").await;
    assert!(logs.has_line(&["WARN", "no relay has caught up", "copy"]));
    let page = RECORDER.render();
    let counted = page
        .lines()
        .find_map(|line| line.strip_prefix("cache_outbox_lag_flushes_total{cache=\"lagging\"} "));
    assert!(counted.unwrap().parse::<u64>().unwrap() >= 2);
    build.relay().await;
    eventually_async("the log", async || {
        logs.has_line(&["INFO", "a relay has caught up"])
    })
    .await;
}

/// The torture profile. `SEED` repeats its faults, and `SECONDS_OF_FAULTS` sets its length.
async fn no_read_is_staler_while_relays_are_killed_and_stalled(db: Database) {
    const MAX_LAG: Duration = Duration::from_secs(4);
    let setting = |name| {
        std::env::var(name)
            .ok()
            .map(|text| text.parse::<u64>().unwrap())
    };
    let seed = setting("SEED").unwrap_or_else(|| fastrand::u64(..));
    println!("SEED={seed}");
    let (source, redis) = (source(&db, "4s", "").await, Redis::start());
    let first = installed(source.start_on(&db, &redis).await).await;
    let second = installed(source.start_on(&db, &redis).await).await;

    // For each site, when the commit of each version after 0 had returned.
    let commits: [Mutex<Vec<Instant>>; 2] = Default::default();
    let (reads, stalest) = (Mutex::new(0u64), Mutex::new(Duration::ZERO));
    let write = async {
        loop {
            let site = fastrand::usize(..2);
            db.sql(&format!("{WRITE} WHERE site_id = {}", site + 1))
                .await;
            commits[site].lock().unwrap().push(Instant::now());
            sleep(Duration::from_millis(fastrand::u64(..100))).await;
        }
    };
    let read = async |build: &Build| loop {
        let (site, start) = (fastrand::usize(..2), Instant::now());
        let rows = build.read_locally(&format!("version {}", site + 1)).await.0;
        let version: usize = rows[0].parse().unwrap();
        let missed = commits[site].lock().unwrap().get(version).copied();
        let staleness = missed.map_or(Duration::ZERO, |commit| {
            start.saturating_duration_since(commit)
        });
        assert!(
            staleness <= MAX_LAG,
            "version {version} was stale for {staleness:?}"
        );
        *reads.lock().unwrap() += 1;
        let worst = staleness.max(*stalest.lock().unwrap());
        *stalest.lock().unwrap() = worst;
        sleep(Duration::from_millis(2)).await;
    };
    let faults = async {
        let start = async || {
            let mut command = Command::new(env!("CARGO_BIN_EXE_outbox_relay"));
            let relay = Child::spawn(command.args([&db.url, &redis.url()]));
            assert_eq!(relay.read_line_async().await, "started");
            relay
        };
        let (mut random, mut relays) = (Rng::with_seed(seed), [start().await, start().await]);
        let end = Instant::now() + Duration::from_secs(setting("SECONDS_OF_FAULTS").unwrap_or(12));
        // The first fault stops both for longer than the bound.
        let (mut victims, mut length) = (0..2, MAX_LAG * 3 / 2);
        while Instant::now() < end {
            let kills = [random.bool(), random.bool()];
            for at in victims.clone() {
                if kills[at] {
                    relays[at].kill()
                } else {
                    relays[at].freeze()
                }
            }
            sleep(length).await;
            for at in victims {
                match kills[at] {
                    true => relays[at] = start().await,
                    false => relays[at].thaw(),
                }
            }
            sleep(Duration::from_millis(random.u64(..1500))).await;
            victims = [0..1, 1..2, 0..2][random.usize(..3)].clone();
            length = MAX_LAG.mul_f64(random.f64() * 1.5);
        }
    };
    tokio::select! {
        () = faults => {}
        never = write => never,
        never = read(&first) => never,
        never = read(&second) => never,
    }
    let (reads, stalest) = (reads.into_inner().unwrap(), stalest.into_inner().unwrap());
    println!("{reads} reads, of which the stalest by {stalest:.2?}");
    assert!(stalest > MAX_LAG / 4, "the faults made no read stale");
}
