use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use crate::context::{Context, ErasedProviders, LimitSettings, Settings};
use crate::engine::Engine;
use crate::store::Store;
use crate::store::log::{Log, LogStore};
use crate::store::memory::{self, MemoryStore};
use crate::tasks::Supervisor;
use crate::{Audit, Codec, Error, Handle, Key, Mode, Schema};

const MAX_NAMESPACE: usize = 128;
/// What a schema has if it names none.
const DEFAULT_NAMESPACE: &str = "cache";

/// Sets up a cache. `Cache::builder(provider)` gives one.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, org, user| {
/// let cache = Cache::builder(Db)
///     .namespace("staging")
///     .local_capacity(256 << 20)
///     .build()
///     .await?;
/// assert_eq!(*cache.seats(&org).await?, 1);
/// # Ok(()) });
/// ```
#[must_use = "call `build` to get the cache"]
pub struct Builder<S> {
    providers: ErasedProviders,
    store: StoreChoice,
    settings: Settings,
    schema: PhantomData<fn() -> S>,
}

enum StoreChoice {
    Memory {
        capacity: u64,
        log: Option<Box<dyn Log>>,
    },
    #[cfg(feature = "redis")]
    Redis(Box<crate::RedisConfig>),
    #[cfg(feature = "testing")]
    Observed(Connect, Arc<dyn crate::context::Observer>),
}

impl StoreChoice {
    /// What has been chosen so far of a store in this process.
    fn into_memory(self) -> (u64, Option<Box<dyn Log>>) {
        match self {
            Self::Memory { capacity, log } => (capacity, log),
            #[cfg(any(feature = "redis", feature = "testing"))]
            _ => (memory::DEFAULT_CAPACITY, None),
        }
    }
}

/// Gives the store of a namespace.
#[cfg(feature = "testing")]
type Connect = Box<dyn FnOnce(&str) -> Result<Arc<dyn Store>, Error> + Send + Sync>;

impl<S: Schema> Builder<S> {
    pub(crate) fn new(providers: ErasedProviders) -> Self {
        Self {
            providers,
            store: StoreChoice::Memory {
                capacity: memory::DEFAULT_CAPACITY,
                log: None,
            },
            settings: Settings {
                namespace: S::graph().namespace.to_owned(),
                is_namespace_chosen: S::graph().namespace != DEFAULT_NAMESPACE,
                origin: std::any::type_name::<S>(),
                limits: LimitSettings::default(),
                listens: true,
                is_unshared: false,
                codec: Codec::default(),
                local_capacity: 64 << 20,
                max_value_size: 64 << 20,
                replica_lag: None,
                audit: None,
                modes: vec![Mode::On; S::graph().keys.len()],
                store_timeout: Duration::ZERO,
                observer: None,
            },
            schema: PhantomData,
        }
    }

    /// Shares values and invalidations with other processes through Redis. It takes a URL or a
    /// [`RedisConfig`](crate::RedisConfig), which lists the forms of URL.
    #[cfg(feature = "redis")]
    pub fn redis(mut self, config: impl Into<crate::RedisConfig>) -> Self {
        self.store = StoreChoice::Redis(Box::new(config.into()));
        self
    }

    /// Keeps the store in this process, in at most `bytes`. That is the default, with 256 MiB.
    pub fn memory(mut self, bytes: u64) -> Self {
        let (_, log) = self.store.into_memory();
        self.store = StoreChoice::Memory {
            capacity: bytes,
            log,
        };
        self
    }

    /// Keeps the store in this process, and shares invalidations with other processes through a
    /// table in the database, in place of Redis. It takes a `DatabaseLog` of `cache-outbox`.
    ///
    /// [`memory`](Self::memory) still bounds the store. One-time tokens fail with [`Error::Store`].
    pub fn invalidation_log(mut self, log: impl Log) -> Self {
        let (capacity, _) = self.store.into_memory();
        let log = Some(Box::new(log) as _);
        self.store = StoreChoice::Memory { capacity, log };
        self
    }

    #[cfg(feature = "testing")]
    pub(crate) fn observed(self, connect: Connect, by: Arc<dyn crate::context::Observer>) -> Self {
        Self {
            store: StoreChoice::Observed(connect, by),
            ..self
        }
    }

    /// Prefixes Redis keys with this in place of the schema's `namespace`: 1 to 128 ASCII letters,
    /// digits, `_`, `-`, `.` and `:`.
    pub fn namespace(mut self, namespace: impl Into<String>) -> Self {
        self.settings.namespace = namespace.into();
        self.settings.is_namespace_chosen = true;
        self
    }

    /// Bounds the local tier; 64 MiB by default. A value counts as an estimate of its memory with
    /// its indexes, and one above a fifth of the bound may not be held locally.
    pub fn local_capacity(mut self, bytes: u64) -> Self {
        self.settings.local_capacity = bytes;
        self
    }

    /// The largest encoded value that is stored; 64 MiB by default. A larger one is returned to its
    /// readers, and logged.
    pub fn max_value_size(mut self, bytes: u64) -> Self {
        self.settings.max_value_size = bytes;
        self
    }

    /// The most provider calls that this process runs at once; 1,024 by default. One key may use
    /// half of them, unless [`max_loads_of`](Self::max_loads_of) says otherwise.
    ///
    /// Further loads wait in a queue for each key, and the keys take turns. A load leaves its queue
    /// if nobody waits for it any more. If the queue is full, or the key has had no answer for its
    /// `load_timeout`, the reader gets a stand-in or [`Error::Overloaded`].
    pub fn max_loads(mut self, calls: usize) -> Self {
        self.settings.limits.per_process = calls;
        self
    }

