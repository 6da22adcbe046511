//! What the language says should happen, with no guards: a set of cached entries.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::design::{Design, Edge, IDS, TAG};

/// A key, with the value of each of its ids.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    pub key: usize,
    pub ids: Vec<i64>,
}

#[derive(Debug, Clone)]
pub enum Change {
    Event(Emitted),
    Entry(Entry),
    Key(usize),
    Id(usize, i64),
    Everything,
}

#[derive(Debug, Clone)]
pub struct Emitted {
    pub event: usize,
    /// For each id; a plain id is a range of one.
    pub carried: [Range<i64>; IDS.len()],
    /// What the fan-out to each id answers, or that it fails.
    pub fanned: [Option<Vec<i64>>; IDS.len()],
}

pub struct Model<'a> {
    design: &'a Design,
    /// With the process that has it, for a `local_only` key.
    cached: BTreeSet<(Entry, Option<usize>)>,
    /// Those that their next read refreshes.
    due: BTreeSet<(Entry, Option<usize>)>,
    pub refreshed: usize,
    pub tags: BTreeMap<Entry, Vec<i64>>,
}

impl<'a> Model<'a> {
    pub fn new(design: &'a Design) -> Self {
        Self {
            design,
            cached: BTreeSet::new(),
            due: BTreeSet::new(),
            refreshed: 0,
            tags: BTreeMap::new(),
        }
    }

    /// Reads `entry`, and adds what that must load to `loads`.
    pub fn read(&mut self, process: usize, entry: &Entry, loads: &mut Vec<Entry>) {
        let holder = self.design.keys[entry.key].local_only.then_some(process);
        let due = self.due.remove(&(entry.clone(), holder));
        let missing = self.cached.insert((entry.clone(), holder));
        self.refreshed += usize::from(due && !missing);
        if missing || due {
            self.sources(entry)
                .iter()
                .for_each(|source| self.read(process, source, loads));
            loads.push(entry.clone());
        }
    }

    /// Brings all that is cached into the second half of its day.
    pub fn age(&mut self) {
        let refreshes = |(entry, _): &&(Entry, _)| self.design.keys[entry.key].refreshes;
        self.due = self.cached.iter().filter(refreshes).cloned().collect();
    }

    /// Applies `change`, and counts the entries that it took and left.
    pub fn apply(&mut self, change: &Change) -> (usize, usize) {
        let all = std::mem::take(&mut self.cached);
        let before = all.len();
        self.cached = all
            .into_iter()
            .filter(|(entry, _)| !self.reaches(change, entry))
            .collect();
        (before - self.cached.len(), self.cached.len())
    }

    fn value(&self, entry: &Entry, id: usize) -> Option<i64> {
        Some(
            entry.ids[self.design.keys[entry.key]
                .ids
                .iter()
                .position(|own| *own == id)?],
        )
    }

    fn sources(&self, entry: &Entry) -> Vec<Entry> {
        let source = |&key: &usize| {
            let ids = self.design.keys[key]
                .ids
                .iter()
                .map(|id| self.value(entry, *id).unwrap());
            Entry {
                key,
                ids: ids.collect(),
            }
        };
        self.design.keys[entry.key]
            .from
            .iter()
            .map(source)
            .collect()
    }

    fn reaches(&self, change: &Change, entry: &Entry) -> bool {
        let named = match change {
            Change::Entry(target) => target == entry,
            Change::Key(key) => *key == entry.key,
            Change::Id(id, value) => self.value(entry, *id) == Some(*value),
            Change::Everything => true,
            Change::Event(emitted) => {
                let event = &self.design.events[emitted.event];
                event
                    .flush
                    .iter()
                    .any(|id| self.value(entry, *id) == Some(emitted.carried[*id].start))
                    || event
                        .edges
                        .iter()
                        .any(|edge| edge.key == entry.key && self.names(emitted, edge, entry))
            }
        };
        named
            || self
                .sources(entry)
                .iter()
                .any(|source| self.reaches(change, source))
    }

    fn names(&self, emitted: &Emitted, edge: &Edge, entry: &Entry) -> bool {
        let failed = edge.via.is_some_and(|id| emitted.fanned[id].is_none());
        let has = |id: usize, value: i64| match edge.via == Some(id) {
            true => emitted.fanned[id]
                .as_ref()
                .is_none_or(|values| values.contains(&value)),
            false => emitted.carried[id].contains(&value),
        };
        let mut ids = self.design.keys[entry.key].addressed(edge.by_tag).iter();
        let tagged = || match failed {
            // Widened past the tag, unless the event names no tag at all.
            true => edge.via == Some(TAG) || !emitted.carried[TAG].is_empty(),
            false => self.tags[entry].iter().any(|tag| has(TAG, *tag)),
        };
        ids.all(|id| edge.every.contains(id) || has(*id, self.value(entry, *id).unwrap()))
            && (!edge.by_tag || tagged())
    }
}
