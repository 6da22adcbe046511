//! Keeps a recurring query to a share of the database's time.

use std::time::Duration;

use tokio::time::Instant;

/// However slow a query gets, it still runs this often.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

/// Says when a query may run again, by how long it has been taking.
pub(crate) struct Pace {
    least: Duration,
    /// The pause, as a multiple of the query's duration.
    factor: u32,
    /// The shortest counts, so that one wait for a lock or a core slows nothing down.
    durations: [Duration; 3],
    next: Instant,
}

impl Pace {
    pub fn new(least: Duration, factor: u32) -> Self {
        Self {
            least,
            factor,
            durations: Default::default(),
            next: Instant::now(),
        }
    }

    pub fn is_due(&self) -> bool {
        self.next <= Instant::now()
    }

    pub fn next(&self) -> Instant {
        self.next
    }

    /// Takes in a run that began at `start` and has just ended.
    pub fn ran(&mut self, start: Instant) {
        self.durations.rotate_right(1);
        self.durations[0] = start.elapsed();
        self.next = start + self.pause();
    }

    /// From the start of one run to that of the next.
    pub fn pause(&self) -> Duration {
        let shortest = self.durations.into_iter().min().unwrap_or_default();
        let pause = shortest.saturating_mul(self.factor);
        pause.clamp(self.least, LONGEST_PAUSE)
    }
}
