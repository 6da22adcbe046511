//! What a check found.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use crate::{FaultKind, Key, Outcome, Process, Read};

/// How many violations of each kind are described.
const EXAMPLES: u64 = 4;

/// A way to break a promise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Breach {
    /// A process read a value from before its own emit.
    OwnWrite,
    /// A `.fresh()` read got a value from before an applied emit.
    Fresh,
    /// A value was older than `local_ttl` allows, or `outage_ttl` in an outage.
    Bound,
    /// A process that could reach Redis read a value from before a settled emit.
    Settled,
    /// Something failed or panicked, and no provider had failed on purpose.
    Failed,
    /// A read did not end.
    Hung,
    /// A value belonged to another entry, or a token to another tenant.
    WrongEntry,
    /// A one-time token gave its value again.
    TokenReused,
}

/// Why a read may get a value from before another process's emit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Excuse {
    /// The emit was deferred and not yet applied.
    Deferred,
    /// `local_ttl` had not passed.
    LocalTtl,
    /// `outage_ttl` had not passed, with the reader's breaker open during a fault.
    Outage,
    /// The same, up to a second after the fault.
    OutageEnding,
    /// The same with no fault, as when a busy machine makes Redis miss the timeout.
    OutageUnplanned,
    /// The emit was sent while there were two primaries, and the bound runs from the end of that.
    TwoPrimaries,
}

/// A broken promise.
#[derive(Clone, Debug)]
pub struct Violation {
    /// Which.
    pub breach: Breach,
    /// Who saw it.
    pub process: Process,
    /// The records that show it.
    pub evidence: String,
}

/// The figures of a run.
#[derive(Debug, Default)]
pub struct Report {
    /// The reads that were checked, by key.
    pub reads: BTreeMap<Key, u64>,
    /// Those that were `.fresh()`.
    pub fresh: u64,
    /// Those that the local tier answered without waiting.
    pub local: u64,
    /// Those that waited for their own process's provider.
    pub provider: u64,
    /// Those that waited for anything else: a check, a stored value or another process's load.
    pub store: u64,
    /// Those of the even workers and of the odd, which may be of two builds.
    pub halves: [u64; 2],
    /// Those of each half that gave a value which the other half had loaded.
    pub crossed: [u64; 2],
    /// Those that ended in a provider's planted failure.
    pub planted_failures: u64,
    /// Those made while the breaker was open.
    pub breaker_open: u64,
    /// The longest that one took.
    pub slowest: Duration,
    /// The stale reads that each excuse allowed, and how stale the worst was.
    pub excuses: BTreeMap<Excuse, (u64, Duration)>,
    /// Emits that returned.
    pub emits: u64,
    /// Those that were deferred.
    pub deferred: u64,
    /// Those of the deferred that were applied before their process was killed.
    pub applied_later: u64,
    /// Entries that providers were asked for.
    pub loads: u64,
    /// Answered attempts to use a one-time token.
    pub tokens_presented: u64,
    /// Those that gave a value.
    pub tokens_accepted: u64,
    /// Second uses while there were two primaries.
    pub tokens_used_on_both_sides: u64,
    /// Worker processes, restarted ones included.
    pub processes: usize,
    /// How often each fault happened.
    pub faults: BTreeMap<FaultKind, u64>,
    /// For how long, in all, two primaries were an excuse.
    pub split: Duration,
    /// How often each promise was broken.
    pub breaches: BTreeMap<Breach, u64>,
    /// The first few violations of each kind.
    pub examples: Vec<Violation>,
}

impl Report {
    /// How often any promise was broken.
    pub fn violation_count(&self) -> u64 {
        self.breaches.values().sum()
    }

    pub(super) fn count(&mut self, process: Process, read: &Read) {
        *self.reads.entry(read.entry.key).or_default() += 1;
        self.fresh += u64::from(read.fresh);
        self.breaker_open += u64::from(read.breaker_open);
        self.slowest = self.slowest.max(read.span.end.since(read.span.start));
        let half = |process: Process| usize::from(process.worker % 2);
        self.halves[half(process)] += 1;
        if let Outcome::Got(value) = &read.outcome {
            self.crossed[half(process)] += u64::from(half(value.loader) != half(process));
        }
        match &read.outcome {
            Outcome::Got(value) if value.loader == process && value.loaded >= read.span.start => {
                self.provider += 1;
            }
            Outcome::Got(_) if read.immediate => self.local += 1,
            Outcome::Got(_) => self.store += 1,
            Outcome::PlantedFailure => self.planted_failures += 1,
            Outcome::Failed(_) | Outcome::Hung => {}
        }
    }

    pub(super) fn excuse(&mut self, excuse: Excuse, staleness: Duration) {
        let (count, worst) = self.excuses.entry(excuse).or_default();
        *count += 1;
        *worst = staleness.max(*worst);
    }

    pub(super) fn violate(&mut self, breach: Breach, process: Process, show: impl Fn() -> String) {
        let count = self.breaches.entry(breach).or_default();
        *count += 1;
        if *count <= EXAMPLES {
            self.examples.push(Violation {
                breach,
                process,
                evidence: show(),
            });
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stale = self.excuses.values().map(|(count, _)| count).sum();
        let figures = [
            ("reads checked", self.reads.values().sum()),
            ("  from the local tier", self.local),
            ("  through the store", self.store),
            ("  from the provider", self.provider),
            ("  by workers 0 and 2", self.halves[0]),
            ("    loaded by 1 or 3", self.crossed[0]),
            ("  by workers 1 and 3", self.halves[1]),
            ("    loaded by 0 or 2", self.crossed[1]),
            ("  planted failures", self.planted_failures),
            ("  fresh", self.fresh),
            ("  with the breaker open", self.breaker_open),
            ("  slowest, in ms", self.slowest.as_millis() as u64),
            ("emits", self.emits),
            ("  deferred", self.deferred),
            ("  applied later", self.applied_later),
            ("loads", self.loads),
            ("tokens presented", self.tokens_presented),
            ("  accepted", self.tokens_accepted),
            (
                "  twice, with two primaries",
                self.tokens_used_on_both_sides,
            ),
            ("worker processes", self.processes as u64),
            ("two primaries, in ms", self.split.as_millis() as u64),
            ("stale reads allowed", stale),
        ];
        for (name, figure) in figures {
            writeln!(f, "{name:<32}{figure:>12}")?;
        }
        for (excuse, (count, worst)) in &self.excuses {
            let name = format!("{excuse:?}");
            writeln!(f, "  {name:<30}{count:>12}  (at worst {worst:.1?})")?;
        }
        writeln!(
            f,
            "{:<32}{:>12}",
            "faults",
            self.faults.values().sum::<u64>()
        )?;
        for (kind, count) in &self.faults {
            writeln!(f, "  {:<30}{count:>12}", format!("{kind:?}"))?;
        }
        write!(f, "{:<32}{:>12}", "violations", self.violation_count())?;
        for (breach, count) in &self.breaches {
            write!(f, "\n  {:<30}{count:>12}", format!("{breach:?}"))?;
        }
        self.examples.iter().try_for_each(|example| {
            let (breach, process) = (example.breach, example.process);
            write!(f, "\n{breach:?} on {process:?}: {}", example.evidence)
        })
    }
}
