//! A local copy of an entry's value.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use crate::clock::{AtomicTime, Time};
use crate::freshness::Validity;
use crate::id::{EntryId, IdValue};
use crate::protocol::name::Name;
use crate::protocol::token::Token;

const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(10);
/// The table's share of an entry, with its history of evicted ones, and the allocator's.
const OVERHEAD: usize = 384;

pub(crate) type AnyValue = Arc<dyn Any + Send + Sync>;

/// A value with its indexes.
pub(crate) struct Decoded {
    pub value: AnyValue,
    pub size: u64,
}

/// What a read gives.
pub(crate) struct Served {
    pub copy: Arc<LocalEntry>,
    pub stand_in: bool,
}

pub(crate) struct LocalEntry {
    pub entry: EntryId,
    pub value: AnyValue,
    pub validity: Arc<Validity>,
    pub stamp: Stamp,
    pub reloads: Backoff,
    pub(super) was_hit: AtomicBool,
    size: u64,
    /// One flag for each [`Chore`].
    busy: [AtomicBool; 2],
}

impl LocalEntry {
    pub fn new(entry: &EntryId, decoded: Decoded, validity: Validity, stamp: Stamp) -> Self {
        Self {
            entry: entry.clone(),
            value: decoded.value,
            validity: Arc::new(validity),
            stamp,
            reloads: Backoff::default(),
            was_hit: AtomicBool::new(false),
            size: decoded.size,
            busy: Default::default(),
        }
    }

    pub(super) fn weight(&self) -> u64 {
        let ids = self.entry.ids.iter();
        let ids = ids.map(|id| size_of::<IdValue<'_>>() + id.text_len());
        let tags = self.stamp.tags.iter();
        let tags = tags.map(|tag| size_of::<Name>() + tag.text().len());
        let guards = self.validity.guard_count() * (size_of::<u32>() + size_of::<Token>());
        let own = OVERHEAD + size_of::<Self>() + size_of::<Validity>() + guards;
        (self.size).saturating_add((own + ids.chain(tags).sum::<usize>()) as u64)
    }
}

/// What the store must still hold for a value to be valid.
pub(crate) struct Stamp {
    /// The tokens of the key's guards, then those of `tags`. A value that was loaded without the
    /// store has none, and so can never be checked.
    pub tokens: Option<Vec<Token>>,
    pub tags: Vec<Name>,
    /// Names the stored value that it is a copy of, if any.
    pub fill: Option<Token>,
}

impl Stamp {
    pub fn matches(&self, current: &[Option<Token>]) -> bool {
        let equal = |own: &Vec<Token>| own.iter().copied().map(Some).eq(current.iter().copied());
        self.tokens.as_ref().is_some_and(equal)
    }

    pub fn tag_tokens(&self) -> impl Iterator<Item = (&Name, Option<Token>)> {
        let mut tokens = self.tokens.iter().flatten().rev().copied();
        self.tags.iter().rev().map(move |tag| (tag, tokens.next()))
    }
}

/// Spaces out the attempts to replace a copy.
#[derive(Default)]
pub(crate) struct Backoff {
    retry_at: AtomicTime,
    failures: AtomicU32,
}

impl Backoff {
    /// True for one caller, until [`Self::back_off`] sets the time of the next attempt.
    pub fn begin(&self, now: Time) -> bool {
        self.retry_at.claim(now, Time::NEVER)
    }

    /// Puts off the next attempt, by twice as long each time.
    pub fn back_off(&self, now: Time) {
        let doublings = self.failures.fetch_add(1, Relaxed).min(16);
        let pause = (FIRST_RETRY * (1 << doublings)).min(LAST_RETRY);
        (self.retry_at).replace(now + pause.mul_f64(1.0 + fastrand::f64() / 4.0));
    }

    pub fn is_backing_off(&self, now: Time) -> bool {
        let retry_at = self.retry_at.get();
        now < retry_at && retry_at != Time::NEVER
    }
}

/// Background work on a copy that only one task at a time should do.
#[derive(Clone, Copy)]
pub(crate) enum Chore {
    Check,
    Audit,
}

/// The right to do one chore on one copy, until it is dropped.
pub(crate) struct Busy {
    pub copy: Arc<LocalEntry>,
    chore: Chore,
}

impl Busy {
    pub fn claim(copy: &Arc<LocalEntry>, chore: Chore) -> Option<Self> {
        let busy = &copy.busy[chore as usize];
        let copy = (!busy.load(Relaxed) && !busy.swap(true, Relaxed)).then(|| Arc::clone(copy))?;
        Some(Self { copy, chore })
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.copy.busy[self.chore as usize].store(false, Relaxed);
    }
}
