//! Monotonic time as a plain number, so that it fits an atomic. It follows tokio's paused clock.

use std::ops::{Add, Sub};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::Instant;

/// Nanoseconds on one [`Clock`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub u64);

impl Time {
    pub const START: Self = Self(0);
    pub const NEVER: Self = Self(u64::MAX);

    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

#[inline]
fn nanos(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}

impl Add<Duration> for Time {
    type Output = Self;
    #[inline]
    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(nanos(duration)))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;
    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(nanos(duration)))
    }
}

/// By default it is [`Time::START`].
#[derive(Debug, Default)]
pub(crate) struct AtomicTime(AtomicU64);

impl AtomicTime {
    pub fn new(time: Time) -> Self {
        Self(AtomicU64::new(time.0))
    }

    #[inline]
    pub fn get(&self) -> Time {
        Time(self.0.load(SeqCst))
    }

    pub fn replace(&self, time: Time) -> Time {
        Time(self.0.swap(time.0, SeqCst))
    }

    pub fn raise(&self, time: Time) {
        self.0.fetch_max(time.0, SeqCst);
    }

    /// If `now` has reached this time, moves it to `next`. Of concurrent callers, one gets `true`.
    pub fn claim(&self, now: Time, next: Time) -> bool {
        let due = |time| (time <= now.0).then_some(next.0);
        self.0.fetch_update(SeqCst, SeqCst, due).is_ok()
    }

    /// Takes the next turn, which is this time or `now`, and puts the one after it `gap` later.
    pub fn reserve(&self, now: Time, gap: Duration) -> Time {
        let turn = |time| Time(time).max(now);
        let taken = self
            .0
            .fetch_update(SeqCst, SeqCst, |time| Some((turn(time) + gap).0));
        turn(taken.unwrap_or_else(|time| time))
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Clock {
    start: Instant,
}

impl Clock {
    pub fn new() -> Self {
        let start = Instant::now();
        Self { start }
    }

    #[inline]
    pub fn now(&self) -> Time {
        self.at(Instant::now())
    }

    #[inline]
    pub fn at(&self, instant: Instant) -> Time {
        Time::START + instant.saturating_duration_since(self.start)
    }
}

/// Lets a loop run while the cache is in use, and set no timer while it is not.
#[derive(Default)]
pub(crate) struct Activity {
    marked: AtomicBool,
    wake: Notify,
}

impl Activity {
    /// Nearly always it only reads a flag.
    #[inline]
    pub fn mark(&self) {
        if !self.marked.load(Relaxed) && !self.marked.swap(true, SeqCst) {
            self.wake.notify_one();
        }
    }

    /// Whether it has been marked since the last call.
    pub fn take(&self) -> bool {
        self.marked.swap(false, SeqCst)
    }

    pub async fn wait(&self) {
        while !self.marked.load(SeqCst) {
            self.wake.notified().await;
        }
    }
}

/// Wakes a sweeper when something has expired, and lets it sleep while nothing has.
#[derive(Debug)]
pub(crate) struct ExpiryTimer {
    due: AtomicTime,
    moved: Notify,
}

impl ExpiryTimer {
    /// A sweep visits every entry, so expiries are gathered for this long.
    const GATHER: Duration = Duration::from_secs(2);

    pub fn new() -> Self {
        let (due, moved) = (AtomicTime::new(Time::NEVER), Notify::new());
        Self { due, moved }
    }

    pub fn set(&self, time: Time) {
        if self.due.0.fetch_min(time.0, SeqCst) > time.0 {
            self.moved.notify_one();
        }
    }

    /// Whether a sweep at `now` keeps what lasts until `end`. If so, the timer is set for it.
    pub fn keeps(&self, now: Time, end: Time) -> bool {
        if now < end {
            self.set(end);
        }
        now < end
    }

    /// Waits for the earliest time set, and forgets all: the sweeper sets again what it keeps.
    pub async fn wait(&self, clock: &Clock) {
        loop {
            let due = self.due.get();
            tokio::select! {
                () = self.moved.notified() => {}
                () = tokio::time::sleep(due.since(clock.now())), if due != Time::NEVER => break,
            }
        }
        tokio::time::sleep(Self::GATHER).await;
        self.due.replace(Time::NEVER);
    }
}
