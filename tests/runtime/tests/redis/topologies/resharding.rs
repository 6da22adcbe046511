//! Slots move while caches use them, and nodes do not know the scripts.

use cache_harness::{Cluster, Redis, eventually_async};

use super::support::*;

/// Ids that would choose their own slot, or none, if they reached Redis as they are.
fn awkward_orgs() -> Vec<OrgId> {
    ["{}", "}{", "{a}", "a}b", "{", "}", "{*}", "plain"]
        .map(org)
        .into()
}

/// Every slot that has one of our keys: those of the tenants, of each key as a whole, and the epoch's.
fn used_slots(cluster: &Cluster) -> Vec<u16> {
    let keys = cluster
        .primaries()
        .into_iter()
        .flat_map(|node| keys(node, "*"));
    let mut slots: Vec<u16> = keys.map(|key| cluster.slot(key)).collect();
    slots.sort_unstable();
    slots.dedup();
    slots
}

fn next_primary(cluster: &Cluster, slot: u16) -> &Redis {
    let (primaries, owner) = (cluster.primaries(), cluster.slot_owner(slot).port());
    let at = primaries
        .iter()
        .position(|node| node.port() == owner)
        .unwrap();
    primaries[(at + 1) % primaries.len()]
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn slots_move_under_load_with_braces_in_ids() {
    let (cluster, db, still) = (Cluster::start(), Db::default(), org("still"));
    let (a, b) = (
        start(&db, all_of(&cluster)).await,
        start(&db, all_of(&cluster)).await,
    );
    price(&a, &still).await;
    let token = a.invite().issue(&still, &7).await.unwrap();
    let load = Load::start(&db, &a, &b, &awkward_orgs());
    load.advance().await;

    let slots = used_slots(&cluster);
    assert!(slots.len() >= awkward_orgs().len() + 2, "{slots:?}");
    let begin = |slot: &u16| cluster.begin_migration(*slot, next_primary(&cluster, *slot));
    let moves: Vec<_> = slots.iter().map(begin).collect();
    load.advance().await;
    for each in &moves {
        each.move_keys(1);
    }
    load.advance().await;
    moves.into_iter().for_each(|each| each.finish());
    assert_eq!(load.finish().await, 0);

    // Moving is no failover.
    fresh_price(&b, &still).await;
    assert_eq!(db.loads_of(&still), 1);
    assert_eq!(b.invite().consume(&still, &token).await.unwrap(), Some(7));
}

#[tokio::test]
async fn everything_works_while_slots_are_stuck_half_moved() {
    let cluster = Cluster::start();
    let cache = start(&Db::default(), all_of(&cluster)).await;
    for org in &orgs() {
        cache.stock(org, &ITEM).await.unwrap();
    }
    for slot in used_slots(&cluster) {
        cluster
            .begin_migration(slot, next_primary(&cluster, slot))
            .move_keys(1);
    }
    tour(all_of(&cluster), all_of(&cluster)).await;
    assert!(
        cluster
            .nodes()
            .iter()
            .all(|node| node.command_count("asking") > 0)
    );
}

#[tokio::test]
async fn an_epoch_can_start_while_its_slot_is_moving() {
    let (cluster, db, org) = (Cluster::start(), Db::default(), org("a"));
    price(&start(&db, all_of(&cluster)).await, &org).await;
    // Its token is then the only field, and the key would go with it.
    cluster.owner(EPOCH).run(&["HDEL", EPOCH, "primaries"]);
    let slot = cluster.slot(EPOCH);
    let _moving = cluster.begin_migration(slot, next_primary(&cluster, slot));

    let cache = start(&db, all_of(&cluster)).await;
    price(&cache, &org).await;
    assert_eq!((db.loads_of(&org), cache.stats().breaker_open), (2, false));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn slots_move_to_two_new_nodes_at_once_under_load() {
    let (mut cluster, db, orgs) = (Cluster::start(), Db::default(), orgs());
    let (a, b) = (
        start(&db, all_of(&cluster)).await,
        start(&db, all_of(&cluster)).await,
    );
    cluster.add_node();
    cluster.add_node();
    let load = Load::start(&db, &a, &b, &orgs[..3]);
    load.advance().await;
    let targets = orgs.iter().zip(&cluster.nodes()[3..]);
    let begin = |(org, node)| cluster.begin_migration(slot_of(&cluster, org), node);
    let moves: Vec<_> = targets.map(begin).collect();
    load.advance().await;

    // Neither new node is in `CLUSTER SLOTS` yet, and one emit needs both.
    let both = a
        .emit_all(orgs[..2].iter().map(|org| changed(org, ItemId(2))))
        .await
        .unwrap();
    eventually_async("the emit to arrive", async || !both.is_deferred()).await;
    until_sharing(&db, &a, &b).await;
    moves.into_iter().for_each(|each| each.finish());
    load.finish().await;
    assert!(
        cluster.nodes()[3..]
            .iter()
            .all(|node| node.command_count("hget") > 0)
    );
    tour(all_of(&cluster), &cluster.urls()[4]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_node_that_loses_its_last_slot_loses_its_subscribers() {
    let (mut cluster, db) = (Cluster::start(), Db::default());
    cluster.add_node();
    let (first, leaving) = (&cluster.nodes()[0], &cluster.nodes()[3]);
    cluster.migrate(0, leaving);
    let has_subscribers = || {
        !leaving
            .query::<Vec<String>>(&["PUBSUB", "CHANNELS"])
            .is_empty()
    };
    let mut caches = Vec::new();
    // Each picks a node at random.
    eventually_async("a cache to listen there", async || {
        caches.push(start(&db, all_of(&cluster)).await);
        has_subscribers()
    })
    .await;

    cluster.migrate(0, first);
    eventually_async("it to listen elsewhere", async || !has_subscribers()).await;
}

#[tokio::test]
async fn scripts_are_sent_again_after_a_script_flush() {
    let (cluster, db) = (Cluster::start(), Db::default());
    let (a, b) = (
        start(&db, all_of(&cluster)).await,
        start(&db, all_of(&cluster)).await,
    );
    let flush = || {
        cluster
            .nodes()
            .iter()
            .for_each(|node| node.run(&["SCRIPT", "FLUSH"]))
    };
    for org in &orgs() {
        flush();
        let paused = db.pause().await;
        let meanwhile = async {
            eventually_async("the load", async || db.loads_of(org) == 1).await;
            flush();
            drop(paused);
        };
        tokio::join!(price(&a, org), meanwhile);
        price(&b, org).await;
        assert_eq!(db.loads_of(org), 1);
    }
}

#[tokio::test]
async fn a_pipeline_sends_the_source_of_an_unknown_script_once() {
    let (redis, db, org) = (Redis::start(), Db::default(), org("a"));
    let cache = start(&db, redis.url()).await;
    redis.reset_command_counts();
    let entries = (0..50).map(|item| (org.clone(), ItemId(item)));
    let paused = db.pause().await;
    let count = async {
        eventually_async("the loads", async || db.loads_of(&org) == 50).await;
        let sources = redis.command_count("eval");
        drop(paused);
        sources
    };
    let (prices, sources) = tokio::join!(cache.get_many::<Price>(entries), count);
    assert_eq!(prices.unwrap().len(), 50);
    // One for the tokens and one for the leases, and on a slow machine one for each renewal.
    assert!((2..=52).contains(&sources), "{sources}");
}
