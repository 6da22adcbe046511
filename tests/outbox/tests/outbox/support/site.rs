//! An application with an installed outbox.

use std::ops::Deref;
use std::process::Command;

use cache_harness::{Child, eventually_async};
use cache_outbox::{Backlog, DeadLetter, DeadLetters, Outbox, SinkName, record};
use cache_outbox_tests::app::{Cache, Loads, events};
use cache_runtime::{EventId, Handle, Schema};

use super::{Db, Probe, TestDb, options};

/// The tenant of most tests.
pub const ACME: &str = "acme";

pub struct Site<DB: Db, C = Cache> {
    pub db: TestDb<DB>,
    pub cache: C,
    pub outbox: Outbox<DB>,
}

impl<DB: Db, C: Schema + Deref<Target = Handle<C>>> Site<DB, C> {
    pub async fn with(db: TestDb<DB>, cache: C) -> Self {
        let outbox = Outbox::new(db.pool.clone(), &cache);
        outbox.install().await.unwrap();
        Self { db, cache, outbox }
    }

    pub async fn backlog(&self, sink: &str) -> Backlog {
        self.outbox.status().await.unwrap().sinks[&name(sink)].total
    }

    pub async fn dead(&self) -> Vec<DeadLetter> {
        let all = DeadLetters::all();
        self.outbox.dead_letters(&all, 100).await.unwrap()
    }

    /// Waits until nothing is left for `sink` to try.
    pub async fn drained(&self, sink: &str) {
        let empty = async || self.backlog(sink).await.pending == 0;
        eventually_async("the backlog to drain", empty).await;
    }
}

impl<DB: Db> Site<DB> {
    /// With the store in memory.
    pub async fn new(db: TestDb<DB>) -> Self {
        Self::with(db, Cache::builder(Loads::default()).build().await.unwrap()).await
    }

    pub async fn on_redis(db: TestDb<DB>, redis: &str) -> Self {
        Self::with(db, redis_cache(redis).await).await
    }

    /// The number of the load that one of `ACME`'s entries came from.
    pub async fn stock(&self, item: i64) -> u64 {
        self.stock_of(ACME, item).await
    }

    pub async fn stock_of(&self, org: &str, item: i64) -> u64 {
        let (org, item) = (org.into(), item.into());
        *self.cache.stock(&org, &item).fresh().await.unwrap()
    }

    /// The same for items 1, 2 and 3.
    pub async fn stocks(&self) -> [u64; 3] {
        [
            self.stock(1).await,
            self.stock(2).await,
            self.stock(3).await,
        ]
    }

    /// Records an event for each of `ACME`'s items, with a plain commit.
    pub async fn raise(&self, items: impl IntoIterator<Item = i64>) -> Vec<EventId> {
        let mut transaction = self.db.pool.begin().await.unwrap();
        let mut ids = Vec::new();
        for item in items {
            ids.push(record(&mut transaction, changed(ACME, item)).await.unwrap());
        }
        transaction.commit().await.unwrap();
        ids
    }

    /// The same, and queues them for `sink`, so that its next relay finds them all at once.
    pub async fn queue(&self, sink: &str, items: impl IntoIterator<Item = i64>) -> Vec<EventId> {
        let register = self.outbox.relay().sink(options(sink), Probe::new());
        register.run_once().await.unwrap();
        let ids = self.raise(items).await;
        self.outbox.relay().run_once().await.unwrap();
        ids
    }

    /// Inserts a row as another service would.
    pub async fn insert(&self, name: &str, payload: &str) {
        let insert =
            format!("INSERT INTO cache_outbox (type, payload) VALUES ('{name}', '{payload}')");
        self.db.sql(&insert).await;
    }

    /// A relay in a process of its own, once it has started.
    pub async fn child_relay(&self, arguments: &[&str]) -> Child {
        let mut command = Command::new(env!("CARGO_BIN_EXE_outbox_relay"));
        let child = Child::spawn(command.arg(&self.db.url).args(arguments));
        assert_eq!(child.read_line_async().await, "started");
        child
    }
}

pub async fn redis_cache(redis: &str) -> Cache {
    // A slow machine must not pass for an outage.
    let config = cache_runtime::RedisConfig::from(redis).timeout(cache_harness::DEADLINE);
    let cache = Cache::builder(Loads::default()).redis(config);
    cache.build().await.unwrap()
}

pub fn changed(org: &str, item: i64) -> events::StockChanged {
    events::StockChanged {
        org: org.into(),
        item: item.into(),
    }
}

/// A statement that raises an event for each of a tenant's items.
pub fn many(org: &str, items: std::ops::Range<i64>) -> String {
    let row = |item| format!(r#"('{org}', 'stock.changed', '{{"org":"{org}","item":{item}}}')"#);
    let rows = Vec::from_iter(items.map(row)).join(", ");
    format!("INSERT INTO cache_outbox (tenant, type, payload) VALUES {rows}")
}

pub fn name(sink: &str) -> SinkName {
    sink.parse().unwrap()
}
