//! Trust by tracking: what it saves, and each way in which it could miss a change.
//!
//! No node here hears a notice, so only pushes and heartbeats protect its copies.

use std::time::Duration;

use cache_harness::{Cluster, Command, Logs, Redis};
use futures_util::FutureExt;

use super::support::*;

const SEATS: i64 = 100;

fn seats() -> impl Iterator<Item = (OrgId, ItemId)> {
    (0..SEATS).map(|item| (org(), ItemId(item)))
}

fn is_heartbeat(command: &Command) -> bool {
    command.is("HGET") && command.mentions(EPOCH) && !command.mentions("builds")
}

/// How many of the commands since the last reset name `part`.
fn naming(node: &Node, part: &str) -> usize {
    let commands = node.proxy.traffic(Links::Commands).commands;
    commands.iter().filter(|it| it.mentions(part)).count()
}

/// A round trip that concerns no entry under test. It also starts the heartbeat.
async fn ping(node: &Node) {
    node.client(&"elsewhere".into()).fresh().await.unwrap();
}

/// Gives the version of `prices`, whose guards are tracked from then on.
async fn hold(clock: &StoppedClock, node: &Node) -> u64 {
    prices(node).await;
    finish_checks(clock, node).await;
    fresh_prices(node).await
}

/// A load leaves a check behind. If that ran later, it would find what tracking is meant to find.
async fn finish_checks(clock: &StoppedClock, node: &Node) {
    for _ in 0..3 {
        ping(node).await;
        clock.advance(Duration::from_millis(3)).await;
    }
    ping(node).await;
}

/// Lets `local_ttl` pass, and waits until a heartbeat vouches for an entry that has not changed.
async fn outlast(clock: &StoppedClock, node: &Node) {
    let (user, org) = (UserId::from("control"), OrgId::from("control"));
    let control = || node.membership(&user, &org);
    control().await.unwrap();
    finish_checks(clock, node).await;
    control().fresh().await.unwrap();
    clock.advance(LOCAL_TTL).await;
    assert!(control().peek().is_none());
    ping(node).await;
    let is_trusted = || control().peek().is_some();
    clock.creep_until("a heartbeat", is_trusted).await;
}

/// Loads the seats, and waits for the one read that tracks them.
async fn hold_seats(clock: &StoppedClock, node: &Node) {
    node.get_many::<keys::Seat>(seats()).await.unwrap();
    node.proxy.reset_traffic();
    let tracked = || naming(node, ":seat:") == SEATS as usize;
    clock.creep_until("the seats to be read", tracked).await;
    finish_checks(clock, node).await;
    node.proxy.reset_traffic();
}

fn read_seats_locally(node: &Node) {
    for (org, item) in seats() {
        let read = node.seat(&org, &item).now_or_never();
        assert_eq!(*read.expect("the read had to wait").unwrap(), 1);
    }
}

#[tokio::test]
async fn entries_that_are_seldom_read_are_served_from_memory_and_cost_redis_nothing() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let node = site.deaf_node().await;
    assert!(node.stats().tracking);
    hold_seats(&clock, &node).await;
    for _ in 0..3 {
        outlast(&clock, &node).await;
        read_seats_locally(&node);
    }
    assert_eq!(naming(&node, "seat"), 0);
}

#[tokio::test]
async fn the_memory_store_is_never_polled() {
    let (db, clock) = (Database::create(), StoppedClock::new());
    let cache = Cache::builder(Provider::new(&db)).build().await.unwrap();
    assert_eq!(prices(&cache).await, 1);
    clock.advance(10 * LOCAL_TTL).await;
    assert!(cache.stats().tracking && cache.prices(&org()).peek().is_some());
    db.write(2);
    Change::Flush.apply(&cache).await;
    assert_eq!(prices(&cache).await, 2);
}

#[tokio::test]
async fn the_heartbeat_stops_when_nothing_is_read() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let node = site.deaf_node().await;
    hold(&clock, &node).await;
    let beats_in = async |seconds| {
        node.proxy.reset_traffic();
        for _ in 0..seconds {
            clock.advance(Duration::from_secs(1)).await;
            // An emit makes a round trip, and is no read.
            Change::Plan.apply(&node).await;
        }
        let commands = node.proxy.traffic(Links::Commands).commands;
        commands.into_iter().filter(is_heartbeat).count()
    };
    assert!(beats_in(15).await > 0);
    assert_eq!(beats_in(15).await, 0);
    prices(&node).await;
    assert!(beats_in(3).await > 0);
}

