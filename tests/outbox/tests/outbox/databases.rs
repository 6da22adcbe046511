//! What the outbox assumes of sqlx and of each database: settings, limits, errors and silence.

use std::pin::pin;
use std::time::{Duration, SystemTime};

use cache_harness::eventually_async;
use cache_outbox::{Aggregate, DeadLetters, Error, Outbox, record};
use sqlx::any::AnyPoolOptions;

use crate::support::{ACME, Database, Db, Probe, Site, Stall, changed, name, options, pick, run};

everywhere!(
    a_sessions_settings_change_nothing,
    the_largest_batch_fits,
    the_longest_tenants_stay_apart,
);
on_databases!(a_silent_connection_only_delays_the_relay: any_postgres, any_mariadb);
on_databases!(a_long_lock_piles_up_no_backends: any_postgres);
on_databases!(a_connection_dropped_in_mid_statement_is_closed: any_mariadb);
on_databases!(
    relays_that_start_at_once_do_not_conflict,
    serializable_writers_conflict_only_in_the_outboxs_commit,
    a_relay_aborts_no_serializable_writer,
    a_locked_table_is_not_a_missing_one: any_postgres
);
on_databases!(recording_waits_for_the_write_lock: any_sqlite);
on_databases!(a_utf16_file_is_read_as_text: any_sqlite);

const SERIALIZABLE: &str = "SET default_transaction_isolation = serializable";

async fn outbox_with(site: &Site<sqlx::Any>, settings: &str) -> Outbox<sqlx::Any> {
    Outbox::new(site.db.session(settings).await, &site.cache)
}

/// Takes a tenant that needs every escape through recording, a dead letter and a replay.
async fn goes_round(outbox: &Outbox<sqlx::Any>) {
    const TENANT: &str = "\\'é\" ? ";
    let (sink, slack) = (Probe::new(), Duration::from_millis(2));
    let relay = |sink| {
        outbox
            .relay()
            .sink(options("search").skip_older_versions(), sink)
            .run_once()
    };
    let aggregate = Aggregate::new("", TENANT).version(i64::MIN);
    let before = SystemTime::now() - slack;
    let mut transaction = outbox.begin().await.unwrap();
    let event = record(&mut transaction, changed(TENANT, 1));
    event.aggregate(aggregate.clone()).await.unwrap();
    transaction.commit().await.unwrap();
    let written = before..SystemTime::now() + slack;

    assert_eq!(relay(Probe::rejecting()).await.unwrap().dead, 1);
    let status = outbox.status().await.unwrap();
    assert_eq!(
        status.sinks[&name("search")].tenants[&Some(TENANT.into())].dead,
        1
    );
    let own = DeadLetters::all().tenant(TENANT);
    assert_eq!(outbox.replay_dead(&own).await.unwrap(), 1);
    relay(sink.clone()).await.unwrap();
    let [message] = sink.messages().try_into().unwrap();
    assert_eq!(message.aggregate, Some(aggregate));
    assert!(
        written.contains(&message.created),
        "{written:?} {message:?}"
    );
    assert_eq!(outbox.replay_window(written, None).await.unwrap(), 2);
}

async fn a_sessions_settings_change_nothing(db: Database) {
    let site = Site::new(db).await;
    let settings = [
        &*format!("{SERIALIZABLE}; SET TimeZone = 'Pacific/Auckland'; SET DateStyle = 'SQL, DMY'"),
        "SET SESSION TRANSACTION ISOLATION LEVEL SERIALIZABLE; SET time_zone = '+13:00';
         SET sql_mode = 'ANSI,TRADITIONAL,NO_BACKSLASH_ESCAPES,ONLY_FULL_GROUP_BY';
         SET NAMES utf8mb4 COLLATE utf8mb4_unicode_ci",
        "PRAGMA reverse_unordered_selects = ON; PRAGMA case_sensitive_like = ON; PRAGMA trusted_schema = OFF",
    ];
    goes_round(&outbox_with(&site, pick(&site.db, settings)).await).await;
}

