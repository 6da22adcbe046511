//! What processes cost one Redis, in all and for each unit of work.
//!
//! Real processes do one kind of work at a time, at a fixed pace. Commands, which include those that
//! scripts run, and CPU time come from `INFO`; a unit cost is what the work adds to an idle fleet.
//! Redis wakes for nearly every request at this pace, so its CPU per unit is an upper bound for a
//! busier one. Notices are counted by a proxy, with a fleet of their own. The idle rows include the
//! few commands that read the figures.

use std::time::Instant;

use cache_harness::{Links, Proxy, Redis, eventually};

use super::fleet::{self, Fleet, HEAT, Work};
use crate::bench::{Bench, Group};
use crate::report::{self, Unit};
use crate::rounds::{Contender, alternate, median};
use crate::{Result, wire};

pub const GROUP: Group = Group {
    name: "scale",
    about: "What 1, 16 and 64 processes cost Redis",
    run,
};

/// What Redis has done, in `seconds`.
#[derive(Clone, Copy)]
struct Usage {
    seconds: f64,
    commands: f64,
    cpu: f64,
}

/// A figure of [`Usage`], and its row.
struct Meter {
    name: &'static str,
    unit: Unit,
    read: fn(&Usage) -> f64,
}

const COMMANDS: Meter = Meter {
    name: "commands",
    unit: Unit::Count,
    read: |usage| usage.commands,
};

const CPU: Meter = Meter {
    name: "Redis's CPU",
    unit: Unit::Seconds,
    read: |usage| usage.cpu,
};

fn run(bench: &Bench) -> Result {
    let [least, middle, most] = bench.pick([1, 16, 64], [1, 2, 3]);
    let alone = measure(bench, least)?;
    measure(bench, middle)?;
    let together = measure(bench, most)?;

    let per_subscriber = (together - alone) / (most - least) as f64;
    let work = format!("from {least} to {most} processes");
    for (of, cpu) in [
        ("Redis's CPU per emit per subscriber", per_subscriber),
        ("Redis's CPU per emit besides", alone - per_subscriber),
    ] {
        report::figure(&work, of, Unit::Seconds, &[cpu], None);
    }
    for (listens, how) in [(true, "listening"), (false, "not listening")] {
        for processes in bench.pick([4, 64], [2, 3]) {
            let work = format!("{processes} processes, of which two hold the entry");
            let (of, cpu) = (
                format!("Redis's CPU per emit, {how}"),
                held_emit(bench, processes, listens)?,
            );
            report::figure(&work, &of, Unit::Seconds, &cpu, None);
        }
    }
    Ok(())
}

/// Each round's CPU time for an emit, beyond that of the same fleet when it is idle.
fn held_emit(bench: &Bench, processes: u64, listens: bool) -> Result<Vec<f64>> {
    let (redis, emits) = (Redis::start(), bench.pick(1000, 2));
    let fleet = Fleet::listening(bench, &redis.url(), processes, listens)?;
    let (length, solo) = (bench.millis(1000, 10), true);
    let idle = Work {
        length,
        solo,
        ..Work::default()
    };
    let round = |_| {
        fleet.hold_emitted(emits)?;
        let (idle, busy) = (
            usage(&redis, &fleet, idle)?,
            usage(&redis, &fleet, Work { emits, ..idle })?,
        );
        Ok((busy.cpu - idle.cpu / idle.seconds * busy.seconds) / emits as f64)
    };
    (0..bench.pick(3, 1)).map(round).collect()
}

