//! Two builds of an application on one Redis, as during a rolling deploy.

use cache_runtime::{BoxError, Codec, Notification, RedisConfig};
use serde::{Deserialize, Serialize};

use super::support::{
    Change, Database, PATIENCE, Site, eventually_async, fresh_prices, next, next_event, org, prices,
};

pub mod older {
    cache_runtime::schema!("tests/redis/processes/older.toml");
}
pub mod newer {
    cache_runtime::schema!("tests/redis/processes/newer.toml");
}

#[derive(Serialize, Deserialize)]
pub struct Flat {
    version: u64,
}

/// Each shape decodes from the other's bytes, so a misread would show only in the number.
#[derive(Serialize, Deserialize)]
pub struct Scaled {
    #[serde(rename = "version")]
    hundredths: u64,
}

impl older::ProfileProvider for Database {
    async fn profile(&self, _: &older::OrgId) -> Result<Flat, BoxError> {
        let version = self.load("profile");
        Ok(Flat { version })
    }
}

impl newer::ProfileProvider for Database {
    async fn profile(&self, _: &newer::OrgId) -> Result<Scaled, BoxError> {
        let hundredths = 100 * self.load("profile");
        Ok(Scaled { hundredths })
    }
}

impl older::TotalsProvider for Database {
    async fn totals(&self, _: &older::OrgId) -> Result<u64, BoxError> {
        Ok(self.load("totals"))
    }
}

impl newer::TotalsProvider for Database {
    async fn totals(&self, _: &newer::OrgId) -> Result<u64, BoxError> {
        Ok(self.load("totals"))
    }
}

impl newer::BadgeProvider for Database {
    async fn badge(&self, _: &newer::OrgId, _: &newer::UserId) -> Result<u64, BoxError> {
        Ok(self.load("badge"))
    }
}

struct Builds {
    old: older::Cache,
    new: newer::Cache,
}

impl Builds {
    async fn start(site: &Site) -> Self {
        let redis = || RedisConfig::from(site.redis.url()).timeout(PATIENCE);
        let old = older::Cache::builder(site.db.clone()).redis(redis());
        let new = newer::Cache::builder(site.db.clone()).redis(redis());
        Self {
            old: old.build().await.unwrap(),
            new: new.build().await.unwrap(),
        }
    }

    async fn profiles(&self) -> (u64, u64) {
        let old = self.old.profile(&"acme".into()).await.unwrap();
        let new = self.new.profile(&"acme".into()).await.unwrap();
        (old.version, new.hundredths)
    }

    async fn totals(&self) -> (u64, u64) {
        let old = self.old.totals(&"acme".into()).fresh().await.unwrap();
        let new = self.new.totals(&"acme".into()).await.unwrap();
        (*old, *new)
    }

    async fn badge(&self, org: &str, user: &str) -> u64 {
        let (org, user) = (org.into(), user.into());
        *self.new.badge(&org, &user).fresh().await.unwrap()
    }

    async fn old_changes_profile(&self) {
        let event = older::events::ProfileChanged { org: "acme".into() };
        self.old.emit(event).await.unwrap();
    }
}

#[tokio::test]
async fn builds_with_different_shapes_neither_misread_nor_evict_each_other() {
    let site = Site::start();
    for _ in 0..3 {
        let cold = Builds::start(&site).await;
        assert_eq!(cold.profiles().await, (1, 100));
        assert_eq!(cold.totals().await, (1, 1));
        assert_eq!(cold.old.stats().undecodable, 0);
        assert_eq!(cold.new.stats().undecodable, 0);
    }
    assert_eq!(site.db.loads("profile"), 2);
    assert_eq!(site.db.loads("totals"), 1, "an unchanged key is shared");
}

