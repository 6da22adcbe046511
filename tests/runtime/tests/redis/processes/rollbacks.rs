//! Builds that never run at the same time, so that no notice can help.

use cache_harness::{Links, Proxy, eventually_async};
use cache_runtime::{BoxError, Error, RedisConfig};
use serde::{Deserialize, Serialize};

use super::deploys::{newer, older};
use super::support::{Database, PATIENCE, Site, begin};

async fn old(site: &Site) -> older::Cache {
    let builder = older::Cache::builder(site.db.clone());
    builder.redis(site.redis.url()).build().await.unwrap()
}

/// What a process of the newer build reads for `totals` and `badge` before it ends.
async fn read_by_newer(site: &Site, org: &str) -> (u64, u64) {
    let builder = newer::Cache::builder(site.db.clone());
    let cache = builder.redis(site.redis.url()).build().await.unwrap();
    let totals = *cache.totals(&org.into()).await.unwrap();
    let badge = *cache.badge(&org.into(), &"ann".into()).await.unwrap();
    cache.shutdown().await.unwrap();
    (totals, badge)
}

#[tokio::test]
async fn an_edge_of_a_build_that_was_rolled_back_still_takes_effect() {
    let site = Site::start();
    let from_before = old(&site).await;
    assert_eq!(read_by_newer(&site, "acme").await, (1, 1));
    assert_eq!(read_by_newer(&site, "other").await, (1, 1));

    site.db.write(2);
    let event = older::events::ProfileChanged { org: "acme".into() };
    from_before.emit(event).await.unwrap();
    assert_eq!(read_by_newer(&site, "acme").await, (2, 1));

    site.db.write(3);
    let event = older::events::MemberChanged { org: "acme".into() };
    old(&site).await.emit(event).await.unwrap();
    assert_eq!(read_by_newer(&site, "acme").await, (3, 3));
    assert_eq!(read_by_newer(&site, "other").await, (1, 1));
}

#[tokio::test]
async fn a_deferred_emit_reaches_a_build_that_its_process_did_not_know() {
    let site = Site::start();
    assert_eq!(read_by_newer(&site, "acme").await, (1, 1));
    let proxy = Proxy::start(&site.redis);
    proxy.block(Links::All);
    let builder = older::Cache::builder(site.db.clone()).redis(proxy.url());
    let cache = builder.build().await.unwrap();

    site.db.write(2);
    let event = older::events::ProfileChanged { org: "acme".into() };
    let receipt = cache.emit(event).await.unwrap();
    assert!(receipt.is_deferred());
    proxy.restore(Links::All);
    receipt.applied().await;
    assert_eq!(read_by_newer(&site, "acme").await.0, 2);
}

#[tokio::test]
async fn a_build_makes_itself_known_again_after_redis_has_lost_everything() {
    let site = Site::start();
    let builder = newer::Cache::builder(site.db.clone());
    let cache = builder.redis(site.redis.url()).build().await.unwrap();
    cache.totals(&"acme".into()).await.unwrap();
    site.redis.run(&["FLUSHALL"]);
    let emitter = old(&site).await;
    emitter.profile(&"acme".into()).await.unwrap();
    cache.totals(&"acme".into()).fresh().await.unwrap();
    cache.shutdown().await.unwrap();

    site.db.write(2);
    let event = older::events::ProfileChanged { org: "acme".into() };
    emitter.emit(event).await.unwrap();
    assert_eq!(read_by_newer(&site, "acme").await.0, 2);
}

