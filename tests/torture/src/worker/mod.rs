//! One process of readers and writers, driven by lines on its standard input.

mod provider;
mod readers;
mod recorder;
mod tokens;
mod writers;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;
use std::{io, panic};

use cache_runtime::{BoxError, Builder, RedisConfig};
use fastrand::Rng;
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;

use crate::cache::{Cache, OrgId};
use crate::truth::Truth;
use crate::{Event, Process, Profile, Tenant, Topology};
use provider::Provider;
use recorder::Recorder;
use tokens::Ledger;

/// The first argument of a worker. The second is its orders, as JSON.
pub const COMMAND: &str = "worker";
/// Asks a worker to answer once it has reached the present primaries.
pub(crate) const RECONNECT: &str = "reconnect";
/// The first line of a worker that has started with tracking.
pub(crate) const TRACKING: &str = "tracking";

/// Shorter than most faults, so that they open the breaker.
const TIMEOUT: Duration = Duration::from_millis(300);
/// Room for some dozens of entries.
const SMALL_LOCAL_TIER: u64 = 32 << 10;
const PROBERS: usize = 4;
const WRITERS: usize = 2;

#[derive(Serialize, Deserialize)]
pub(crate) struct Orders {
    pub dir: PathBuf,
    pub process: Process,
    pub topology: Topology,
    pub url: String,
    pub seed: u64,
    pub burst: u32,
    pub trust_failover: bool,
    pub tracking: bool,
    pub profile: Profile,
}

struct Worker {
    topology: Topology,
    profile: Profile,
    process: Process,
    cache: Cache,
    orgs: Vec<OrgId>,
    truth: Arc<Truth>,
    recorder: Arc<Recorder>,
    ledger: Ledger,
    emits: AtomicU64,
    /// When any task last saw the breaker open.
    seen_open: AtomicU64,
    stopping: AtomicBool,
}

/// Works until its input ends, and then until its emits have settled.
pub fn main(orders: &str) -> Result<(), BoxError> {
    let orders: Orders = serde_json::from_str(orders)?;
    let recorder = Arc::new(Recorder::create(&orders.dir, orders.process)?);
    // tokio would let a panic in one of the cache's own tasks pass.
    let (witness, print) = (Arc::clone(&recorder), panic::take_hook());
    panic::set_hook(Box::new(move |panic| {
        print(panic);
        witness.event(&Event::Broke(panic.to_string()));
    }));

    let runtime = (tokio::runtime::Builder::new_multi_thread().worker_threads(2))
        .enable_all()
        .build()?;
    let worker = Arc::new(runtime.block_on(Worker::new(&orders, recorder))?);
    let tasks = runtime.block_on(async { worker.start(&orders) });
    let is_tracking = worker.cache.stats().tracking;
    println!(
        "{}",
        if is_tracking {
            TRACKING
        } else {
            "not tracking"
        }
    );
    for line in io::stdin().lines() {
        match line?.as_str() {
            RECONNECT => runtime.block_on(worker.reconnect()),
            other => return Err(format!("unknown request {other:?}").into()),
        }
        println!("done");
    }
    worker.stopping.store(true, SeqCst);
    runtime.block_on(tasks.join_all());
    // Builds that replace each other's values break no other promise, so nothing else would show it.
    if let count @ 1.. = worker.cache.stats().undecodable {
        let problem = format!("{count} stored values did not decode");
        worker.recorder.event(&Event::Broke(problem));
    }
    worker.recorder.flush();
    Ok(runtime.block_on(worker.cache.shutdown())?)
}

fn with_store(builder: Builder<Cache>, orders: &Orders) -> Result<Builder<Cache>, BoxError> {
    match orders.topology {
        #[cfg(feature = "postgres")]
        Topology::Postgres => {
            let log = cache_outbox::DatabaseLog::new(sqlx::PgPool::connect_lazy(&orders.url)?);
            Ok(builder.invalidation_log(log.timeout(TIMEOUT)))
        }
        #[cfg(not(feature = "postgres"))]
        Topology::Postgres => Err("this build lacks the feature `postgres`".into()),
        _ => {
            let redis = RedisConfig::from(&orders.url)
                .timeout(TIMEOUT)
                .distrust_failover(!orders.trust_failover)
                .tracking(orders.tracking);
            Ok(builder.redis(redis))
        }
    }
}

impl Worker {
    async fn new(orders: &Orders, recorder: Arc<Recorder>) -> Result<Self, BoxError> {
        let truth = Arc::new(Truth::open(&orders.dir)?);
        let provider = Provider::new(orders, Arc::clone(&truth), Arc::clone(&recorder));
        let mut builder = with_store(Cache::builder(provider), orders)?;
        if orders.profile == Profile::Store {
            builder = builder.local_capacity(SMALL_LOCAL_TIER);
        }
        Ok(Self {
            process: orders.process,
            topology: orders.topology,
            profile: orders.profile,
            cache: builder.build().await?,
            orgs: Tenant::all().map(|tenant| tenant.id().into()).collect(),
            truth,
            recorder,
            ledger: Ledger::open(&orders.dir)?,
            emits: AtomicU64::new(0),
            seen_open: AtomicU64::new(0),
            stopping: AtomicBool::new(false),
        })
    }

    fn start(self: &Arc<Self>, orders: &Orders) -> JoinSet<()> {
        let (mut tasks, mut rng) = (JoinSet::new(), Rng::with_seed(orders.seed));
        for tenant in Tenant::all().chain(Tenant::all()) {
            tasks.spawn(Arc::clone(self).scan(tenant, orders.burst, rng.fork()));
        }
        for _ in 0..PROBERS {
            tasks.spawn(Arc::clone(self).probe(rng.fork()));
        }
        for _ in 0..WRITERS {
            tasks.spawn(Arc::clone(self).write(rng.fork()));
        }
        if self.topology != Topology::Postgres {
            tasks.spawn(Arc::clone(self).trade_tokens(rng.fork()));
        }
        tasks
    }

    async fn reconnect(&self) {
        if self.topology != Topology::Postgres {
            return self.reach_primaries().await;
        }
        while self.cache.stats().breaker_open {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    /// Pauses for up to `millis`, and tells whether to go on.
    async fn rest(&self, rng: &mut Rng, millis: u64) -> bool {
        tokio::time::sleep(Duration::from_millis(rng.u64(1..=millis))).await;
        !self.stopping.load(SeqCst)
    }

    fn org(&self, tenant: Tenant) -> &OrgId {
        &self.orgs[usize::from(tenant.0)]
    }
}
