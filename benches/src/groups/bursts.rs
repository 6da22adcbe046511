//! Bursts that start all at once, and ten times as much, on default settings.
//!
//! Each runs in a process of its own, whose peak resident memory is the figure. It fails unless every
//! read is answered and every emit and value reaches Redis, which an open breaker would prevent. The
//! values go through a proxy that carries 100 MB a second. A small burst is short enough for the
//! machine's noise to decide its time, so it runs twice before the large one and twice after it.

use std::time::Instant;

use cache_harness::{Proxy, Redis};

use crate::bench::{Bench, Group, Role};
use crate::cache::{Cache, ItemId, OrgId, events, keys};
use crate::data::{Numbered, Seat};
use crate::report::{self, Target, Unit};
use crate::source::Source;
use crate::{Result, verify, wire};

pub const GROUP: Group = Group {
    name: "bursts",
    about: "Cold reads, emits and large values all at once, and ten times as many",
    run,
};

pub const ROLE: Role = Role {
    name: "burst",
    run: burst,
};

const READS: &str = "cold reads";
const EMITS: &str = "emits";
const VALUES: &str = "values of 5 MB";

fn run(bench: &Bench) -> Result {
    let (many, few) = (bench.pick(100_000, 20), bench.pick(40, 1));
    for (kind, count) in [(READS, many), (EMITS, many), (VALUES, few)] {
        let small = || {
            let rounds = (0..bench.pick(2, 1)).map(|_| measure(bench, kind, count));
            rounds.collect::<Result<Vec<_>>>()
        };
        let (before, large) = (small()?, measure(bench, kind, 10 * count)?);
        let small = [before, small()?].concat();
        let figures = [("time", Unit::Seconds), ("peak memory", Unit::Bytes)];
        for (at, (of, unit)) in figures.into_iter().enumerate() {
            let small = Vec::from_iter(small.iter().map(|round| round[at]));
            report::figure(&format!("{count} {kind}"), of, unit, &small, None);
            let work = format!("{} {kind}", 10 * count);
            report::figure(&work, of, unit, &[large[at]], None);
            let ratios = Vec::from_iter(small.iter().map(|small| large[at] / small));
            let (work, most) = (format!("ten times the {kind}"), Some(Target::AtMost(10.0)));
            report::figure(&work, of, Unit::Times, &ratios, most);
        }
    }
    Ok(())
}

/// The seconds and the bytes.
fn measure(bench: &Bench, kind: &str, count: u64) -> Result<[f64; 2]> {
    let redis = Redis::start();
    let proxy = Proxy::start(&redis);
    proxy.record_counts_only();
    proxy.throttle(100_000_000);
    let url = if kind == VALUES {
        proxy.url()
    } else {
        redis.url()
    };
    let arguments = [&url, kind, &count.to_string()];
    let output = bench.process(&ROLE)?.args(arguments).output()?;
    verify(
        output.status.success(),
        String::from_utf8_lossy(&output.stderr),
    )?;
    let is_all_stored = match kind {
        READS => redis.query::<u64>(&["DBSIZE"]) >= count,
        VALUES => wire::info(&redis, "used_memory")? >= count as f64 * value_bytes(bench) as f64,
        _ => true,
    };
    verify(is_all_stored, "every value is stored")?;
    Ok(serde_json::from_slice(&output.stdout)?)
}

fn value_bytes(bench: &Bench) -> usize {
    bench.pick(5_000_000, 5000)
}

fn burst(bench: &Bench, arguments: &[String]) -> Result {
    let [url, kind, count] = arguments else {
        return Err("a burst needs Redis's URL, its kind and its size".into());
    };
    let kind = [READS, EMITS, VALUES].into_iter().find(|it| it == kind);
    let (kind, count) = (kind.ok_or("unknown kind of burst")?, count.parse()?);
    let cache = bench.cache(url, &Source::sized(value_bytes(bench)))?;
    let start = Instant::now();
    bench.tasks((0..count).map(|number| act(cache.clone(), kind, number)))?;
    let seconds = start.elapsed().as_secs_f64();
    bench.close(cache)?;

    let status = std::fs::read_to_string("/proc/self/status")?;
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    let kilobytes: f64 = peak
        .ok_or("the system gives no peak memory")?
        .trim()
        .parse()?;
    println!("{:?}", [seconds, kilobytes * 1024.0]);
    Ok(())
}

async fn act(cache: Cache, kind: &str, number: u64) -> Result {
    let (shop, item) = Seat::of(number);
    match kind {
        READS => drop(cache.get::<keys::Seat>(&(shop, item)).await?),
        EMITS => {
            let receipt = cache.emit(events::SeatChanged { shop, item }).await?;
            verify(!receipt.is_deferred(), "Redis takes each emit")?;
        }
        _ => drop(cache.blob(&OrgId::of(0), &ItemId::of(number)).await?),
    }
    Ok(())
}