#[tokio::test]
async fn an_event_from_either_build_clears_both() {
    let site = Site::start();
    let builds = Builds::start(&site).await;
    assert_eq!(builds.profiles().await, (1, 100));

    site.db.write(2);
    builds.old_changes_profile().await;
    eventually_async("both", async || builds.profiles().await == (2, 200)).await;

    site.db.write(3);
    let event = newer::events::ProfileChanged { org: "acme".into() };
    builds.new.emit(event).await.unwrap();
    eventually_async("both", async || builds.profiles().await == (3, 300)).await;
    assert_eq!(Builds::start(&site).await.profiles().await, (3, 300));
}

#[tokio::test]
async fn the_newer_build_follows_its_own_edge_and_does_not_pass_the_event_on() {
    let site = Site::start();
    let (builds, more) = (Builds::start(&site).await, Builds::start(&site).await);
    assert_eq!(builds.totals().await, (1, 1));
    let mut subscriptions = [builds.new.subscribe(), more.new.subscribe()];
    // So the emitter follows only its own edges, as version 0.1 does.
    site.redis.run(&["HDEL", "deploy:{*}", "builds"]);

    site.db.write(2);
    builds.old_changes_profile().await;
    for subscription in &mut subscriptions {
        let event = newer::events::ProfileChanged { org: "acme".into() };
        assert_eq!(next_event(subscription).await.event, event.into());
    }
    assert_eq!(builds.totals().await, (2, 2));
    assert_eq!(site.redis.command_count("PUBLISH"), 1);
}

#[tokio::test]
async fn an_event_that_lacks_a_new_id_is_widened_within_its_tenant() {
    let site = Site::start();
    let builds = Builds::start(&site).await;
    for (org, user) in [("acme", "user-1"), ("acme", "user-2"), ("other", "user-1")] {
        assert_eq!(builds.badge(org, user).await, 1);
    }
    let mut events = builds.new.subscribe();

    site.db.write(2);
    let event = older::events::MemberChanged { org: "acme".into() };
    builds.old.emit(event).await.unwrap();
    // It cannot be typed without its user.
    assert_eq!(next(&mut events).await, Some(Notification::Missed));
    assert_eq!(builds.badge("acme", "user-1").await, 2);
    assert_eq!(builds.badge("acme", "user-2").await, 2);
    assert_eq!(builds.badge("other", "user-1").await, 1);
}

#[tokio::test]
async fn the_older_build_reads_an_event_without_the_id_that_it_gained() {
    let site = Site::start();
    let builds = Builds::start(&site).await;
    assert_eq!(builds.totals().await, (1, 1));
    let mut events = builds.old.subscribe();

    site.db.write(2);
    let event = newer::events::MemberChanged {
        org: "acme".into(),
        user: "user-1".into(),
    };
    builds.new.emit(event).await.unwrap();
    let expected = older::events::MemberChanged { org: "acme".into() };
    assert_eq!(next_event(&mut events).await.event, expected.into());
    assert_eq!(*builds.old.totals(&"acme".into()).await.unwrap(), 2);
    assert_eq!(site.redis.command_count("PUBLISH"), 1);
}

#[tokio::test]
async fn builds_with_different_codecs_keep_their_own_values_and_clear_both() {
    let site = Site::start();
    let start = async || {
        let json = site.node_with(|builder, _| builder.codec(Codec::Json));
        [site.node().await, json.await]
    };
    for _ in 0..2 {
        for node in start().await {
            assert_eq!(prices(&node).await, 1);
            assert_eq!(node.stats().undecodable, 0);
        }
    }
    assert_eq!(site.db.loads("prices"), 2);

    let [packed, json] = start().await;
    for (version, (one, other)) in (2..).zip([(&packed, &json), (&json, &packed)]) {
        assert_eq!(prices(other).await, version - 1);
        site.db.write(version);
        Change::Prices.apply(one).await;
        assert_eq!(fresh_prices(other).await, version);
        assert_eq!(prices(one).await, version);

        let token = one.invite().issue(&org(), &7).await.unwrap();
        let value = other.invite().consume(&org(), &token).await;
        assert_eq!(value.unwrap(), Some(7));
    }
}
