//! The table of modes in Redis.

use std::time::Duration;

use cache_runtime::Mode;

use super::support::*;

const MODES: &str = "app:modes";

fn stored(site: &Site) -> String {
    let text: Option<String> = site.redis.query(&["GET", MODES]);
    text.unwrap_or_default()
}

#[tokio::test]
async fn an_idle_process_that_hears_nothing_asks_twice_a_second() {
    let (site, clock) = (Site::start(), StoppedClock::new());
    let (setter, node) = (site.node().await, site.polling_node().await);
    prices(&node).await;
    node.proxy.reset_traffic();
    for mode in [Mode::Off, Mode::Shadow] {
        setter.set_mode::<keys::Prices>(mode).await.unwrap();
        clock.advance(Duration::from_millis(510)).await;
        eventually_async("the mode", async || node.mode::<keys::Prices>() == mode).await;
    }
    assert_eq!(node.proxy.traffic(Links::Commands).count("GET"), 2);
    assert!(site.redis.query::<i64>(&["PTTL", MODES]) > 0);
}

#[tokio::test]
async fn a_live_process_puts_back_what_redis_has_lost_or_rolled_back() {
    let site = Site::start();
    let node = site.node().await;
    node.set_mode::<keys::Prices>(Mode::Shadow).await.unwrap();
    let older = stored(&site);
    node.set_mode::<keys::Prices>(Mode::Off).await.unwrap();
    let latest = stored(&site);
    for damage in [&["FLUSHALL"][..], &["SET", MODES, &older]] {
        site.redis.run(damage);
        eventually_async("the table", async || stored(&site) == latest).await;
        assert_eq!(node.mode::<keys::Prices>(), Mode::Off);
    }
    node.shutdown().await.unwrap();
    site.redis.run(&["FLUSHALL"]);
    assert_eq!(site.node().await.mode::<keys::Prices>(), Mode::On);
}

#[tokio::test]
async fn an_unknown_mode_is_off_and_is_kept_as_are_other_builds_keys() {
    let site = Site::start();
    site.redis.run(&[
        "SET",
        MODES,
        "prices canary 7\nnoise\nelsewhere off 9\nquote off x\n",
    ]);
    let node = site.node().await;
    assert_eq!(node.mode::<keys::Prices>(), Mode::Off);
    assert_eq!(node.mode::<keys::Quote>(), Mode::On);
    node.set_mode::<keys::Plan>(Mode::Off).await.unwrap();
    let text = stored(&site);
    assert!(text.starts_with("elsewhere off 9\nplan off "), "{text}");
    assert!(text.ends_with("\nprices canary 7\n"), "{text}");
}

#[tokio::test]
async fn a_mode_can_be_set_when_redis_is_full_or_has_another_type_in_its_place() {
    let site = Site::start();
    site.redis.run(&["RPUSH", MODES, "noise"]);
    let node = site.node().await;
    node.set_mode::<keys::Prices>(Mode::Shadow).await.unwrap();
    site.redis.run(&["CONFIG", "SET", "maxmemory", "1"]);
    node.set_mode::<keys::Prices>(Mode::Off).await.unwrap();
    assert!(stored(&site).starts_with("prices off "));
}
