//! The setting that all contenders share.

use std::env;
use std::process::Command;
use std::time::Duration;

use cache_runtime::{Builder, RedisConfig};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tokio::runtime::{self, Runtime};

use crate::cache::Cache;
use crate::source::Source;
use crate::{Result, verify};

/// One table of the report.
pub struct Group {
    pub name: &'static str,
    pub about: &'static str,
    pub run: fn(&Bench) -> Result,
}

/// What a process that a group has started does, given its arguments.
pub struct Role {
    pub name: &'static str,
    pub run: fn(&Bench, &[String]) -> Result,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Size {
    Full,
    /// Just enough to show that everything runs.
    Quick,
}

pub struct Bench {
    pub size: Size,
    runtime: Runtime,
    recorder: PrometheusHandle,
}

impl Bench {
    pub fn new(size: Size) -> Result<Self> {
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(std::thread::available_parallelism()?.get().max(2))
            .enable_all()
            .build()?;
        let recorder = PrometheusBuilder::new().install_recorder()?;
        let kept = recorder.clone();
        // The exporter's listener would do this: histograms keep every sample until then.
        runtime.spawn(async move {
            loop {
                tokio::time::sleep(Duration::from_secs(5)).await;
                kept.run_upkeep();
            }
        });
        Ok(Self {
            size,
            runtime,
            recorder,
        })
    }

    pub fn pick<T>(&self, full: T, quick: T) -> T {
        match self.size {
            Size::Full => full,
            Size::Quick => quick,
        }
    }

    pub fn millis(&self, full: u64, quick: u64) -> Duration {
        Duration::from_millis(self.pick(full, quick))
    }

    /// For setting up and checking. What is timed goes through [`task`](Self::task).
    pub fn block_on<F: Future>(&self, work: F) -> F::Output {
        self.runtime.block_on(work)
    }

    /// Runs `work` on a worker thread, as a service runs a request.
    pub fn task<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        self.block_on(self.runtime.spawn(work))?
    }

    /// Runs each in a task of its own, all at once.
    pub fn tasks<T: Send + 'static>(
        &self,
        works: impl IntoIterator<Item = impl Future<Output = Result<T>> + Send + 'static>,
    ) -> Result<Vec<T>> {
        let tasks: Vec<_> = works.into_iter().map(|work| self.spawn(work)).collect();
        tasks.into_iter().map(|task| self.block_on(task)?).collect()
    }

    pub fn spawn<F>(&self, work: F) -> tokio::task::JoinHandle<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        self.runtime.spawn(work)
    }

    pub fn redis_config(&self, url: &str) -> RedisConfig {
        let config = RedisConfig::from(url);
        match self.size {
            Size::Full => config,
            // On a busy test machine, a slow reply must not pass for an outage.
            Size::Quick => config.timeout(cache_harness::DEADLINE),
        }
    }

    pub fn builder(&self, url: &str, source: &Source) -> Builder<Cache> {
        Cache::builder(source.clone()).redis(self.redis_config(url))
    }

    /// With PostgreSQL's URL in place of Redis's, it has a log of invalidations there.
    pub fn cache(&self, url: &str, source: &Source) -> Result<Cache> {
        #[cfg(feature = "outbox")]
        if url.starts_with("postgres:") {
            let log = self.block_on(cache_outbox::DatabaseLog::connect(url))?;
            let log = match self.size {
                Size::Full => log,
                Size::Quick => log.timeout(cache_harness::DEADLINE),
            };
            let builder = Cache::builder(source.clone()).invalidation_log(log);
            return Ok(self.block_on(builder.build())?);
        }
        Ok(self.block_on(self.builder(url, source).build())?)
    }

    /// Ends a cache, which must have had its metrics recorded, and no outage.
    pub fn close(&self, cache: Cache) -> Result {
        verify(!cache.stats().breaker_open, "the store stayed reachable")?;
        let recorded = self.recorder.render().contains("cache_hits_total");
        verify(recorded, "the recorder gets the cache's metrics")?;
        Ok(self.block_on(cache.shutdown())?)
    }

    /// Another process of this binary.
    pub fn process(&self, role: &Role) -> Result<Command> {
        Ok(self.in_role(Command::new(env::current_exe()?), role))
    }

    /// Runs `role` in the binary that counts allocations. It prints its own rows.
    pub fn counted(&self, role: &Role) -> Result {
        let binary = env::current_exe()?.with_file_name("cache-bench-counted");
        let status = self.in_role(Command::new(&binary), role).status();
        let status = status.map_err(|error| format!("cannot run {}: {error}", binary.display()))?;
        verify(
            status.success(),
            "the pass that counts allocations succeeds",
        )
    }

    fn in_role(&self, mut command: Command, role: &Role) -> Command {
        command.args(self.pick(None, Some("--quick")));
        command.args(["--role", role.name]);
        command
    }
}
