//! The ACL rules of `docs/redis.md`, and users that are allowed less.

use std::collections::BTreeSet;

use cache_harness::{Cluster, Redis, RedisBuilder, Sentinel, eventually_async};
use cache_runtime::RedisConfig;

use super::support::*;

const MANUAL: &str = include_str!("../../../../../docs/redis.md");
const PASSWORD: &str = "PASSWORD";

/// What follows the password in the manual's rule for `user`.
fn rule(user: &str) -> &'static str {
    let start = format!("ACL SETUSER {user} on >{PASSWORD} ");
    let rule = MANUAL.lines().find_map(|line| line.strip_prefix(&start));
    rule.expect("the manual has a rule for this user")
}

/// A server whose only user, besides the harness's, is `user`.
fn only(options: RedisBuilder, user: &str, rule: &str) -> RedisBuilder {
    options
        .user(user, PASSWORD, rule)
        .config("user", "default off")
}

fn without(permissions: &str) -> impl Fn(RedisBuilder) -> RedisBuilder {
    move |options| {
        only(
            options,
            "cache",
            &format!("{} {permissions}", rule("cache")),
        )
    }
}

fn as_user(config: impl Into<RedisConfig>) -> RedisConfig {
    config.into().username("cache").password(PASSWORD)
}

#[track_caller]
fn assert_nothing_was_denied(server: &Redis) {
    let denials: Vec<redis::Value> = server.query(&["ACL", "LOG"]);
    assert!(denials.is_empty(), "{denials:?}");
}

#[tokio::test]
async fn the_documented_rule_allows_every_operation_and_no_unused_command() {
    let redis = only(Redis::builder(), "cache", rule("cache")).start();
    let config = as_user(redis.url() + "/1");
    tour(config.clone(), config.clone()).await;
    let idle = start(&Db::default(), config).await;
    redis.reset_command_counts();
    eventually_async("heartbeats", async || redis.command_count("ping") > 0).await;
    assert!(redis.command_count("select") == 0 && !idle.stats().breaker_open);
    assert_nothing_was_denied(&redis);

    let cluster = Cluster::builder()
        .each_node(|node| only(node, "cache", rule("cache")))
        .start();
    let (org, owner) = org_apart_from_epoch(&cluster);
    let moving = cluster.begin_migration(slot_of(&cluster, &org), cluster.owner(EPOCH));
    tour(as_user(all_of(&cluster)), as_user(owner.url())).await;
    moving.finish();
    cluster.nodes().iter().for_each(assert_nothing_was_denied);

    // `SELECT` and `PING` were seen above.
    let mut used = BTreeSet::from(["select".to_owned(), "ping".to_owned()]);
    used.extend(
        cluster
            .nodes()
            .iter()
            .flat_map(|node| node.command_counts().into_keys()),
    );
    for allowed in rule("cache")
        .split(' ')
        .filter_map(|word| word.strip_prefix('+'))
    {
        assert!(
            used.contains(allowed.split('|').next().unwrap()),
            "{allowed} is not needed"
        );
    }
}

#[tokio::test]
async fn the_documented_rules_are_enough_under_sentinel() {
    let sentinel = Sentinel::builder()
        .each_node(|node| only(node, "cache", rule("cache")))
        .each_sentinel(|node| only(node, "cache-finder", rule("cache-finder")))
        .start();
    let url = format!(
        "redis+sentinel://cache:{PASSWORD}@{}/{}?sentinel_username=cache-finder&sentinel_password={PASSWORD}",
        sentinel.addrs()[0],
        sentinel.service_name(),
    );
    let built = as_user(through(&sentinel))
        .sentinel_username("cache-finder")
        .sentinel_password(PASSWORD);
    tour(url, built).await;
    assert_nothing_was_denied(sentinel.primary());
    assert_nothing_was_denied(&sentinel.sentinels()[0]);
}

#[tokio::test]
async fn a_user_without_the_namespace_is_a_build_error() {
    let redis = without("resetkeys ~other:*")(Redis::builder()).start();
    refused(as_user(redis.url()), "NOPERM").await;
    refused(as_user(redis.url()).distrust_failover(false), "NOPERM").await;
}

#[tokio::test]
async fn denied_info_warns_once_however_often_it_reconnects() {
    let (logs, db, org) = (Logs::capture(), Db::default(), org("a"));
    let redis = without("-info")(Redis::builder()).start();
    let cache = start(&db, as_user(redis.url())).await;
    for _ in 0..3 {
        assert_eq!(fresh_price(&cache, &org).await, 0);
        assert!(redis.query::<u32>(&["CLIENT", "KILL", "USER", "cache"]) > 0);
    }
    assert_eq!(db.loads_of(&org), 1);
    assert_eq!(logs.count("denies INFO"), 1);
    tour(as_user(redis.url()), as_user(redis.url())).await;
}

#[tokio::test]
async fn a_plain_url_finds_the_cluster_without_info() {
    let cluster = Cluster::builder().each_node(without("-info")).start();
    tour(as_user(&cluster.urls()[0]), as_user(&cluster.urls()[2])).await;
}

#[tokio::test]
async fn denied_channels_warn_once_and_leave_local_ttl_as_the_bound() {
    let (logs, db, org) = (Logs::capture(), Db::default(), org("a"));
    let redis = without("resetchannels")(Redis::builder()).start();
    let (a, b) = (
        start(&db, as_user(redis.url())).await,
        start(&db, as_user(redis.url())).await,
    );
    for version in 0..3 {
        assert_eq!(price(&b, &org).await, version);
        let receipt = update(&db, &a, &org).await;
        assert!(!receipt.is_deferred());
        receipt.settled().await;
    }
    eventually_async("both to warn", async || logs.count("cannot subscribe") == 2).await;
    assert_eq!(logs.count("cannot publish"), 1);
}

#[tokio::test]
async fn a_denied_delete_stays_deferred_until_it_is_allowed() {
    let (db, org) = (Db::default(), org("a"));
    let redis = without("-del")(Redis::builder()).start();
    let (a, b) = (
        start(&db, as_user(redis.url())).await,
        start(&db, as_user(redis.url())).await,
    );
    price(&b, &org).await;
    let receipt = update(&db, &a, &org).await;
    assert!(receipt.is_deferred());
    assert_eq!(price(&a, &org).await, 1);

    redis.run(&["ACL", "SETUSER", "cache", "+del"]);
    eventually_async("the emit to arrive", async || !receipt.is_deferred()).await;
    assert_eq!(fresh_price(&b, &org).await, 1);
}