/// Gives Redis's CPU time for an emit from one process, which all of them hear.
fn measure(bench: &Bench, processes: u64) -> Result<f64> {
    let (rounds, length) = (bench.pick(3, 1), bench.millis(1000, 10));
    let [hot, redis_hits, misses, emits] = bench.pick([100, 100, 25, 5], [5, 2, 2, 2]);
    let redis = Redis::start();
    fleet::stock(bench, &redis.url(), redis_hits * rounds as u64)?;
    let fleet = Fleet::start(bench, &redis.url(), processes)?;
    let idle = Work {
        length,
        ..Work::default()
    };
    let hot_seconds = hot as f64 * length.as_secs_f64();
    // One sender at one pace, so that only the number of subscribers differs between fleets.
    let solo = Work {
        emits: bench.pick(1000, 2),
        solo: true,
        ..idle
    };
    // With how many units of it there are for each process.
    let kinds = [
        ("idle", idle, 0.0),
        ("mixed", Work { hot, emits, ..idle }, 0.0),
        ("hot entry per second", Work { hot, ..idle }, hot_seconds),
        (
            "1 KB Redis hit",
            Work { redis_hits, ..idle },
            redis_hits as f64,
        ),
        ("1 KB miss", Work { misses, ..idle }, misses as f64),
        ("emit", Work { emits, ..idle }, emits as f64),
        (
            "emit from one process",
            solo,
            solo.emits as f64 / processes as f64,
        ),
    ];
    let (redis, fleet) = (&redis, &fleet);
    let contender = |(name, work, _)| Contender::new(name, move || usage(redis, fleet, work));
    let all = alternate(rounds, kinds.map(contender).into())?;

    let per_second = emits as f64 / length.as_secs_f64();
    let mixed = format!(
        "{processes} × ({hot} hot entries read {HEAT} times a second, {per_second} emits a second)"
    );
    for (work, series) in [(&format!("{processes} × idle"), &all[0]), (&mixed, &all[1])] {
        for Meter { name, unit, read } in [COMMANDS, CPU] {
            let rate = |usage: &Usage| read(usage) / usage.seconds / processes as f64;
            let rates: Vec<f64> = series.rounds.iter().map(rate).collect();
            let of = format!("{name} per process per second");
            report::figure(work, &of, unit, &rates, None);
        }
    }
    let notice = notice_bytes(bench, processes, Work { emits, ..idle })?;
    let (of, heard) = (
        "notices per process per second",
        per_second * processes as f64,
    );
    report::figure(&mixed, of, Unit::Bytes, &[notice * heard], None);

    let work = format!("{processes} × one kind of work");
    let costs = |meter: &Meter, kind: usize| -> Vec<f64> {
        let rate = |usage: &Usage| (meter.read)(usage) / usage.seconds;
        let idle = median(&all[0].rounds.iter().map(rate).collect::<Vec<_>>());
        let units = kinds[kind].2 * processes as f64;
        let cost = |usage: &Usage| ((meter.read)(usage) - idle * usage.seconds) / units;
        all[kind].rounds.iter().map(cost).collect()
    };
    for (kind, series) in all.iter().enumerate().skip(2) {
        for meter in [COMMANDS, CPU] {
            let of = format!("{} per {}", meter.name, series.name);
            report::figure(&work, &of, meter.unit, &costs(&meter, kind), None);
        }
    }
    let of = "notice per emit per subscriber";
    report::figure(&work, of, Unit::Bytes, &[notice], None);
    Ok(median(&costs(&CPU, kinds.len() - 1)))
}

fn usage(redis: &Redis, fleet: &Fleet, work: Work) -> Result<Usage> {
    let cpu =
        || Result::Ok(wire::info(redis, "used_cpu_sys")? + wire::info(redis, "used_cpu_user")?);
    let commands = || wire::info(redis, "total_commands_processed");
    // The first time may have to load them, which takes long enough for some to lapse.
    fleet.warm(work.hot)?;
    fleet.warm(work.hot)?;
    let (before, start) = ((commands()?, cpu()?), Instant::now());
    fleet.work(work)?;
    Ok(Usage {
        seconds: start.elapsed().as_secs_f64(),
        cpu: cpu()? - before.1,
        commands: commands()? - before.0,
    })
}

/// What one subscriber receives for one emit.
fn notice_bytes(bench: &Bench, processes: u64, work: Work) -> Result<f64> {
    let redis = Redis::start();
    let proxy = Proxy::start(&redis);
    proxy.record_counts_only();
    let fleet = Fleet::start(bench, &proxy.url(), processes)?;
    let listening = || redis.command_count("subscribe") >= processes;
    eventually("every process to subscribe", listening);
    proxy.reset_traffic();
    fleet.work(work)?;
    let expected = work.emits * processes * processes;
    let heard = || proxy.traffic(Links::Subscriptions);
    eventually("every process to hear every emit", || {
        heard().messages >= expected
    });
    Ok(heard().reply_bytes as f64 / expected as f64)
}
