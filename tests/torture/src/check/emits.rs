//! From when on a version of a row is out of date, and for whom.

use std::collections::BTreeMap;

use crate::{Event, History, Process, Row, Span, Time, Version};

/// The earliest time at which some emit that covers a newer version...
#[derive(Clone, Copy, Debug)]
pub(super) struct Deadlines {
    /// ...had returned.
    pub returned: Time,
    /// ...had been applied.
    pub applied: Time,
    /// ...had been applied, and any split in which that happened had ended.
    pub agreed: Time,
    /// ...had settled, leaving out those applied in a split.
    pub settled: Time,
}

impl Deadlines {
    pub const NONE: Self = Self {
        returned: Time::NEVER,
        applied: Time::NEVER,
        agreed: Time::NEVER,
        settled: Time::NEVER,
    };

    pub fn earliest(self, other: Self) -> Self {
        Self {
            returned: self.returned.min(other.returned),
            applied: self.applied.min(other.applied),
            agreed: self.agreed.min(other.agreed),
            settled: self.settled.min(other.settled),
        }
    }
}

/// For each row, by rising version, the deadlines of the emits that cover that version or more.
#[derive(Default)]
pub(super) struct Emits(BTreeMap<Row, Vec<(Version, Deadlines)>>);

impl Emits {
    pub fn of(history: &History, wanted: impl Fn(Process) -> bool) -> Self {
        let mut emits = Self::default();
        for (_, events) in history.events.iter().filter(|(by, _)| wanted(*by)) {
            emits.add(history, events);
        }
        for versions in emits.0.values_mut() {
            versions.sort_by_key(|(version, _)| *version);
            let mut newer = Deadlines::NONE;
            for (_, deadlines) in versions.iter_mut().rev() {
                newer = newer.earliest(*deadlines);
                *deadlines = newer;
            }
        }
        emits
    }

    fn add(&mut self, history: &History, events: &[Event]) {
        let (mut applied, mut settled) = (BTreeMap::new(), BTreeMap::new());
        for event in events {
            match event {
                Event::Applied(number, at) => applied.insert(*number, *at),
                Event::Settled(number, at) => settled.insert(*number, *at),
                _ => None,
            };
        }
        for event in events {
            let Event::Emitted(emit) = event else {
                continue;
            };
            let when = |times: &BTreeMap<_, _>| *times.get(&emit.number).unwrap_or(&Time::NEVER);
            let Span { start, end } = emit.span;
            let applied = if emit.deferred { when(&applied) } else { end };
            let sending = Span {
                start,
                end: applied,
            };
            let splits = history.splits.iter().map(|split| split.0);
            let split = splits.filter(|split| split.overlaps(sending));
            let healed = split.map(|split| split.end).max();
            let deadlines = Deadlines {
                returned: end,
                applied,
                agreed: healed.map_or(applied, |healed| healed.max(applied)),
                settled: healed.map_or(when(&settled), |_| Time::NEVER),
            };
            for (row, version) in &emit.covers {
                self.0.entry(*row).or_default().push((*version, deadlines));
            }
        }
    }

    /// The deadlines of a value that was loaded from `rows`.
    pub fn outdating(&self, rows: &[(Row, Version)]) -> Deadlines {
        let of_row = |(row, got): &(Row, Version)| {
            let versions = self.0.get(row)?;
            let newer = versions.partition_point(|(version, _)| version <= got);
            Some(versions.get(newer)?.1)
        };
        (rows.iter().filter_map(of_row)).fold(Deadlines::NONE, Deadlines::earliest)
    }
}