async fn a_utf16_file_is_read_as_text(db: Database) {
    let site = Site::new(db).await;
    let url = site.db.url.replace("/db?", "/wide?");
    let pool = AnyPoolOptions::new().max_connections(1);
    let pool = pool.connect(&url).await.unwrap();
    let wide = "PRAGMA encoding = 'UTF-16'; CREATE TABLE t (a); SELECT HEX('a')";
    let encoded = sqlx::Any::run(&mut pool.acquire().await.unwrap(), wide).await;
    assert_eq!(encoded.unwrap()[0].len(), 4);
    let outbox = Outbox::new(pool, &site.cache);
    outbox.install().await.unwrap();
    goes_round(&outbox).await;
}

/// Had `record` read anything first, SQLite would refuse at once and not wait.
async fn recording_waits_for_the_write_lock(db: Database) {
    let site = Site::new(db).await;
    let mut first = site.outbox.begin().await.unwrap();
    record(&mut first, changed(ACME, 1)).await.unwrap();
    let mut second = pin!(site.raise([2]));
    let early = tokio::time::timeout(Duration::from_millis(200), &mut second).await;
    assert!(early.is_err());
    first.commit().await.unwrap();
    second.await;
    assert_eq!(site.db.count("cache_outbox").await, 2);
}

async fn the_largest_batch_fits(db: Database) {
    let site = Site::new(db).await;
    let row = r#"('stock.changed', '{"org": "acme", "item": 1}')"#;
    let rows = [row; 10_001].join(", ");
    site.db
        .sql(&format!(
            "INSERT INTO cache_outbox (type, payload) VALUES {rows}"
        ))
        .await;
    let relay = site.outbox.relay().batch_size(usize::MAX);
    assert_eq!(relay.run_once().await.unwrap().delivered, 10_001);
    let batches = "SELECT COUNT(*) FROM cache_outbox_log GROUP BY batch ORDER BY 1";
    assert_eq!(site.db.sql(batches).await, ["1", "10000"]);
}

/// MySQL may sort and group by only the first 1,024 bytes, some of which are a length.
async fn the_longest_tenants_stay_apart(db: Database) {
    let site = Site::new(db).await;
    let tenants = ['a', 'b'].map(|last| format!("{}{last}", "x".repeat(1023)));
    for picked_up in [true, false] {
        let mut transaction = site.db.pool.begin().await.unwrap();
        for tenant in &tenants {
            record(&mut transaction, changed(tenant, 1)).await.unwrap();
        }
        transaction.commit().await.unwrap();
        if picked_up {
            let relay = site
                .outbox
                .relay()
                .sink(options("search"), Probe::rejecting());
            relay.run_once().await.unwrap();
        }
    }
    let status = site.outbox.status().await.unwrap();
    for tenant in tenants {
        let own = status.sinks[&name("search")].tenants[&Some(tenant)];
        assert_eq!((own.pending, own.dead), (1, 1));
    }
}

/// The connection falls silent with the event's row locked, and it is the pool's only one.
async fn a_silent_connection_only_delays_the_relay(db: Database) {
    let site = Site::new(db).await;
    let stall = Stall::at(&site.db, "INSERT INTO cache_outbox_log").await;
    let pool = AnyPoolOptions::new().max_connections(1);
    let outbox = Outbox::new(pool.connect(&stall.url).await.unwrap(), &site.cache);
    let old = site.stock(1).await;
    site.raise([1]).await;
    let relay = outbox.relay().database_timeout(Duration::from_secs(1));
    let _relay = relay.start().await.unwrap();
    site.drained("cache").await;
    assert!(stall.has_happened());
    assert_ne!(site.stock(1).await, old);
}

/// A backend that waits for a lock does not notice that its client has gone.
async fn a_long_lock_piles_up_no_backends(db: Database) {
    let site = Site::new(db).await;
    let waiting =
        "pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    let relay = site.outbox.relay();
    let relay = relay.database_timeout(Duration::from_secs(1));
    let _relay = relay.start().await.unwrap();
    // Polls read the first outside a transaction, and only steps read the second.
    for table in ["cache_outbox", "cache_outbox_log"] {
        let mut holder = site.db.pool.begin().await.unwrap();
        let lock = format!("LOCK TABLE {table}");
        sqlx::Any::run(&mut holder, &lock).await.unwrap();
        if table != "cache_outbox" {
            site.raise([1]).await;
        }
        site.db.blocked().await;
        let first = site.db.sql(&format!("SELECT pid FROM {waiting}")).await;
        let still = format!("{waiting} AND pid::text = ANY ('{{{}}}')", first.join(","));
        eventually_async("them to end", async || site.db.count(&still).await == 0).await;
        holder.rollback().await.unwrap();
    }
    site.drained("cache").await;
}

