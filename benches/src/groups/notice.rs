//! From the call of `emit` until a second process has stopped serving the value.
//!
//! That process holds a copy that only a notice can end. It subscribes, and notes the time once the
//! event has come and `peek` finds the copy gone, so the figure is an upper bound. Polling for the
//! very moment would take a core from Redis. Both processes read the same host's clock.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cache_harness::{Child, Redis};
use cache_runtime::Notification;

use crate::bench::{Bench, Group, Role};
use crate::cache::{OrgId, events};
use crate::data::Numbered;
use crate::report::{self, Target, Unit};
use crate::rounds::quantile;
use crate::source::Source;
use crate::{Result, verify};

pub const GROUP: Group = Group {
    name: "notice",
    about: "The time from an emit until another process stops serving the value",
    run,
};

pub const ROLE: Role = Role {
    name: "holder",
    run: hold,
};

fn run(bench: &Bench) -> Result {
    let (redis, emits) = (Redis::start(), bench.pick(1000, 3));
    // It lets every thread fall asleep, as between a service's writes.
    let pause = || Duration::from_millis(1);
    measure(bench, &redis.url(), emits, pause, Some(Target::Under(2e-3)))
}

/// Prints the median and the 99th percentile, which has `target`. A `pause` comes before each emit.
pub fn measure(
    bench: &Bench,
    url: &str,
    emits: u64,
    pause: fn() -> Duration,
    target: Option<Target>,
) -> Result {
    let cache = bench.cache(url, &Source::default())?;
    let holder = Child::spawn(bench.process(&ROLE)?.arg(url));
    let sample = |number: u64| {
        verify(holder.ask(&number.to_string()) == "held", "it holds a copy")?;
        std::thread::sleep(pause());
        let (cache, org) = (cache.clone(), OrgId::of(number));
        let emitted = bench.task(async move {
            let start = now()?;
            cache.emit(events::WatchedChanged { org }).await?;
            Ok(start)
        })?;
        let gone = Duration::from_nanos(holder.read_line().parse()?);
        Ok(gone.saturating_sub(emitted).as_secs_f64())
    };
    let round = |_| (0..emits).map(sample).collect::<Result<Vec<f64>>>();
    let rounds: Vec<_> = (0..bench.pick(5, 1)).map(round).collect::<Result<_>>()?;

    let work = format!("{emits} emits a round");
    for (of, share, target) in [("p50", 0.5, None), ("p99", 0.99, target)] {
        let figures: Vec<f64> = rounds.iter().map(|round| quantile(round, share)).collect();
        report::figure(&work, of, Unit::Seconds, &figures, target);
    }
    bench.close(cache)
}

/// Holds each entry that it is given, and prints when it stopped serving it.
fn hold(bench: &Bench, arguments: &[String]) -> Result {
    let url = arguments.first().ok_or("the holder needs a server's URL")?;
    let cache = bench.cache(url, &Source::default())?;
    for line in std::io::stdin().lines() {
        let (cache, org) = (cache.clone(), OrgId::of(line?.parse()?));
        let gone = bench.task(async move {
            let mut events = cache.subscribe();
            // The start of the cache's own subscription puts earlier copies in doubt.
            while cache.watched(&org).peek().is_none() {
                cache.watched(&org).await?;
            }
            println!("held");
            let heard = matches!(events.recv().await, Some(Notification::Event(_)));
            verify(heard, "no notice is lost")?;
            verify(cache.watched(&org).peek().is_none(), "the copy is gone")?;
            now()
        })?;
        println!("{}", gone.as_nanos());
    }
    bench.close(cache)
}

fn now() -> Result<Duration> {
    Ok(SystemTime::now().duration_since(UNIX_EPOCH)?)
}