#[tokio::test]
async fn a_guard_that_is_deleted_by_hand_is_noticed_within_local_ttl() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let node = site.deaf_node().await;
    for (version, guard) in (1..).zip([PRICES, TENANT, "app:{prices}"]) {
        assert_eq!(hold(&clock, &node).await, version);
        site.db.write(version + 1);
        site.redis.run(&["DEL", guard]);
        outlast(&clock, &node).await;
        assert_eq!(prices(&node).await, version + 1, "{guard}");
    }
}

#[tokio::test]
async fn a_guard_that_our_own_lease_has_written_is_not_taken_for_tracked() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let node = site.deaf_node().await;
    // Redis no longer tracks the entry after the load, and so pushes nothing for this.
    assert_eq!(prices(&node).await, 1);
    site.db.write(2);
    site.redis.run(&["DEL", PRICES]);
    let check = node.proxy.hold_request(|it| it.mentions(PRICES));
    clock.creep_until("the check", || check.is_held()).await;
    // The check is lost, so it cannot correct a wrong belief.
    site.redis.run(&["ACL", "SETUSER", "default", "-hget"]);
    check.release_and_wait();
    site.redis.run(&["ACL", "SETUSER", "default", "+hget"]);
    outlast(&clock, &node).await;
    assert_eq!(prices(&node).await, 2);
}

#[tokio::test]
async fn a_push_that_comes_with_the_reply_counts_against_that_reply() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let (filler, reader) = (site.node().await, site.deaf_node().await);
    prices(&filler).await;
    let gate = reader.proxy.hold_reply(|it| it.mentions(PRICES));
    let slow = reader.begin_read();
    gate.wait_until_held_async().await;
    site.db.write(2);
    site.redis.run(&["DEL", TENANT]);
    // This thread runs the cache too, so it finds the reply and the push together.
    gate.release();
    eventually("the push", || reader.proxy.traffic(Links::All).pushes > 1);
    assert_eq!(slow.await.unwrap().unwrap(), 1);
    outlast(&clock, &reader).await;
    assert_eq!(prices(&reader).await, 2);
}

#[tokio::test]
async fn a_push_is_handled_before_the_heartbeat_that_follows_it() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let node = site.deaf_node().await;
    hold_seats(&clock, &node).await;
    hold(&clock, &node).await;
    let first = node.proxy.hold_reply(is_heartbeat);
    clock.creep_until("a heartbeat", || first.is_held()).await;
    site.db.write(2);
    site.redis.run(&["DEL", PRICES]);
    read_seats_locally(&node);
    let second = node.proxy.hold_reply(is_heartbeat);
    site.redis.reset_command_counts();
    clock.advance(LOCAL_TTL).await;
    let answered = || site.redis.command_count("hdel") > 0;
    clock.creep_until("another heartbeat", answered).await;

    first.release();
    second.wait_until_held();
    node.proxy.reset_traffic();
    second.release();
    eventually("its reply", || {
        node.proxy.traffic(Links::All).reply_bytes > 0
    });
    let is_trusted = || node.seat(&org(), &ItemId(0)).peek().is_some();
    clock.creep_until("the horizon to move", is_trusted).await;
    assert_eq!(prices(&node).await, 2);
}

#[tokio::test]
async fn the_horizon_is_when_a_heartbeat_was_sent_and_not_when_it_was_answered() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let node = site.deaf_node().await;
    hold_seats(&clock, &node).await;
    hold(&clock, &node).await;
    let slow = node.proxy.hold_reply(is_heartbeat);
    clock.creep_until("a heartbeat", || slow.is_held()).await;
    prices(&node).await;
    let next = node.proxy.hold_request(is_heartbeat);
    clock.advance(LOCAL_TTL).await;
    clock.creep_until("the next", || next.is_held()).await;

    node.proxy.reset_traffic();
    slow.release();
    eventually("its reply", || {
        node.proxy.traffic(Links::All).reply_bytes > 0
    });
    let is_trusted = || node.prices(&org()).peek().is_some();
    let turns = std::cell::Cell::new(0);
    let handled = || turns.replace(turns.get() + 1) == 20;
    clock.creep_until("the reply to be handled", handled).await;
    assert!(!is_trusted());
    next.release();
    clock.creep_until("the horizon to move", is_trusted).await;
}

