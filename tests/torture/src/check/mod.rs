//! Holds a history against the promises.

mod emits;
mod report;
mod tokens;

use std::collections::BTreeMap;
use std::io;
use std::time::Duration;

use crate::{Event, Fault, History, Outcome, Process, Read, Time, Value};
use emits::{Deadlines, Emits};
pub use report::{Breach, Excuse, Report, Violation};

/// A breaker that is open this soon after a fault is put down to that fault.
const RECOVERY: Duration = Duration::from_secs(1);

/// Checks every read and every token of a run.
pub fn check(history: &History) -> io::Result<Report> {
    let mut checker = Checker::new(history);
    for (process, _) in &history.events {
        history.reads(*process, |read| checker.read(*process, &read))?;
    }
    Ok(checker.finish())
}

/// Judges reads, in any order, by the emits and faults of a history.
pub struct Checker<'a> {
    history: &'a History,
    all: Emits,
    own: BTreeMap<Process, Emits>,
    report: Report,
}

impl<'a> Checker<'a> {
    /// A checker that has yet to see a read.
    pub fn new(history: &'a History) -> Self {
        let own = |(process, _): &(Process, _)| (*process, Emits::of(history, |by| by == *process));
        Self {
            history,
            all: Emits::of(history, |_| true),
            own: history.events.iter().map(own).collect(),
            report: Report::default(),
        }
    }

    /// Judges one read that `process` made.
    pub fn read(&mut self, process: Process, read: &Read) {
        self.report.count(process, read);
        let verdict = match &read.outcome {
            Outcome::Got(value) if value.entry != read.entry => Err(Breach::WrongEntry),
            Outcome::Got(value) => self.judge(process, read, value),
            Outcome::PlantedFailure => Ok(()),
            Outcome::Failed(_) => Err(Breach::Failed),
            Outcome::Hung => Err(Breach::Hung),
        };
        if let Err(breach) = verdict {
            let (history, all) = (self.history, &self.all);
            self.report.violate(breach, process, || {
                let deadlines = match &read.outcome {
                    Outcome::Got(value) => all.outdating(&value.rows),
                    _ => Deadlines::NONE,
                };
                let near = |fault: &&Fault| {
                    fault.span.start <= read.span.end
                        && deadlines.returned.min(read.span.start) <= fault.span.end + RECOVERY
                };
                let faults: Vec<_> = history.faults.iter().filter(near).take(8).collect();
                format!("{read:?}\n    {deadlines:?}\n    {faults:?}")
            });
        }
    }

    fn judge(&mut self, process: Process, read: &Read, value: &Value) -> Result<(), Breach> {
        let (start, due) = (read.span.start, self.all.outdating(&value.rows));
        if start <= due.returned {
            return Ok(());
        }
        let own = self.own.get(&process);
        if own.is_some_and(|own| own.outdating(&value.rows).returned < start) {
            return Err(Breach::OwnWrite);
        }
        let limits = read.entry.key.limits();
        let (usual, breach) = match read.fresh {
            true => (Duration::ZERO, Breach::Fresh),
            false => (limits.local_ttl, Breach::Bound),
        };
        let longest = match read.breaker_open && !read.fresh {
            true => limits.outage_ttl,
            false => usual,
        };
        let (excuse, since) = if start <= due.applied {
            (Excuse::Deferred, due.returned)
        } else if start > due.settled && !read.breaker_open {
            return Err(if read.fresh { breach } else { Breach::Settled });
        } else if start <= due.applied + usual {
            (Excuse::LocalTtl, due.applied)
        } else if start <= due.applied + longest {
            (self.outage(process, read), due.applied)
        } else if start <= due.agreed + longest {
            (Excuse::TwoPrimaries, due.applied)
        } else {
            return Err(breach);
        };
        self.report.excuse(excuse, start.since(since));
        Ok(())
    }

    /// Why the breaker of `process` was open.
    fn outage(&self, process: Process, read: &Read) -> Excuse {
        let faults = self.history.faults.iter().filter(|fault| {
            fault.kind.severs()
                && fault.worker.is_none_or(|worker| worker == process.worker)
                && fault.span.start <= read.span.end
        });
        let end: Option<Time> = faults.map(|fault| fault.span.end).max();
        match end {
            Some(end) if read.span.start <= end => Excuse::Outage,
            Some(end) if read.span.start <= end + RECOVERY => Excuse::OutageEnding,
            _ => Excuse::OutageUnplanned,
        }
    }

    /// Checks all that is not a read, and gives the result.
    pub fn finish(self) -> Report {
        let Self {
            history,
            mut report,
            ..
        } = self;
        report.processes = history.events.len();
        for fault in &history.faults {
            *report.faults.entry(fault.kind).or_default() += 1;
        }
        let splits = history.splits.iter();
        report.split = splits.map(|split| split.0.end.since(split.0.start)).sum();
        for (process, events) in &history.events {
            for event in events {
                match event {
                    Event::Emitted(emit) => {
                        report.emits += 1;
                        report.deferred += u64::from(emit.deferred);
                    }
                    Event::Applied(..) => report.applied_later += 1,
                    Event::Loaded(_) => report.loads += 1,
                    Event::Broke(what) => report.violate(Breach::Failed, *process, || what.clone()),
                    Event::Settled(..) | Event::Consumed(_) => {}
                }
            }
        }
        tokens::check(history, &mut report);
        report
    }
}
