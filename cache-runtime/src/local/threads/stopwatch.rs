//! Short spans of time for local hits, which cannot afford the system's clock.
//!
//! It reads the processor's own counter where that is steady. Unlike a clock that a thread or the
//! kernel's tick keeps, that cannot stall while the reader runs.

use std::time::Duration;

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::time::Instant;

const SAMPLE: u64 = 1 << 32;

pub(crate) enum Stopwatch {
    Counter {
        clock: quanta::Clock,
        ticks_per_nano: f64,
    },
    /// Follows tokio's clock, which a test may pause.
    Runtime(Instant),
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Reading(u64);

#[derive(Debug, Clone, Copy)]
pub(crate) struct Window {
    start: u64,
    ticks: u64,
}

impl Window {
    /// A counter that has started over, as after a suspend, is not taken for an early one.
    #[inline(always)]
    pub fn contains(self, now: Reading) -> bool {
        now.0.wrapping_sub(self.start) < self.ticks
    }
}

impl Stopwatch {
    /// The first counter in a process takes some milliseconds to measure its rate, so there is none
    /// unless reads are expected. Nor is there where a test may pause the clock.
    pub fn new(expects_reads: bool) -> Self {
        match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
            Ok(RuntimeFlavor::MultiThread) if expects_reads => Self::counter(),
            _ => Self::runtime(),
        }
    }

    fn counter() -> Self {
        let clock = quanta::Clock::new();
        let ticks_per_nano = SAMPLE as f64 / clock.delta_as_nanos(0, SAMPLE).max(1) as f64;
        Self::Counter {
            clock,
            ticks_per_nano,
        }
    }

    fn runtime() -> Self {
        Self::Runtime(Instant::now())
    }

    #[inline(always)]
    pub fn read(&self) -> Reading {
        match self {
            Self::Counter { clock, .. } => Reading(clock.raw()),
            Self::Runtime(start) => since(start),
        }
    }

    pub fn window(&self, start: Reading, length: Duration) -> Window {
        let ticks_per_nano = match self {
            Self::Counter { ticks_per_nano, .. } => *ticks_per_nano,
            Self::Runtime(_) => 1.0,
        };
        Window {
            start: start.0,
            ticks: (length.as_secs_f64() * 1e9 * ticks_per_nano) as u64,
        }
    }
}

#[inline(never)]
fn since(start: &Instant) -> Reading {
    Reading(start.elapsed().as_nanos() as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_holds_no_reading_from_before_it_or_after_it() {
        let window = Stopwatch::runtime().window(Reading(1000), Duration::from_nanos(10));
        let inside = |now| window.contains(Reading(now));
        assert!(inside(1000) && inside(1008));
        assert!(!inside(0) && !inside(999) && !inside(1010) && !inside(u64::MAX));
    }

    #[test]
    fn the_counter_runs_on_while_no_other_thread_does() {
        let (stopwatch, length) = (Stopwatch::counter(), Duration::from_millis(20));
        let start = stopwatch.read();
        // A hit is reused for half of the time that is left, so this is the error that it can bear.
        std::thread::sleep(2 * length);
        assert!(!stopwatch.window(start, length).contains(stopwatch.read()));
        assert!(
            stopwatch
                .window(start, 100_000 * length)
                .contains(stopwatch.read())
        );
    }
}
