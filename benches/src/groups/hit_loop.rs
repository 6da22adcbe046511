//! The timed loop of local hits, which is the same for every contender.

use std::future::poll_fn;
use std::hint::black_box;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use crate::bench::Bench;
use crate::data::shuffled;
use crate::rounds::each;
use crate::tables::{Id, Probe, Table};
use crate::{Result, verify};

/// Reads between two yields to the runtime.
pub const PASS: u64 = 1000;

/// The order in which one task reads, over and over.
pub type Probes<I> = Arc<[Probe<I>]>;

pub struct Round {
    /// For one read in one task.
    pub seconds: f64,
    /// How often a task was suspended, other than by its own yields, for each read.
    pub waits: f64,
}

pub fn probes<I: Id>(entries: u64, seed: u64) -> Probes<I> {
    let order = shuffled(entries, seed).into_iter().cycle();
    let length = entries.next_multiple_of(PASS) as usize;
    order.take(length).map(Probe::new).collect()
}

/// Reads for `length` in one task for each of `orders`, each on a thread of its own.
pub fn round<I: Id>(
    bench: &Bench,
    table: &impl Table<I>,
    orders: &[Probes<I>],
    length: Duration,
) -> Result<Round> {
    let absent = Arc::new(AtomicUsize::new(orders.len()));
    let tasks = bench.tasks(orders.iter().map(|probes| {
        let (table, probes, absent) = (table.clone(), Arc::clone(probes), Arc::clone(&absent));
        async move {
            meet(&absent)?;
            let mut reading = pin!(read_for(&table, &probes, length));
            let (mut polls, start) = (0, Instant::now());
            let counted = poll_fn(|cx| {
                polls += 1;
                reading.as_mut().poll(cx)
            });
            let passes = counted.await?;
            Ok((start.elapsed(), passes * PASS, polls - 1 - passes))
        }
    }))?;
    let reads: u64 = tasks.iter().map(|(_, reads, _)| reads).sum();
    Ok(Round {
        seconds: each(tasks.iter().map(|(time, ..)| time).sum(), reads),
        waits: tasks.iter().map(|(.., waits)| waits).sum::<u64>() as f64 / reads as f64,
    })
}

/// Holds its thread until all tasks have one.
fn meet(absent: &AtomicUsize) -> Result {
    let start = Instant::now();
    absent.fetch_sub(1, SeqCst);
    while absent.load(SeqCst) > 0 {
        let in_time = start.elapsed() < cache_harness::DEADLINE;
        verify(in_time, "each task gets a thread")?;
        std::thread::yield_now();
    }
    Ok(())
}

/// Gives the number of passes.
async fn read_for<I>(table: &impl Table<I>, probes: &[Probe<I>], length: Duration) -> Result<u64> {
    let (mut passes, start) = (0, Instant::now());
    for probes in probes.chunks(PASS as usize).cycle() {
        pass(table, probes).await?;
        tokio::task::yield_now().await;
        passes += 1;
        if start.elapsed() >= length {
            break;
        }
    }
    Ok(passes)
}

pub async fn pass<I>(table: &impl Table<I>, probes: &[Probe<I>]) -> Result {
    let mut right = true;
    for probe in probes {
        right &= table.number(black_box(probe)).await == Some(probe.number);
    }
    verify(right, "every read gives its entry's value")
}
