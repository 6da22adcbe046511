//! One Redis and one database, and the caches on them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Deref;

use cache_harness::{Proxy, Redis};
use cache_runtime::{Builder, Error, RedisConfig};
use tokio::task::JoinHandle;

use super::*;

pub struct Site {
    pub redis: Redis,
    pub db: Database,
}

/// A cache that shares nothing with the test's other caches but the site.
pub struct Node {
    pub cache: Cache,
    pub provider: Provider,
    pub proxy: Proxy,
}

/// A lease as Redis holds it.
pub struct Lease {
    pub owner: String,
    /// In milliseconds, by the clock of Redis.
    pub deadline: u64,
    pub awaited: bool,
}

impl Site {
    pub fn start() -> Self {
        Self {
            redis: Redis::start(),
            db: Database::create(),
        }
    }

    pub async fn node(&self) -> Node {
        self.node_with(|builder, _| builder).await
    }

    /// A node that hears no notice, though its subscription stays healthy.
    pub async fn deaf_node(&self) -> Node {
        let node = self.node().await;
        node.proxy.drop_messages();
        node
    }

    /// A node that hears no notice and does not track, so that it has only its checks.
    pub async fn polling_node(&self) -> Node {
        let node = self.node_with(|builder, redis| builder.redis(redis.tracking(false)));
        let node = node.await;
        node.proxy.drop_messages();
        node
    }

    pub async fn node_with(
        &self,
        adjust: impl FnOnce(Builder<Cache>, RedisConfig) -> Builder<Cache>,
    ) -> Node {
        Node::behind(Proxy::start(&self.redis), &self.db, adjust).await
    }

    /// Waits until providers have read the database for `key` this often.
    pub async fn loaded(&self, key: &str, times: usize) {
        eventually_async("a load", async || self.db.loads(key) >= times).await;
    }

    pub fn keys(&self) -> BTreeSet<String> {
        let mut connection = self.redis.connection();
        let mut scan = redis::cmd("SCAN");
        scan.cursor_arg(0).arg(&["COUNT", "1000"]);
        let keys = scan.iter(&mut connection).unwrap();
        keys.map(Result::unwrap).collect()
    }

    /// The name and content of the field of `prices` that starts with `letter`.
    pub fn field(&self, letter: char) -> Option<(String, Vec<u8>)> {
        let fields: BTreeMap<String, Vec<u8>> = self.redis.query(&["HGETALL", PRICES]);
        fields
            .into_iter()
            .find(|(name, _)| name.starts_with(letter))
    }

    /// The lease on `prices`.
    pub fn lease(&self) -> Option<Lease> {
        let text = String::from_utf8(self.field('l')?.1).unwrap();
        let [_stamp, owner, deadline, awaited] = text.split(' ').collect::<Vec<_>>()[..] else {
            panic!("not a lease: {text}");
        };
        Some(Lease {
            owner: owner.to_owned(),
            deadline: deadline.parse().unwrap(),
            awaited: awaited == "1",
        })
    }

    /// Whether a process has found the lease on `prices` taken.
    pub fn has_waiter(&self) -> bool {
        self.lease().is_some_and(|lease| lease.awaited)
    }

    pub fn publish(&self, notice: &[u8]) {
        let publish = redis::Cmd::publish(CHANNEL, notice);
        publish.exec(&mut self.redis.connection()).unwrap();
    }
}

impl Node {
    pub async fn behind(
        proxy: Proxy,
        db: &Database,
        adjust: impl FnOnce(Builder<Cache>, RedisConfig) -> Builder<Cache>,
    ) -> Self {
        let provider = Provider::new(db);
        let config = RedisConfig::from(proxy.url()).timeout(PATIENCE);
        let builder = Cache::builder(provider.clone()).redis(config.clone());
        Self {
            cache: adjust(builder, config).build().await.unwrap(),
            provider,
            proxy,
        }
    }

    /// A read of `prices` that has started.
    pub fn begin_read(&self) -> JoinHandle<Result<u64, Error>> {
        begin(Entry::Prices.read(self.cache.clone()))
    }

    pub fn begin_fresh_read(&self) -> JoinHandle<u64> {
        let cache = self.cache.clone();
        begin(async move { fresh_prices(&cache).await })
    }

    /// The notices that it has published.
    pub fn published(&self) -> Vec<Vec<u8>> {
        let commands = self.proxy.traffic(Links::Commands).commands.into_iter();
        let publishes = commands.filter(|command| command.is("PUBLISH"));
        publishes.map(|command| command.args[1].clone()).collect()
    }
}

impl Deref for Node {
    type Target = Cache;

    fn deref(&self) -> &Cache {
        &self.cache
    }
}