#[tokio::test]
async fn a_new_connection_does_not_vouch_for_what_the_last_one_read() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let node = site.node().await;
    // Otherwise the end of the subscription would put the copy in doubt too.
    let mut events = node.subscribe();
    node.proxy.block(Links::Subscriptions);
    next(&mut events).await;
    hold(&clock, &node).await;
    node.proxy.cut(Links::Commands);
    site.db.write(2);
    site.redis.run(&["DEL", PRICES]);
    outlast(&clock, &node).await;
    assert_eq!(prices(&node).await, 2);
}

#[tokio::test]
async fn flushall_puts_every_copy_in_doubt_at_once() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let node = site.deaf_node().await;
    hold(&clock, &node).await;
    site.redis.run(&["FLUSHALL"]);
    eventually_async("the push", async || node.prices(&org()).peek().is_none()).await;
}

#[tokio::test]
async fn the_heartbeat_notices_swapped_databases_and_a_demotion() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let node = site.deaf_node().await;
    hold_seats(&clock, &node).await;
    site.redis.run(&["SWAPDB", "0", "1"]);
    let in_doubt = || node.seat(&org(), &ItemId(0)).peek().is_none();
    clock.creep_until("a heartbeat", in_doubt).await;
    assert_eq!(node.proxy.traffic(Links::All).pushes, 0);

    // Without INFO, nothing but the heartbeat can find out.
    site.redis.run(&["ACL", "SETUSER", "default", "-info"]);
    let node = site.deaf_node().await;
    hold_seats(&clock, &node).await;
    let primary = Redis::start();
    primary.freeze();
    site.redis
        .run(&["REPLICAOF", "127.0.0.1", &primary.port().to_string()]);
    let is_open = || node.stats().breaker_open;
    clock.creep_until("a heartbeat", is_open).await;
}

#[tokio::test]
async fn a_push_for_a_shared_guard_costs_one_read_of_it_and_no_reader_waits() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let node = site.deaf_node().await;
    hold_seats(&clock, &node).await;
    outlast(&clock, &node).await;
    node.proxy.reset_traffic();
    // Version 0.1 does this on nearly every miss.
    site.redis.run(&["PEXPIRE", TENANT, "900000000"]);
    ping(&node).await;
    let reread = || {
        read_seats_locally(&node);
        naming(&node, TENANT) > 0
    };
    clock.creep_until("the check", reread).await;
    outlast(&clock, &node).await;
    read_seats_locally(&node);
    assert_eq!(naming(&node, TENANT), 1);
}

#[tokio::test]
async fn the_misses_of_other_processes_push_nothing() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let others = [site.node().await, site.node().await, site.node().await];
    let node = site.deaf_node().await;
    hold_seats(&clock, &node).await;
    for (item, other) in (SEATS..).zip(&others) {
        other.seat(&org(), &ItemId(item)).await.unwrap();
    }
    ping(&node).await;
    assert_eq!(node.proxy.traffic(Links::All).pushes, 0);
}

#[tokio::test]
async fn a_full_tracking_table_is_safe_and_costs_nothing_for_entries_that_are_not_read() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let node = site.deaf_node().await;
    hold(&clock, &node).await;
    hold_seats(&clock, &node).await;
    let limit = |keys| {
        site.redis
            .run(&["CONFIG", "SET", "tracking-table-max-keys", keys])
    };
    limit("1");
    let forgotten = || node.proxy.traffic(Links::All).pushes >= SEATS as u64;
    clock.creep_until("the pushes", forgotten).await;
    limit("1000");
    site.db.write(2);
    site.redis.run(&["DEL", PRICES]);
    outlast(&clock, &node).await;
    assert_eq!(naming(&node, ":seat:"), 0);
    assert_eq!(prices(&node).await, 2);
    node.get_many::<keys::Seat>(seats()).await.unwrap();
    assert_eq!(site.db.loads("seat"), 1);
}

#[tokio::test]
async fn a_store_hit_a_miss_and_a_cold_chain_need_few_commands() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let (filler, node) = (site.node().await, site.deaf_node().await);
    filler.seat(&org(), &ItemId(SEATS)).await.unwrap();
    hold_seats(&clock, &node).await;
    let cost = async |read: &dyn Fn() -> futures_util::future::BoxFuture<'static, ()>| {
        node.proxy.reset_traffic();
        let commands = || site.redis.command_counts().into_iter();
        let total = || -> u64 {
            commands()
                .filter(|it| !["info", "auth"].contains(&&*it.0))
                .map(|it| it.1)
                .sum()
        };
        let before = total();
        read().await;
        (
            node.proxy.traffic(Links::Commands).round_trips,
            total() - before,
        )
    };
    let seat = |item| {
        let cache = node.cache.clone();
        async move { drop(cache.seat(&org(), &ItemId(item)).await.unwrap()) }.boxed()
    };
    assert_eq!(cost(&|| seat(SEATS)).await, (1, 2));
    assert_eq!(cost(&|| seat(SEATS + 1)).await, (3, 14));

    node.proxy.reset_traffic();
    node.invoice(&org()).await.unwrap();
    // A lookup and the guards, and then a claim and a finish for each of three keys.
    assert_eq!(node.proxy.traffic(Links::Commands).round_trips, 8);
}

