//! A local copy of an entry's value.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use crate::clock::{AtomicTime, Time};
use crate::codec::Measured;
use crate::freshness::{Guard, Validity};
use crate::graph::KeyDesc;
use crate::id::{EntryId, IdValue};
use crate::protocol::name::Name;
use crate::protocol::token::Token;

const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(10);
/// The table's share of an entry, with its history of evicted ones.
const OVERHEAD: usize = 80;
/// The record of a token, and its share of their table with the records that wait to be pruned.
const PER_GUARD: usize = 160;

pub(crate) type AnyValue = Arc<dyn Any + Send + Sync>;

/// A value with its indexes.
pub(crate) struct Decoded {
    pub value: AnyValue,
    pub size: u64,
    pub measured: Measured,
}

/// What a read gives.
pub(crate) struct Served {
    pub copy: Arc<LocalEntry>,
    pub stand_in: bool,
}

pub(crate) struct LocalEntry {
    pub entry: EntryId,
    pub value: AnyValue,
    pub validity: Validity,
    /// The names of the last of its guards.
    pub tags: Box<[Name]>,
    /// Names the stored value that it is a copy of, if any.
    pub fill: Option<Token>,
    pub reloads: Backoff,
    pub(super) was_hit: AtomicBool,
    is_audited: AtomicBool,
    pub(super) weight: u64,
}

impl LocalEntry {
    pub fn new(
        key: &KeyDesc,
        entry: &EntryId,
        decoded: Decoded,
        validity: Validity,
        tags: Vec<Name>,
        fill: Option<Token>,
    ) -> Self {
        let ids = entry.ids.iter();
        let ids = ids.map(|id| size_of::<IdValue<'_>>() + id.text_len());
        let names = tags.iter().map(|tag| size_of::<Name>() + tag.text().len());
        // Other entries share the records of guards that have fewer ids, if it has a stamp.
        let unshared = key.guards.iter().filter(|it| it.1.len() == key.ids.len());
        let guards = match validity.has_stamp() {
            true => unshared.count() + tags.len(),
            false => validity.guards.len(),
        };
        let pointers = size_of_val(&*validity.guards) * usize::from(validity.guards.spilled());
        let own = OVERHEAD + size_of::<Self>() + guards * PER_GUARD + pointers;
        let upkeep = own + ids.chain(names).sum::<usize>();
        Self {
            entry: entry.clone(),
            value: decoded.value,
            validity,
            tags: tags.into(),
            fill,
            reloads: Backoff::default(),
            was_hit: AtomicBool::new(false),
            is_audited: AtomicBool::new(false),
            weight: decoded.size.saturating_add(upkeep as u64),
        }
    }

    pub fn tag_guards(&self) -> impl Iterator<Item = (&Name, &Arc<Guard>)> {
        (self.tags.iter().rev()).zip(self.validity.guards.iter().rev())
    }
}

impl AsRef<Validity> for LocalEntry {
    fn as_ref(&self) -> &Validity {
        &self.validity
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

/// The right to audit one copy, until it is dropped.
pub(crate) struct Busy {
    pub copy: Arc<LocalEntry>,
}

impl Busy {
    pub fn claim(copy: &Arc<LocalEntry>) -> Option<Self> {
        let busy = &copy.is_audited;
        let copy = (!busy.load(Relaxed) && !busy.swap(true, Relaxed)).then(|| Arc::clone(copy))?;
        Some(Self { copy })
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.copy.is_audited.store(false, Relaxed);
    }
}
