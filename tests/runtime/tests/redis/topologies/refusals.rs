//! A Redis that answers, but turns a connection or a request away.

use cache_harness::{Redis, eventually, eventually_async};
use cache_runtime::RedisConfig;

use super::support::*;

const PASSWORD: &str = "sesame";

/// The cache starts without Redis, says why, and uses it after `repair`.
async fn starts_anyway(url: &str, cause: &str, repair: impl FnOnce()) {
    let (logs, db) = (Logs::capture(), Db::default());
    let cache = start(&db, url).await;
    assert!(cache.stats().breaker_open);
    assert!(logs.text().contains(cause), "{}", logs.text());
    repair();
    until_sharing(&db, &cache, &start(&db, url).await).await;
}

#[tokio::test]
async fn a_script_that_hogs_redis_at_start_up_is_an_outage_on_any_database() {
    for database in ["/0", "/1"] {
        let redis = Redis::builder().config("lua-time-limit", 1).start();
        let mut hog = redis.connection();
        let endless = redis::cmd("EVAL").arg("while true do end").arg(0).take();
        hog.send_packed_command(&endless.get_packed_command())
            .unwrap();
        eventually("the script to run", || {
            redis.try_query::<()>(&["TIME"]).is_err()
        });
        let url = redis.url() + database;
        starts_anyway(&url, "BUSY", || redis.run(&["SCRIPT", "KILL"])).await;
    }
}

#[tokio::test]
async fn too_many_clients_at_start_up_are_an_outage_and_not_a_wrong_password() {
    let redis = Redis::builder().password(PASSWORD).start();
    let mut admin = redis.connection();
    let mut allow = |clients: &str| {
        let setting = ["SET", "maxclients", clients];
        redis::cmd("CONFIG").arg(&setting).exec(&mut admin).unwrap();
    };
    allow("1");
    starts_anyway(&redis.url(), "Redis at", || allow("100")).await;
}

#[tokio::test]
async fn a_password_for_a_server_without_one_is_named_as_that() {
    let redis = Redis::start();
    let config = RedisConfig::from(redis.url()).password(PASSWORD);
    refused(config, "has no password").await;
}

#[tokio::test]
async fn a_value_above_the_servers_limit_is_still_returned_and_emits_still_arrive() {
    let redis = Redis::builder().config("proto-max-bulk-len", "1mb").start();
    let (db, org) = (Db::with_brochures_of(2 << 20), org("a"));
    let cache = start(&db, redis.url()).await;
    for version in 0..2 {
        let brochure = in_time(cache.brochure(&org, &ITEM)).await.unwrap();
        assert_eq!(brochure.trim_end(), version.to_string());
        let receipt = update(&db, &cache, &org).await;
        eventually_async("the emit to arrive", async || !receipt.is_deferred()).await;
    }
    until_sharing(&db, &cache, &start(&db, redis.url()).await).await;
}
