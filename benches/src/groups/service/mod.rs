//! The saas example's member lists under wrk, on a PostgreSQL that syncs each commit.
//!
//! One server process answers 32 connections. A read lists an organisation's 20 members, and every
//! hundredth request renames one. Each contender has a database of its own, and only one has the
//! outbox, its triggers and a relay. Queries are all the statements that `pg_stat_statements` saw,
//! so those of the relay and `BEGIN` and `COMMIT` count too.

mod backend;
mod server;

use std::process::Command;
use std::sync::Arc;

use cache_harness::{Postgres, Redis, locate};
use example_support::{Db, relayed};
use saas::Helpdesk;
use saas::cache::Cache;
use saas::providers::Providers;
use serde::Deserialize;

use self::backend::Backend;
use self::server::{Counts, Server};
use crate::bench::{Bench, Group, Size};
use crate::json::JsonStore;
use crate::report::{self, Unit};
use crate::rounds::{Contender, OURS, alternate, select};
use crate::{Result, machine, verify};

pub const GROUP: Group = Group {
    name: "service",
    about: "The saas example under wrk, with 1% writes on PostgreSQL",
    run,
};

const SCRIPT: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/src/groups/service/requests.lua"
);

/// The last line that the script prints.
#[derive(Deserialize)]
struct Summary {
    requests: f64,
    micros: f64,
    p99_micros: f64,
    errors: u64,
}

struct Round {
    wrk: Summary,
    counts: Counts,
    queries: f64,
    /// Those that list members.
    loads: f64,
}

fn run(bench: &Bench) -> Result {
    let deployment = Deployment::start(bench);
    let [plain, aside, ours, outbox] = [(); 4].map(|()| deployment.postgres.create_database());
    let url = deployment.redis.url();
    let configure = |cache: cache_runtime::Builder<_>| cache.redis(bench.redis_config(&url));
    let desk = bench.block_on(Helpdesk::new(deployment.open(&outbox)?, configure))?;
    let db = deployment.open(&ours)?;
    let builder = configure(Cache::builder(Providers { db: db.clone() }));
    let cache = bench.block_on(builder.namespace("emitting").build())?;
    let json = bench.block_on(JsonStore::connect(&url))?;
    let servers = [
        deployment.serve(Backend::WithOutbox(desk.clone()))?,
        deployment.serve(Backend::uncached(deployment.open(&plain)?))?,
        deployment.serve(Backend::cache_aside(deployment.open(&aside)?, json))?,
        deployment.serve(Backend::Ours(db, cache.clone()))?,
    ];
    let contenders = vec![
        Contender::new(OURS, || deployment.round(&servers[3], || Ok(()))),
        Contender::new("ours with the outbox", || {
            // Only for our turn, so that its polling costs the others nothing.
            let relay = bench.block_on(desk.outbox.relay().start())?;
            let round = deployment.round(&servers[0], || bench.block_on(relayed(&desk.outbox)));
            bench.block_on(relay.shutdown());
            round
        }),
        Contender::new("no cache", || deployment.round(&servers[1], || Ok(()))),
        Contender::new("Redis cache-aside", || {
            deployment.round(&servers[2], || Ok(()))
        }),
    ];
    let all = alternate(bench.pick(3, 1), contenders)?;
    for cache in [cache, desk.cache] {
        verify(!cache.stats().breaker_open, "Redis stayed reachable")?;
        bench.block_on(cache.shutdown())?;
    }

    type Figure = fn(&Round) -> f64;
    let rows: [(&str, Unit, Figure); 6] = [
        ("requests", Unit::PerSecond, |round| {
            round.wrk.requests / round.wrk.micros * 1e6
        }),
        ("p99", Unit::Seconds, |round| round.wrk.p99_micros / 1e6),
        ("queries per 1,000 requests", Unit::Count, |round| {
            round.queries / round.counts.requests as f64 * 1000.0
        }),
        ("of which list members", Unit::Count, |round| {
            round.loads / round.counts.requests as f64 * 1000.0
        }),
        ("stale answers in a round", Unit::Count, |round| {
            round.counts.stale as f64
        }),
        ("stale share of requests", Unit::Share, |round| {
            round.counts.stale as f64 / round.counts.requests as f64
        }),
    ];
    for (work, unit, figure) in rows {
        report::compare(work, unit, &select(&all, figure), &[]);
    }
    let version = deployment.sql("SHOW server_version");
    let (orgs, seconds) = (deployment.orgs, deployment.seconds);
    println!("\n{orgs} organisations, {seconds} s a round, PostgreSQL {version}.");
    Ok(())
}

struct Deployment<'a> {
    bench: &'a Bench,
    postgres: Postgres,
    redis: Redis,
    orgs: usize,
    seconds: u32,
}

impl<'a> Deployment<'a> {
    fn start(bench: &'a Bench) -> Self {
        let deployment = Self {
            bench,
            postgres: match bench.size {
                Size::Full => Postgres::start_durable(),
                Size::Quick => Postgres::start(),
            },
            redis: Redis::start(),
            orgs: bench.pick(1000, 5),
            seconds: bench.pick(5, 1),
        };
        deployment.sql("ALTER SYSTEM SET shared_preload_libraries = 'pg_stat_statements'");
        deployment.postgres.restart();
        deployment.sql("CREATE EXTENSION pg_stat_statements");
        deployment
    }

    fn sql(&self, sql: &str) -> String {
        self.postgres.sql(&self.postgres.url(), sql)
    }

    fn open(&self, url: &str) -> Result<Db> {
        let db = self.bench.block_on(Db::open(Some(url), &saas::SETUP))?;
        self.postgres.sql(url, &backend::seed(self.orgs));
        Ok(db)
    }

    fn serve(&self, backend: Backend) -> Result<Arc<Server>> {
        self.bench.block_on(Server::start(backend, self.orgs))
    }

    /// `settle` waits for work that the requests have left behind.
    fn round(&self, server: &Server, settle: impl FnOnce() -> Result) -> Result<Round> {
        self.sql("SELECT pg_stat_statements_reset()");
        let mut wrk = Command::new(locate::wrk()?);
        wrk.args(["--threads=1", "--connections=32", "--timeout=30s"])
            .arg(format!("--duration={}s", self.seconds))
            .args(["--script", SCRIPT, &server.url, "--"])
            .args([self.orgs.to_string(), server.next_round().to_string()]);
        let output = machine::output(&mut wrk)?;
        let wrk: Summary = serde_json::from_str(output.lines().last().unwrap_or_default())?;
        let counts = self.bench.block_on(server.take_counts());
        settle()?;
        verify(wrk.errors == 0, format!("no request fails:\n{output}"))?;
        let served = counts.requests as f64 >= wrk.requests;
        verify(served, "the server saw every request")?;
        Ok(Round {
            wrk,
            counts,
            queries: self.statements("%")?,
            loads: self.statements("%FROM members JOIN users%")?,
        })
    }

    /// How many statements like `pattern` the contenders' databases have run in this round.
    fn statements(&self, pattern: &str) -> Result<f64> {
        let count = self.sql(&format!(
            "SELECT COALESCE(SUM(calls), 0) FROM pg_stat_statements WHERE query LIKE '{pattern}'
             AND dbid <> (SELECT oid FROM pg_database WHERE datname = current_database())"
        ));
        Ok(count.parse()?)
    }
}
