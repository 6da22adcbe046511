//! One test's store and database.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use cache_harness::{Cluster, Command, DEADLINE, Gate, Logs, Proxy, Redis};
use cache_runtime::testing::{self, Step, TestStore};
use cache_runtime::{Builder, RedisConfig};

use super::*;

// Tests share these by namespace. The harness stops them when the process ends.
static REDIS: LazyLock<Redis> = LazyLock::new(Redis::start);
static CLUSTER: LazyLock<Cluster> = LazyLock::new(Cluster::start);

/// Spelt as the tests that `on!` makes.
#[expect(non_camel_case_types)]
#[derive(Clone, Copy, PartialEq)]
pub enum Store {
    /// A `TestStore`, on the paused clock.
    memory,
    redis,
    cluster,
}

pub struct World {
    pub db: Db,
    namespace: String,
    backend: Backend,
}

enum Backend {
    Memory(TestStore),
    Servers(Proxy),
}

pub fn run(store: Store, test: impl AsyncFnOnce(&World)) {
    static WORLDS: AtomicUsize = AtomicUsize::new(0);
    Logs::capture_at(tracing::Level::WARN);
    let world = World {
        db: Db::default(),
        namespace: format!("world-{}", WORLDS.fetch_add(1, Relaxed)),
        backend: match store {
            Store::memory => Backend::Memory(TestStore::new()),
            Store::redis => Backend::Servers(Proxy::start(&REDIS)),
            Store::cluster => Backend::Servers(CLUSTER.proxy()),
        },
    };
    let paused = store == Store::memory;
    let patience = if paused { 24 * HOUR } else { 4 * DEADLINE };
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime.enable_all().start_paused(paused).build().unwrap();
    let outcome = runtime.block_on(async { tokio::time::timeout(patience, test(&world)).await });
    outcome.expect("the test hung");
}

impl World {
    pub fn builder(&self) -> Builder<Cache> {
        self.builder_with(true)
    }

    fn builder_with(&self, tracking: bool) -> Builder<Cache> {
        let builder = Cache::builder(self.db.clone()).namespace(&self.namespace);
        match &self.backend {
            Backend::Memory(store) => builder.test_store(store),
            // A busy machine, or a held request, must not pass for an outage.
            Backend::Servers(proxy) => {
                let config = RedisConfig::from(proxy.url()).timeout(DEADLINE);
                builder.redis(config.tracking(tracking))
            }
        }
    }

    /// A new cache, which shares only the store and the database with the others.
    pub async fn cache(&self) -> Cache {
        self.builder().build().await.unwrap()
    }

    /// One that sends no heartbeat and hears no push, for a test that counts or holds its requests,
    /// or needs a stale copy.
    pub async fn polling_cache(&self) -> Cache {
        self.builder_with(false).build().await.unwrap()
    }

    pub fn test_store(&self) -> &TestStore {
        match &self.backend {
            Backend::Memory(store) => store,
            Backend::Servers(_) => panic!("this test needs the memory store"),
        }
    }

    pub fn proxy(&self) -> &Proxy {
        match &self.backend {
            Backend::Memory(_) => panic!("this test needs Redis"),
            Backend::Servers(proxy) => proxy,
        }
    }

    pub fn drop_notices(&self) {
        match &self.backend {
            Backend::Memory(store) => store.drop_notices(true),
            Backend::Servers(proxy) => proxy.drop_messages(),
        }
    }

    /// Holds the next delete before the store has applied it.
    pub fn hold_delete(&self) -> Hold {
        match &self.backend {
            Backend::Memory(store) => Hold::Memory(store.hold(Step::Invalidation)),
            Backend::Servers(proxy) => Hold::Gate(proxy.hold_request(|command| command.is("DEL"))),
        }
    }

    /// Holds the reply to the next read of the guard that all entries share.
    pub fn hold_shared_read(&self) -> Hold {
        self.hold_read(|command| command.is("HGET") && command.mentions("{*}"))
    }

    pub fn hold_value_read(&self) -> Hold {
        self.hold_read(|command| command.is("HMGET"))
    }

    fn hold_read(&self, matches: fn(&Command) -> bool) -> Hold {
        match &self.backend {
            Backend::Memory(store) => Hold::Memory(store.hold(Step::ReadReply)),
            Backend::Servers(proxy) => Hold::Gate(proxy.hold_reply(matches)),
        }
    }

    /// Caches `entries`, writes to the database, runs `change`, and gives those that then reload.
    pub async fn reloads<K: Versioned, T>(
        &self,
        cache: &Cache,
        entries: &[K::Ids],
        change: impl Future<Output = Result<T, Error>>,
    ) -> Vec<K::Ids> {
        cache.get_many::<K>(entries).await.unwrap();
        self.db.write();
        change.await.unwrap();
        let values = cache.get_many::<K>(entries).await.unwrap();
        let reloaded = entries
            .iter()
            .zip(values)
            .filter(|(_, value)| **value == self.db.version());
        reloaded.map(|(ids, _)| ids.clone()).collect()
    }
}

/// Dropping it lets the request go on.
pub enum Hold {
    Memory(testing::Hold),
    Gate(Gate),
}

impl Hold {
    pub async fn reached(&self) {
        match self {
            Self::Memory(hold) => hold.reached().await,
            Self::Gate(gate) => drop(gate.wait_until_held_async().await),
        }
    }
}