#[tokio::test]
async fn a_claim_that_is_sent_again_does_not_bring_its_token_back() {
    let site = Site::start();
    let (first, other) = (site.deaf_node().await, site.deaf_node().await);
    // The shared guards are known, so the claim is what makes the entry's own.
    prices(&first).await;
    Change::Prices.apply(&first).await;
    let gate = first.proxy.hold_reply(is_about_lease);
    let resent = first.begin_read();
    let offered = gate.wait_until_held_async().await.args[3].clone();
    assert_eq!(site.redis.query::<Vec<u8>>(&["HGET", PRICES, "t"]), offered);

    Change::Prices.apply(&other).await;
    first.proxy.cut(Links::Commands);
    resent.await.unwrap().unwrap();
    assert_ne!(site.redis.query::<Vec<u8>>(&["HGET", PRICES, "t"]), offered);
}

#[tokio::test]
async fn a_failover_between_the_lookup_and_the_claim_brings_no_value_back() {
    let site = Site::start();
    let (filler, reader) = (site.node().await, site.deaf_node().await);
    prices(&filler).await;
    // The reader knows how long the epoch lives, but not the key's guard, and so asks for that.
    ping(&reader).await;
    site.redis.snapshot();
    site.db.write(2);
    Change::Prices.apply(&filler).await;
    filler.shutdown().await.unwrap();

    let gate = reader.proxy.hold_request(is_ensure);
    let fresh = reader.begin_fresh_read();
    gate.wait_until_held_async().await;
    site.redis.restart();
    reader.proxy.cut(Links::All);
    assert_eq!(fresh.await.unwrap(), 2);
}

/// Checks that a change which nobody announces still shows after `local_ttl`.
async fn assert_polls(site: &Site, clock: &StoppedClock, node: &Node) {
    assert!(!node.stats().tracking && !node.stats().breaker_open);
    let version = hold(clock, node).await;
    site.db.write(version + 1);
    site.redis.run(&["DEL", PRICES]);
    clock.advance(LOCAL_TTL).await;
    ping(node).await;
    assert_eq!(prices(node).await, version + 1);
}

#[tokio::test]
async fn it_polls_where_tracking_is_off_refused_or_silent_and_says_why() {
    let (logs, site, clock) = (Logs::capture(), Site::start(), StoppedClock::new());
    let off = site.polling_node().await;
    assert_polls(&site, &clock, &off).await;
    let traffic = off.proxy.traffic(Links::All);
    assert_eq!(traffic.count("CLIENT") + traffic.count("HELLO"), 0);
    assert_eq!(logs.count("polled"), 0);

    let silent = site.deaf_node().await;
    silent.proxy.drop_pushes(true);
    for _ in 0..2 {
        silent.proxy.cut(Links::Commands);
        ping(&silent).await;
    }
    assert_polls(&site, &clock, &silent).await;
    assert_eq!(logs.count("no push arrived"), 1);
    silent.proxy.drop_pushes(false);
    silent.proxy.cut(Links::Commands);
    ping(&silent).await;
    assert!(silent.stats().tracking);

    site.redis.run(&["ACL", "SETUSER", "default", "-client"]);
    assert_polls(&site, &clock, &site.deaf_node().await).await;
    assert_eq!(logs.count("NOPERM"), 1);

    let redis = Redis::builder()
        .config("rename-command", "HELLO \"\"")
        .start();
    let site = Site { redis, ..site };
    assert_polls(&site, &clock, &site.deaf_node().await).await;
    assert_eq!(logs.count("RESP3"), 1);
}

#[tokio::test]
async fn a_full_redis_still_tracks() {
    let site = Site::start();
    site.redis.run(&["CONFIG", "SET", "maxmemory", "1"]);
    assert!(site.node().await.stats().tracking);
    assert_eq!(site.keys(), [EPOCH.to_owned()].into());
}

mod on_a_cluster {
    use super::*;