/// A build of `account.toml` in which `Account` has these fields.
macro_rules! build_with {
    ($build:ident: $($items:item)*) => {
        mod $build {
            use super::*;

            cache_runtime::schema!("tests/redis/processes/account.toml");
            $(#[derive(Default, Serialize, Deserialize)] $items)*

            impl LabelProvider for Database {
                async fn label(&self) -> Result<Account, BoxError> {
                    self.load("label");
                    Ok(Account::default())
                }
            }

            /// Whether a new process has to load the entry.
            pub async fn loads(site: &Site) -> bool {
                let before = site.db.loads("label");
                let builder = Cache::builder(site.db.clone()).redis(site.redis.url());
                builder.build().await.unwrap().label().await.unwrap();
                site.db.loads("label") > before
            }
        }
    };
}

build_with!(plain: pub struct Account { id: u32 });
build_with!(optional: pub struct Account { id: u32, suspended_on: Option<u32> });
build_with!(skipping: pub struct Account {
    id: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    suspended_on: Option<u32>,
});
build_with!(flattened:
    pub struct Account { #[serde(flatten)] inner: Inner }
    pub struct Inner { id: u32 }
);
build_with!(flattened_and_optional:
    pub struct Account { #[serde(flatten)] inner: Inner }
    pub struct Inner { id: u32, suspended_on: Option<u32> }
);

#[tokio::test]
async fn a_value_that_lacks_a_new_field_is_a_miss() {
    let site = Site::start();
    assert!(plain::loads(&site).await && !plain::loads(&site).await);
    assert!(skipping::loads(&site).await && !skipping::loads(&site).await);
    assert!(plain::loads(&site).await);
    assert!(optional::loads(&site).await && !optional::loads(&site).await);

    site.redis.run(&["FLUSHALL"]);
    assert!(flattened::loads(&site).await && !flattened::loads(&site).await);
    assert!(flattened_and_optional::loads(&site).await);
    assert!(!flattened_and_optional::loads(&site).await);
}

mod unrelated {
    use super::*;

    cache_runtime::schema!("tests/redis/processes/unrelated.toml");

    impl LabelProvider for Database {
        async fn label(&self) -> Result<u64, BoxError> {
            Ok(self.load("label"))
        }
    }
}

#[tokio::test]
async fn a_second_service_in_the_default_namespace_is_told_what_to_set() {
    let site = Site::start();
    plain::loads(&site).await;
    let builder = || unrelated::Cache::builder(site.db.clone()).redis(site.redis.url());
    let error = builder().build().await.unwrap_err();
    assert!(matches!(error, Error::Config { .. }), "{error}");
    let text = error.to_string();
    assert!(
        text.contains("`namespace`") && text.contains("`label`"),
        "{text}"
    );
    builder().namespace("shipping").build().await.unwrap();
    assert!(!plain::loads(&site).await, "the first service is unharmed");
}

#[tokio::test]
async fn a_build_that_only_reads_what_others_stored_makes_itself_known_again() {
    let site = Site::start();
    let builder = newer::Cache::builder(site.db.clone());
    let reader = builder.redis(site.redis.url()).build().await.unwrap();
    site.redis.run(&["FLUSHALL"]);
    old(&site).await.totals(&"acme".into()).await.unwrap();
    reader.totals(&"acme".into()).fresh().await.unwrap();
    assert_eq!(site.db.loads("totals"), 1);
    until_both_are_listed(&site).await;
}

async fn until_both_are_listed(site: &Site) {
    eventually_async("both builds to be listed", async || {
        let list: String = site.redis.query(&["HGET", "deploy:{*}", "builds"]);
        list.split(' ').count() == 2
    })
    .await;
}

#[tokio::test]
async fn a_list_that_is_lost_while_a_build_makes_itself_known_is_joined_again() {
    let site = Site::start();
    let proxy = Proxy::start(&site.redis);
    let config = RedisConfig::from(proxy.url()).timeout(PATIENCE);
    let builder = newer::Cache::builder(site.db.clone());
    let reader = builder.redis(config).build().await.unwrap();
    let writer = old(&site).await;
    writer.flush_all().await.unwrap();
    writer.totals(&"acme".into()).await.unwrap();

    // A value of a new epoch makes the reader register. Redis takes that, but the replies wait.
    let replies = proxy.hold_reply(|it| it.is("HGET") && it.mentions("builds"));
    site.redis.run(&["CONFIG", "RESETSTAT"]);
    reader.totals(&"acme".into()).await.unwrap();
    replies.wait_until_held_async().await;
    eventually_async("the registration", async || {
        let stats: String = site.redis.query(&["INFO", "commandstats"]);
        stats.contains("cmdstat_evalsha")
    })
    .await;

    site.redis.run(&["FLUSHALL"]);
    writer.totals(&"other".into()).fresh().await.unwrap();
    let same = reader.clone();
    let read = begin(async move { same.totals(&"other".into()).fresh().await });
    eventually_async("the lookup", async || {
        let sent = proxy.traffic(Links::Commands).commands;
        sent.iter().any(|it| it.mentions("{org=other}"))
    })
    .await;
    replies.release();
    read.await.unwrap().unwrap();
    assert_eq!(site.db.loads("totals"), 2, "the reader has loaded nothing");
    until_both_are_listed(&site).await;
}