    /// The most provider calls that this process runs at once for the key `K`. A batch is one call.
    pub fn max_loads_of<K: Key<Schema = S>>(mut self, calls: usize) -> Self {
        self.settings.limits.per_key.push((K::INDEX, calls));
        self
    }

    /// How many loads may wait in each key's queue; 1,048,576 by default. Lower it to turn readers
    /// away at once when the database is behind. The loads of one `get_many` count as one.
    pub fn max_queued_loads(mut self, loads: usize) -> Self {
        self.settings.limits.queued_per_key = loads;
        self
    }

    /// The encoding of stored values; MessagePack by default.
    pub fn codec(mut self, codec: Codec) -> Self {
        self.settings.codec = codec;
        self
    }

    /// Repeats each invalidation after `lag`, for providers that read a database replica: a load
    /// just after the emit may find the old row there.
    pub fn replica_lag(mut self, lag: Duration) -> Self {
        self.settings.replica_lag = Some(lag).filter(|lag| !lag.is_zero());
        self
    }

    /// Checks a sample of the hits against the provider; off by default.
    pub fn audit(mut self, audit: Audit) -> Self {
        self.settings.audit = Some(audit);
        self
    }

    /// The mode of the key `K`; [`Mode::On`] by default. A mode [set at run time](Handle::set_mode)
    /// overrides this one, even after a restart, until it is [reset](Handle::reset_mode).
    pub fn mode<K: Key<Schema = S>>(mut self, mode: Mode) -> Self {
        self.settings.modes[K::INDEX.0] = mode;
        self
    }

    /// Starts the cache. If Redis or the log's database is unreachable, it starts without and connects later.
    ///
    /// Its background tasks start on the current tokio runtime, but it does not depend on that one.
    /// They move to threads of the cache's own if another runtime uses the cache, or if this one is
    /// dropped. A runtime whose clock is paused keeps them, so that a test controls their time.
    ///
    /// They also move if this runtime is single-threaded and has stood idle for 2 s, once the cache has
    /// deferred an emit, repeated one or watched an outbox. That can take 3 s, which a `max_lag` under
    /// 12 s may not absorb. All caches of a process share those threads, one for each core. A move opens
    /// new connections, has each local copy checked once, and gives subscribers one `Missed`.
    ///
    /// Providers, fan-outs and writes run on the caller's runtime if that is multi-threaded or its clock
    /// is paused. Otherwise they run beside the background tasks, so a busy worker holds up nobody else.
    /// Work ends with the runtime that it runs on. Other readers then load the entry again, and an emit
    /// that had not returned may not have happened.
    ///
    /// # Errors
    ///
    /// - A setting is malformed.
    /// - Redis or the log's database denies access, or Redis's certificate is not trusted.
    /// - This service and another in the same Redis have a key of the same name, and neither has set
    ///   a namespace.
    pub async fn build(self) -> Result<S, Error> {
        let engine = start(S::graph(), self.providers, self.store, self.settings).await?;
        Ok(S::wrap(Handle::new(engine)))
    }
}

async fn start(
    graph: &'static crate::graph::Graph,
    providers: ErasedProviders,
    store: StoreChoice,
    mut settings: Settings,
) -> Result<Engine, Error> {
    let namespace = &settings.namespace;
    let allowed = |c: char| c.is_ascii_alphanumeric() || "_-.:".contains(c);
    if !(1..=MAX_NAMESPACE).contains(&namespace.len()) || !namespace.chars().all(allowed) {
        return Err(Error::config(format!(
            "the namespace {namespace:?} must be 1 to {MAX_NAMESPACE} ASCII letters, digits, `_`, `-`, `.` or `:`"
        )));
    }
    settings.audit.iter().try_for_each(Audit::check)?;
    for (key, mode) in graph.key_positions().zip(&settings.modes) {
        mode.check(graph, key)?;
    }
    let supervisor = Supervisor::new()?;
    let store: Arc<dyn Store> = match store {
        StoreChoice::Memory {
            capacity,
            log: None,
        } => {
            settings.is_unshared = true;
            Arc::new(MemoryStore::new(capacity)?)
        }
        StoreChoice::Memory {
            capacity,
            log: Some(log),
        } => {
            let memory = MemoryStore::new(capacity)?;
            let store = LogStore::new(graph, memory, log, namespace, &supervisor)?;
            settings.store_timeout = store.timeout();
            Arc::new(store)
        }
        #[cfg(feature = "redis")]
        StoreChoice::Redis(config) => {
            // A process with only the schema holds no copies.
            let config = match providers.is_absent() {
                true => config.tracking(false),
                false => *config,
            };
            settings.listens = config.listens;
            let store = crate::store::redis::RedisStore::new(config, namespace, &supervisor)?;
            settings.store_timeout = store.timeout();
            Arc::new(store)
        }
        #[cfg(feature = "testing")]
        StoreChoice::Observed(connect, observer) => {
            settings.observer = Some(observer);
            connect(namespace)?
        }
    };
    Engine::start(Context::new(graph, settings, providers, supervisor)?, store).await
}

impl<S> fmt::Debug for Builder<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut builder = f.debug_struct("Builder");
        builder.field("namespace", &self.settings.namespace);
        #[cfg(feature = "redis")]
        if let StoreChoice::Redis(config) = &self.store {
            builder.field("redis", config);
        }
        builder.finish_non_exhaustive()
    }
}
