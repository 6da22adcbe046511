//! Many events, through relays that are killed and that lose Redis.
//!
//! Each event has an entry of its own in Redis. In the end, exactly those of committed events are gone.
//! `RELAY_BESIDE=PROGRAM` has another build of `outbox_relay`, such as the last release's, run one of the two.

use std::collections::BTreeSet;
use std::ops::Range;
use std::process::Command;
use std::time::Duration;

use cache_harness::{Child, Links, Proxy, Redis, eventually_async};
use cache_outbox::record;
use tokio::task::JoinSet;

use crate::support::{ACME, Backend, Db, Site, TestDb, changed};

const ROUNDS: i64 = 20;
const WRITERS: i64 = 5;
/// In each round each writer makes this many transactions, and rolls back one.
const TRANSACTIONS: i64 = 5;
const OUTAGES: [Range<i64>; 2] = [4..8, 13..16];
const ENTRY: &str = "app:{org=acme}:stock:item=";

on_every_database!(none_is_lost_and_none_that_rolled_back_acts);

async fn none_is_lost_and_none_that_rolled_back_acts<DB: Db>(db: TestDb<DB>) {
    let committed = if db.backend == Backend::Postgres {
        100_000
    } else {
        10_000
    };
    let size = committed / (ROUNDS * WRITERS * (TRANSACTIONS - 1));
    let share = size * TRANSACTIONS;
    let seed = fastrand::u64(..);
    println!("seed {seed}");
    let mut random = fastrand::Rng::with_seed(seed);

    // The proxy fails in its stead, as a Redis that restarted empty would hide every loss.
    let redis = Redis::start();
    let proxy = Proxy::start(&redis);
    proxy.record_counts_only();
    let site = Site::on_redis(db, &redis.url()).await;
    let plant = "for item = ARGV[2], ARGV[3] - 1 do redis.call('HSET', ARGV[1] .. item, 't', 'planted') end";
    // In parts, since on a busy machine one script for all would outlast the client's timeout.
    for round in 0..ROUNDS {
        let [first, end] = [round, round + 1].map(|it| (it * share * WRITERS).to_string());
        redis.run(&["EVAL", plant, "0", ENTRY, &first, &end]);
    }

    let url = proxy.url();
    let start = async |seat| match std::env::var_os("RELAY_BESIDE") {
        Some(other) if seat == 1 => {
            let child = Child::spawn(Command::new(other).args([&site.db.url, &url]));
            assert_eq!(child.read_line_async().await, "started");
            child
        }
        _ => site.child_relay(&[&url]).await,
    };
    let mut relays = [start(0).await, start(1).await];
    let mut rolled_back = BTreeSet::new();
    for round in 0..ROUNDS {
        if OUTAGES.iter().any(|outage| outage.start == round) {
            proxy.refuse(Links::All);
            proxy.cut(Links::All);
        }
        let mut writers = JoinSet::new();
        for writer in 0..WRITERS {
            let first = (round * WRITERS + writer) * share;
            let doomed = first + random.i64(0..TRANSACTIONS) * size;
            rolled_back.extend(doomed..doomed + size);
            writers.spawn(write(
                site.db.pool.clone(),
                first..first + share,
                size,
                doomed,
            ));
        }
        tokio::time::sleep(Duration::from_millis(random.u64(0..300))).await;
        let victim = random.usize(0..2);
        relays[victim].kill();
        relays[victim] = start(victim).await;
        writers.join_all().await;
        if OUTAGES.iter().any(|outage| outage.end == round + 1) {
            assert!(site.backlog("cache").await.pending > 0);
            // What they have only deferred dies with them.
            relays.iter().for_each(|relay| relay.kill());
            proxy.restore(Links::All);
            relays = [start(0).await, start(1).await];
        }
    }

    let mut left = u64::MAX;
    while left > 0 {
        eventually_async("the relays to get on", async || {
            tokio::time::sleep(Duration::from_millis(250)).await;
            let now = site.db.count("cache_outbox").await
                + site.db.count("cache_outbox_deliveries").await;
            std::mem::replace(&mut left, now) > now
        })
        .await;
    }
    assert_eq!(site.db.count("cache_outbox_log").await, committed as u64);
    let entries: Vec<String> = redis.query(&["KEYS", &format!("{ENTRY}*")]);
    let kept: BTreeSet<i64> = entries
        .iter()
        .map(|key| key[ENTRY.len()..].parse().unwrap())
        .collect();
    assert_eq!(kept.difference(&rolled_back).count(), 0, "events were lost");
    assert_eq!(
        rolled_back.difference(&kept).count(),
        0,
        "rolled-back events acted"
    );
}

/// Writes `items` in transactions of `size`, and rolls back the one that starts at `doomed`.
async fn write<DB: Db>(pool: sqlx::Pool<DB>, items: Range<i64>, size: i64, doomed: i64) {
    for first in items.step_by(size as usize) {
        let row =
            |item| format!(r#"('acme', 'stock.changed', '{{"org": "acme", "item": {item}}}')"#);
        let rows = Vec::from_iter((first + 1..first + size).map(row)).join(", ");
        let insert = format!("INSERT INTO cache_outbox (tenant, type, payload) VALUES {rows}");
        let mut transaction = pool.begin().await.unwrap();
        record(&mut transaction, changed(ACME, first))
            .await
            .unwrap();
        DB::run(&mut transaction, &insert).await.unwrap();
        match first == doomed {
            true => transaction.rollback().await.unwrap(),
            false => transaction.commit().await.unwrap(),
        }
    }
}
