//! Local hits.
//!
//! A task reads the entries in a shuffled order, takes a field of each value and drops it, and
//! yields every 1,000 reads. A round outlasts `local_ttl`, so our time includes the heartbeat
//! and any read that waited for Redis. Every turn starts with an untimed read of all entries.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use cache_harness::Redis;

use super::allocations;
use super::hit_loop::{self, Probes, Round, probes};
use crate::bench::{Bench, Group};
use crate::cache::{OrgId, ShopId, SiteId, events};
use crate::data::Numbered;
use crate::report::{self, Target, Unit};
use crate::rounds::{Contender, OURS, alternate, select};
use crate::source::{Source, read_all};
use crate::tables::{FLOOR, Id, MOKA, MULTI_TIER, Peers, QUICK_CACHE, Table};
use crate::{Result, verify};

pub const ONE_THREAD: Group = Group {
    name: "hit",
    about: "The time of a local hit, on one thread",
    run: one_thread,
};

pub const TWO_THREADS: Group = Group {
    name: "threads",
    about: "The time of a local hit on each of two threads that read at once",
    run: two_threads,
};

#[derive(Clone, Copy)]
struct Case {
    entries: u64,
    threads: u64,
    /// Whether another task emits 1,000 events a second for other tenants, during all turns.
    emitting: bool,
    rounds: usize,
    targets: &'static [(&'static str, Target)],
}

fn one_thread(bench: &Bench) -> Result {
    let mut case = Case {
        entries: bench.pick(1000, 20),
        threads: 1,
        emitting: false,
        rounds: bench.pick(7, 1),
        targets: &[(QUICK_CACHE, Target::AtMost(1.2))],
    };
    measure::<ShopId>(bench, "int ids", case)?;
    measure::<OrgId>(bench, "uuid ids", case)?;
    measure::<SiteId>(bench, "string ids", case)?;
    bench.counted(&allocations::ROLE)?;

    (case.targets, case.emitting) = (&[], true);
    measure::<ShopId>(bench, "int ids, beside emits", case)
}

fn two_threads(bench: &Bench) -> Result {
    let case = Case {
        entries: bench.pick(1000, 20),
        threads: 2,
        emitting: false,
        rounds: bench.pick(7, 1),
        targets: &[(QUICK_CACHE, Target::AtMost(0.8))],
    };
    measure::<ShopId>(bench, "int ids", case)?;
    measure::<OrgId>(bench, "uuid ids", case)?;
    measure::<SiteId>(bench, "string ids", case)?;
    measure::<ShopId>(bench, "int id", Case { entries: 1, ..case })
}

fn measure<I: Id>(bench: &Bench, ids: &str, case: Case) -> Result {
    let (redis, source) = (Redis::start(), Source::default());
    let cache = bench.cache(&redis.url(), &source)?;
    let read_all = || bench.block_on(read_all::<I::Key>(&cache, (0..case.entries).map(I::of)));
    read_all()?;
    let peers = bench.block_on(Peers::<I>::holding(case.entries, &redis.url()))?;
    let orders = (0..case.threads).map(|seed| probes::<I>(case.entries, seed));
    let orders: Vec<_> = orders.collect();

    let stop = Arc::new(AtomicBool::new(false));
    let emits = emit_until(cache.clone(), case.entries, Arc::clone(&stop));
    let emits = case.emitting.then(|| bench.spawn(emits));
    let ours = Contender::new(OURS, || {
        read_all()?;
        hit_loop::round(bench, &cache, &orders, bench.millis(200, 1))
    });
    let contenders = vec![
        ours,
        peer(bench, FLOOR, &peers.floor, &orders),
        peer(bench, QUICK_CACHE, &peers.quick, &orders),
        peer(bench, MOKA, &peers.moka, &orders),
        peer(bench, MULTI_TIER, &peers.multi_tier, &orders),
    ];
    let all = alternate(case.rounds, contenders)?;
    stop.store(true, Relaxed);
    verify(source.loads() == case.entries, "each entry is loaded once")?;

    let work = match case.entries {
        1 => format!("1 shared entry, {ids}"),
        entries => format!("{entries} entries, {ids}"),
    };
    let times = select(&all, |round| round.seconds);
    report::compare(&work, Unit::Seconds, &times, case.targets);
    let waits = &select(&all, |round| round.waits)[0].rounds;
    report::figure(&work, "our reads that waited", Unit::Share, waits, None);
    if let Some(emits) = emits {
        let rate = bench.block_on(emits)??;
        report::figure(&work, "emits", Unit::PerSecond, &[rate], None);
    }
    bench.close(cache)
}

/// A peer has no heartbeat to cover, so a shorter turn will do.
pub fn peer<'a, I: Id>(
    bench: &'a Bench,
    name: &'static str,
    table: &'a impl Table<I>,
    orders: &'a [Probes<I>],
) -> Contender<'a, Round> {
    Contender::new(name, move || {
        bench.block_on(hit_loop::pass(table, &orders[0]))?;
        hit_loop::round(bench, table, orders, bench.millis(100, 1))
    })
}

/// Emits each millisecond for another tenant, from `first` on, and gives the rate that it kept.
async fn emit_until(cache: crate::cache::Cache, first: u64, stop: Arc<AtomicBool>) -> Result<f64> {
    let mut ticks = tokio::time::interval(Duration::from_millis(1));
    let (mut emits, start) = (0, Instant::now());
    loop {
        ticks.tick().await;
        let shop = ShopId::of(first + emits);
        let receipt = cache.emit(events::ShopChanged { shop }).await?;
        verify(!receipt.is_deferred(), "Redis takes each emit")?;
        emits += 1;
        if stop.load(Relaxed) {
            return Ok(emits as f64 / start.elapsed().as_secs_f64());
        }
    }
}