/// sqlx may have read half a packet, and then no `ROLLBACK` would ever be sent.
async fn a_connection_dropped_in_mid_statement_is_closed(db: Database) {
    let site = Site::new(db).await;
    let pool = site.db.session("DO 0").await;
    let outbox = Outbox::new(pool.clone(), &site.cache);
    let _holder = site
        .db
        .session("LOCK TABLES cache_outbox_layout WRITE")
        .await;
    let all = DeadLetters::all();
    tokio::select! {
        replayed = outbox.replay_dead(&all) => panic!("it did not wait: {replayed:?}"),
        () = site.db.blocked() => {}
    }
    eventually_async("the pool to lose it", async || pool.size() == 0).await;
}

async fn relays_that_start_at_once_do_not_conflict(db: Database) {
    let site = Site::new(db).await;
    let outbox = outbox_with(&site, SERIALIZABLE).await;
    let mut other = site.db.pool.begin().await.unwrap();
    let register = "INSERT INTO cache_outbox_sinks (name) VALUES ('search')";
    sqlx::Any::run(&mut other, register).await.unwrap();
    let commit = async {
        site.db.blocked().await;
        other.commit().await.unwrap();
    };
    let relay = outbox.relay().sink(options("search"), Probe::new());
    tokio::join!(relay.run_once(), commit).0.unwrap();
}

async fn serializable_writers_conflict_only_in_the_outboxs_commit(db: Database) {
    let site = Site::new(db).await;
    let pools = [
        site.db.session(SERIALIZABLE).await,
        site.db.session(SERIALIZABLE).await,
    ];
    let mut plain = [
        pools[0].begin().await.unwrap(),
        pools[1].begin().await.unwrap(),
    ];
    for transaction in &mut plain {
        record(transaction, changed(ACME, 1)).await.unwrap();
    }
    for transaction in plain {
        transaction.commit().await.unwrap();
    }

    let [first, second] = pools.map(|pool| Outbox::new(pool, &site.cache));
    let (mut first, mut second) = (first.begin().await.unwrap(), second.begin().await.unwrap());
    record(&mut first, changed(ACME, 2)).await.unwrap();
    record(&mut second, changed(ACME, 3)).await.unwrap();
    first.commit().await.unwrap();
    let Err(Error::Database(sqlx::Error::Database(error))) = second.commit().await else {
        panic!("the documented limit is gone");
    };
    assert_eq!(error.code().unwrap(), "40001");
    assert_eq!(site.db.count("cache_outbox").await, 3);
}

async fn a_locked_table_is_not_a_missing_one(db: Database) {
    let site = Site::new(db).await;
    let outbox = outbox_with(&site, "SET lock_timeout = 1").await;
    let lock = "BEGIN; LOCK TABLE cache_outbox, cache_outbox_layout";
    let _migration = site.db.session(lock).await;
    for error in [
        outbox.status().await.unwrap_err(),
        outbox.begin().await.unwrap_err(),
    ] {
        assert!(matches!(error, Error::Database(_)), "{error}");
    }
}

/// PostgreSQL aborts a writer that has read what another then changed, if a third has read the outbox.
async fn a_relay_aborts_no_serializable_writer(db: Database) {
    let site = Site::new(db).await;
    site.db
        .sql("CREATE TABLE t (n INT); INSERT INTO t VALUES (0)")
        .await;
    let pool = site.db.pool_with(SERIALIZABLE).await;
    let outbox = Outbox::new(pool.clone(), &site.cache);
    let _relay = outbox.relay().start().await.unwrap();
    for _ in 0..3 {
        let mut writer = pool.begin().await.unwrap();
        sqlx::Any::run(&mut writer, "SELECT n FROM t")
            .await
            .unwrap();
        run(&pool, "UPDATE t SET n = n + 1").await;
        site.raise([1]).await;
        site.drained("cache").await;
        outbox.status().await.unwrap();
        outbox.begin().await.unwrap().rollback().await.unwrap();
        record(&mut writer, changed(ACME, 2)).await.unwrap();
        writer.commit().await.unwrap();
    }
}
