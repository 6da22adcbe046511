//! The long tail: very many entries that are all held, and each seldom read.
//!
//! One task reads them in a shuffled order, as in [`hit`](super::hit); a tenant has 100. During all
//! turns another process misses and emits 1,000 times a second, on other entries of the same
//! tenants. The share of local reads comes from `stats()`. Redis's commands are counted in a turn
//! without that process. A million entries fit neither the default local tier nor Redis's default
//! tracking table, so that case raises the first, and is run with and without raising the second.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use cache_harness::{Links, Proxy, Redis};

use super::fleet::{Fleet, Work};
use super::hit::peer;
use super::hit_loop::{self, Probes, probes};
use crate::bench::{Bench, Group};
use crate::cache::{Cache, keys};
use crate::data::{Numbered, PER_TENANT, Seat};
use crate::report::{self, Target, Unit};
use crate::rounds::{Contender, OURS, alternate, select};
use crate::source::{Source, read_all};
use crate::tables::{CACHE_AIO, MOKA, Peers, QUICK_CACHE};
use crate::{Result, verify, wire};

pub const GROUP: Group = Group {
    name: "tail",
    about: "Reads of very many held entries, beside a process that misses and emits",
    run,
};

const NEARLY_ALL: Option<Target> = Some(Target::AtLeast(0.999));

fn run(bench: &Bench) -> Result {
    let mut tail = Tail::new(bench, bench.pick(100_000, 200), None)?;
    tail.beside_peers()?;
    tail.commands()?;
    tail.close()?;

    tail = Tail::new(bench, bench.pick(1_000_000, 300), Some(1 << 30))?;
    tail.share_of_local("")?;
    tail.commands()?;
    tail.limit_table(bench.pick("1000000", "300"));
    tail.share_of_local(", and Redis's default tracking table")?;
    tail.close()?;

    tail = Tail::new(bench, bench.pick(100_000, 200), None)?;
    tail.move_away(Duration::from_millis(30))?;
    tail.share_of_local(", with Redis 30 ms away")?;
    tail.close()
}

struct Tail<'a> {
    bench: &'a Bench,
    entries: u64,
    order: [Probes<Seat>; 1],
    source: Source,
    cache: Cache,
    /// Only a cache that has been moved away has one.
    proxy: Option<Proxy>,
    redis: Redis,
}

impl<'a> Tail<'a> {
    fn new(bench: &'a Bench, entries: u64, capacity: Option<u64>) -> Result<Self> {
        let (redis, source) = (Redis::start(), Source::default());
        let mut builder = bench.builder(&redis.url(), &source);
        if let Some(capacity) = capacity {
            builder = builder.local_capacity(capacity);
        }
        let tail = Self {
            bench,
            entries,
            order: [probes(entries, 0)],
            cache: bench.block_on(builder.build())?,
            source,
            proxy: None,
            redis,
        };
        if capacity.is_some() {
            tail.limit_table("2000000");
        }
        tail.hold_all()?;
        Ok(tail)
    }

    fn limit_table(&self, keys: &str) {
        (self.redis).run(&["CONFIG", "SET", "tracking-table-max-keys", keys]);
    }

    /// The second pass has each guard tracked whose first push came with another's.
    fn hold_all(&self) -> Result {
        let all = || read_all::<keys::Seat>(&self.cache, (0..self.entries).map(Seat::of));
        self.bench.block_on(all())?;
        self.bench.block_on(all())
    }

    fn move_away(&mut self, round_trip: Duration) -> Result {
        let proxy = Proxy::start(&self.redis);
        proxy.record_counts_only();
        let distant = self.bench.cache(&proxy.url(), &self.source)?;
        self.bench
            .close(std::mem::replace(&mut self.cache, distant))?;
        self.hold_all()?;
        proxy.delay(Links::All, round_trip / 2);
        self.proxy = Some(proxy);
        Ok(())
    }

