//! A reference count for each thread, for a value that several threads read all the time.
//!
//! With one count, each hit would take its cache line from another core. An alias is a small
//! allocation that points to the value. The copy owns it, so it goes when the copy does.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::local::AnyValue;

/// What an alias is taken to weigh.
const WEIGHT: u64 = 256;
/// All aliases together may add this fraction of the local tier's capacity.
const SHARE: u64 = 16;

pub(crate) type MakeAlias = fn(&AnyValue) -> Option<AnyValue>;

/// Names a thread within one cache.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct ThreadId(pub usize);

pub(super) struct Budget {
    /// Each alias has a clone.
    taken: Arc<()>,
    limit: u64,
}

impl Budget {
    pub fn new(capacity: u64) -> Self {
        Self {
            taken: Arc::new(()),
            limit: capacity / SHARE / WEIGHT,
        }
    }

    fn take(&self) -> Option<Arc<()>> {
        (Arc::strong_count(&self.taken) as u64 <= self.limit).then(|| Arc::clone(&self.taken))
    }
}

#[derive(Default)]
pub(crate) struct Aliases(Mutex<State>);

#[derive(Default)]
struct State {
    /// The first thread to find the value hot.
    first: Option<ThreadId>,
    made: Vec<(ThreadId, AnyValue, Arc<()>)>,
}

impl Aliases {
    /// The alias of a thread on which the value is hot. There is none while that is the only one.
    pub(super) fn of(
        &self,
        thread: ThreadId,
        budget: &Budget,
        make: impl FnOnce() -> Option<AnyValue>,
    ) -> Option<AnyValue> {
        let State { first, made } = &mut *self.0.lock();
        if let Some((_, alias, _)) = made.iter().find(|(owner, ..)| *owner == thread) {
            return Some(Arc::clone(alias));
        }
        if *first.get_or_insert(thread) == thread && made.is_empty() {
            return None;
        }
        let (share, alias) = (budget.take()?, make()?);
        made.push((thread, Arc::clone(&alias), share));
        Some(alias)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_get_aliases_once_two_find_a_value_hot_and_while_the_budget_lasts() {
        let (aliases, budget) = (Aliases::default(), Budget::new(3 * SHARE * WEIGHT));
        let of = |aliases: &Aliases, thread: usize| {
            let alias = aliases.of(ThreadId(thread), &budget, || Some(Arc::new(thread)))?;
            alias.downcast_ref::<usize>().copied()
        };
        let given = [0, 0, 1, 0, 1, 2, 3, 2].map(|thread| of(&aliases, thread));
        assert_eq!(
            given,
            [
                None,
                None,
                Some(1),
                Some(0),
                Some(1),
                Some(2),
                None,
                Some(2)
            ]
        );

        drop(aliases);
        let next = Aliases::default();
        assert_eq!([of(&next, 0), of(&next, 3)], [None, Some(3)]);
    }
}