    /// A node that holds `prices`, with the primary that has it and another.
    async fn holder<'a>(
        cluster: &'a Cluster,
        db: &Database,
        clock: &StoppedClock,
    ) -> (Node, &'a Redis, &'a Redis) {
        let node = Node::behind(cluster.proxy(), db, |builder, _| builder).await;
        node.proxy.drop_messages();
        assert!(node.stats().tracking);
        hold(clock, &node).await;
        let owner = cluster.owner(PRICES);
        let mut others = cluster.primaries().into_iter();
        (
            node,
            owner,
            others.find(|it| it.port() != owner.port()).unwrap(),
        )
    }

    #[tokio::test]
    async fn the_heartbeat_of_one_node_does_not_vouch_for_another() {
        let (cluster, db) = (Cluster::start(), Database::create());
        let clock = StoppedClock::new();
        let (node, ..) = holder(&cluster, &db, &clock).await;
        let is_trusted = || node.prices(&org()).peek().is_some();
        for silent in cluster.primaries() {
            outlast(&clock, &node).await;
            assert!(is_trusted());
            prices(&node).await;
            node.proxy.only(silent).stall(Links::Commands);
            clock.advance(LOCAL_TTL).await;
            node.proxy.reset_traffic();
            let beats = || naming(&node, EPOCH) >= 3;
            clock.creep_until("heartbeats", beats).await;
            assert!(!is_trusted());
            node.proxy.restore(Links::Commands);
        }
    }

    /// The old owner's pushes are dropped, since after an atomic migration they can come very late.
    async fn assert_a_moved_slot_is_noticed(migrate: impl FnOnce(&Cluster, u16, &Redis)) {
        let (cluster, db) = (Cluster::start(), Database::create());
        let clock = StoppedClock::new();
        let (node, owner, other) = holder(&cluster, &db, &clock).await;
        outlast(&clock, &node).await;
        node.proxy.only(owner).drop_pushes(true);
        migrate(&cluster, cluster.slot(PRICES), other);
        db.write(2);
        assert_eq!(other.query::<u8>(&["DEL", PRICES]), 1);
        let in_doubt = || node.prices(&org()).peek().is_none();
        clock.creep_until("a heartbeat", in_doubt).await;
        assert_eq!(prices(&node).await, 2);
    }

    #[tokio::test]
    async fn a_slot_that_moves_without_a_push_is_noticed() {
        assert_a_moved_slot_is_noticed(Cluster::migrate).await;
    }

    #[tokio::test]
    #[ignore = "needs Redis 8.4 or Valkey 9 as CACHEGRAPH_REDIS_SERVER"]
    async fn an_atomic_migration_is_noticed() {
        assert_a_moved_slot_is_noticed(|cluster, slot, to| {
            let (from, number) = (cluster.slot_owner(slot), &slot.to_string());
            let import = ["CLUSTER", "MIGRATION", "IMPORT", number, number];
            if to.try_query::<redis::Value>(&import).is_err() {
                let id: &String = &to.query(&["CLUSTER", "MYID"]);
                from.run(&[
                    "CLUSTER",
                    "MIGRATESLOTS",
                    "SLOTSRANGE",
                    number,
                    number,
                    "NODE",
                    id,
                ]);
            }
            eventually("the slot to move", || {
                cluster.slot_owner(slot).port() == to.port()
            });
        })
        .await;
    }

    #[tokio::test]
    async fn a_session_that_starts_while_the_slot_of_its_probe_is_moving_still_tracks() {
        let (cluster, db) = (Cluster::start(), Database::create());
        let (slot, primaries) = (cluster.slot("0"), cluster.primaries());
        let owner = cluster.slot_owner(slot).port();
        let other = primaries.iter().find(|it| it.port() != owner).unwrap();
        let _moving = cluster.begin_migration(slot, other);
        holder(&cluster, &db, &StoppedClock::new()).await;
    }

    #[tokio::test]
    async fn a_guard_that_was_read_on_an_importing_node_is_polled() {
        let (cluster, db) = (Cluster::start(), Database::create());
        let clock = StoppedClock::new();
        let (node, owner, other) = holder(&cluster, &db, &clock).await;
        let slot = cluster.slot(PRICES);
        cluster.begin_migration(slot, other).move_key(PRICES);
        assert_eq!(hold(&clock, &node).await, 1);
        // The move is called off. The key stays behind, where no delete can reach it.
        for primary in [owner, other] {
            primary.run(&["CLUSTER", "SETSLOT", &slot.to_string(), "STABLE"]);
        }
        db.write(2);
        outlast(&clock, &node).await;
        assert_eq!(prices(&node).await, 2);
    }
}