    fn turn(&self) -> Result<hit_loop::Round> {
        let length = self.bench.millis(2000, 1);
        hit_loop::round(self.bench, &self.cache, &self.order, length)
    }

    fn beside_peers(&self) -> Result {
        let (bench, url) = (self.bench, self.redis.url());
        let peers = bench.block_on(Peers::<Seat>::holding(self.entries, &url))?;
        let contenders = vec![
            Contender::new(OURS, || self.turn()),
            peer(bench, QUICK_CACHE, &peers.quick, &self.order),
            peer(bench, MOKA, &peers.moka, &self.order),
            peer(bench, CACHE_AIO, &peers.cache_aio, &self.order),
        ];
        self.beside_neighbour("", || {
            let all = alternate(bench.pick(5, 1), contenders)?;
            let targets = [MOKA, CACHE_AIO].map(|peer| (peer, Target::AtMost(1.0)));
            let times = select(&all, |round| round.seconds);
            report::compare(&self.work(""), Unit::Seconds, &times, &targets);
            Ok(())
        })
    }

    fn share_of_local(&self, setting: &str) -> Result {
        self.beside_neighbour(setting, || {
            let turns = (0..self.bench.pick(5, 1)).map(|_| Ok(self.turn()?.seconds));
            let times: Vec<f64> = turns.collect::<Result<_>>()?;
            report::figure(&self.work(setting), OURS, Unit::Seconds, &times, None);
            Ok(())
        })
    }

    /// Runs `measure`, and reports how many of our reads in it were local.
    fn beside_neighbour(&self, setting: &str, measure: impl FnOnce() -> Result) -> Result {
        let neighbour = Fleet::start(self.bench, &self.redis.url(), 1)?;
        let work = Work {
            length: self.bench.millis(250, 5),
            changes: self.bench.pick(250, 5),
            tenants: self.entries / PER_TENANT,
            ..Work::default()
        };
        let stop = AtomicBool::new(false);
        let change = || {
            let (mut changes, start) = (0, Instant::now());
            while changes == 0 || !stop.load(Relaxed) {
                neighbour.work(work)?;
                changes += work.changes;
            }
            Result::Ok(changes as f64 / start.elapsed().as_secs_f64())
        };
        let before = self.reads()?;
        let rate = thread::scope(|scope| {
            let changing = scope.spawn(change);
            let measured = measure();
            stop.store(true, Relaxed);
            measured.and(changing.join().map_err(|_| "the neighbour failed")?)
        })?;
        let ((local, all), work) = (self.reads()?, self.work(setting));
        let share = (local - before.0) as f64 / (all - before.1) as f64;
        report::figure(&work, "local reads", Unit::Share, &[share], NEARLY_ALL);
        let of = "the neighbour's misses and emits";
        report::figure(&work, of, Unit::PerSecond, &[rate], None);
        Ok(())
    }

    /// The local reads so far, and all.
    fn reads(&self) -> Result<(u64, u64)> {
        let stats = self.cache.stats();
        let key = stats.key("seat").ok_or("the schema has no `seat`")?;
        Ok((key.local_hits, key.local_hits + key.store_hits + key.misses))
    }

    fn commands(&self) -> Result {
        let count = || wire::info(&self.redis, "total_commands_processed");
        let (before, start) = (count()?, Instant::now());
        self.turn()?;
        let rate = [(count()? - before) / start.elapsed().as_secs_f64()];
        let (work, few) = (self.work(""), Some(Target::Under(100.0)));
        report::figure(&work, "our commands", Unit::PerSecond, &rate, few);
        Ok(())
    }

    fn work(&self, setting: &str) -> String {
        format!("{} entries{setting}", self.entries)
    }

    fn close(self) -> Result {
        let once = self.source.loads() == self.entries;
        verify(once, "each entry is loaded once")?;
        self.bench.close(self.cache)
    }
}
