//! A decoded value, and what is known about its validity.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use super::aliases::Aliases;
use super::counters::{Counters, Slot, Tick};
use super::watch::Watch;
use crate::clock::{AtomicTime, Time};
use crate::graph::Policy;
use crate::id::{EntryId, IdValue};
use crate::protocol::name::Name;
use crate::protocol::token::Token;

const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(10);
/// The table's share of an entry, with its history of evicted ones, and the allocator's.
const OVERHEAD: usize = 384;

pub(crate) type AnyValue = Arc<dyn Any + Send + Sync>;

/// When a read started or a request was sent.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Moment {
    pub time: Time,
    pub tick: Tick,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Lifetime {
    pub refresh_at: Time,
    pub expires: Time,
    pub stale_until: Time,
    /// From its load until `expires`.
    life: Duration,
}

impl Lifetime {
    /// For a value that lives for `life` in all, ending `left` after `now` or `over` before it.
    pub fn new(policy: &Policy, now: Time, left: Duration, over: Duration, life: Duration) -> Self {
        // A value that is born inside its refresh window would be reloaded without pause.
        let ahead = policy
            .refresh_ahead
            .map(|ahead| if ahead < life { ahead } else { life / 2 });
        Self {
            refresh_at: ahead.map_or(Time::NEVER, |ahead| now + left - over - ahead),
            expires: now + left - over,
            stale_until: now + left + policy.stale_on_error.unwrap_or_default() - over,
            life,
        }
    }

    pub fn age(&self, now: Time) -> Duration {
        self.life.saturating_sub(self.expires.since(now))
    }
}

/// Who may be given a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    /// Any reader, while it is valid.
    Cached,
    /// Only those whose read started before its load.
    Uncached,
    /// The same, and it was derived from a stand-in.
    FromStandIn,
}

/// Work on a value that only one task at a time should do.
#[derive(Default)]
pub(crate) struct Turn(AtomicBool);

impl Turn {
    /// True for one caller, until [`Self::end`].
    pub fn begin(&self) -> bool {
        !self.0.load(Relaxed) && !self.0.swap(true, Relaxed)
    }

    pub fn end(&self) {
        self.0.store(false, Relaxed);
    }
}

/// The guards that a value has, and their tokens.
pub(crate) struct Guarded<'a> {
    pub counters: &'a Counters,
    pub guards: &'a [Name],
    pub tags: Vec<Name>,
    pub stamp: Option<Vec<Token>>,
}

pub(crate) struct Held {
    pub value: AnyValue,
    pub life: Lifetime,
    as_of: AtomicTime,
    pub(super) watch: Arc<Watch>,
    pub(super) aliases: Aliases,
    pub entry: EntryId,
    pub standing: Standing,
    /// The tokens of the key's guards, then those of `tags`. A value loaded without the store has
    /// none, and so can never be checked.
    pub stamp: Option<Vec<Token>>,
    pub tags: Vec<Name>,
    /// Which stored value it is a copy of, if any.
    pub fill: Option<Token>,
    size: u64,
    /// A check ahead of time is on its way.
    checking: Turn,
    pub auditing: Turn,
    /// Never ended.
    pub first_hit: Turn,
    /// No reload starts before this.
    retry_at: AtomicTime,
    failures: AtomicU32,
}

impl Held {
    /// A value that was valid at `proof`.
    pub fn new(
        entry: EntryId,
        value: AnyValue,
        size: u64,
        life: Lifetime,
        proof: Moment,
        Guarded {
            counters,
            guards,
            tags,
            stamp,
        }: Guarded<'_>,
    ) -> Self {
        let slots = guards
            .iter()
            .chain(&tags)
            .map(|name| counters.slot(name.hashed()));
        Self {
            value,
            life,
            as_of: AtomicTime::new(proof.time),
            watch: Arc::new(Watch::new(proof.tick, slots)),
            aliases: Aliases::default(),
            entry,
            standing: Standing::Cached,
            stamp,
            tags,
            fill: None,
            size,
            checking: Turn::default(),
            auditing: Turn::default(),
            first_hit: Turn::default(),
            retry_at: AtomicTime::new(Time::START),
            failures: AtomicU32::new(0),
        }
    }

    #[inline]
    pub fn as_of(&self) -> Time {
        self.as_of.get()
    }

    #[inline]
    pub fn seen(&self) -> Tick {
        self.watch.seen()
    }

    #[inline]
    pub fn is_quiet(&self, counters: &Counters) -> bool {
        self.watch.is_quiet(counters)
    }

    /// Records that a request sent at `sent` found its stamp current.
    pub fn prove(&self, sent: Moment) {
        self.as_of.raise(sent.time);
        self.watch.prove(sent.tick);
    }

    pub fn is_stamped_with(&self, tokens: &[Option<Token>]) -> bool {
        self.stamp
            .as_ref()
            .is_some_and(|stamp| stamp.iter().copied().map(Some).eq(tokens.iter().copied()))
    }

    /// The tags, with their tokens if it has a stamp.
    pub fn tag_tokens(&self) -> impl Iterator<Item = (&Name, Option<Token>)> {
        let mut tokens = self.stamp.iter().flatten().rev().copied();
        self.tags.iter().rev().map(move |tag| (tag, tokens.next()))
    }

    /// True for one caller, until [`Self::end_check`].
    pub fn begin_check(&self) -> bool {
        self.stamp.is_some() && self.checking.begin()
    }

    pub fn end_check(&self) {
        self.checking.end();
    }

    /// True for one caller, until a failure sets the time of the next attempt.
    pub fn begin_refresh(&self, now: Time) -> bool {
        self.retry_at.claim(now, Time::NEVER)
    }

    /// Puts off the next reload, by twice as long each time. `spread` is from 0 to 1.
    pub fn back_off(&self, now: Time, spread: f64) {
        let doublings = self.failures.fetch_add(1, Relaxed).min(16);
        let pause = (FIRST_RETRY * (1 << doublings)).min(LAST_RETRY);
        self.retry_at
            .replace(now + pause.mul_f64(1.0 + spread / 4.0));
    }

    pub fn is_backing_off(&self, now: Time) -> bool {
        let retry_at = self.retry_at.get();
        now < retry_at && retry_at != Time::NEVER
    }

    pub fn weight(&self) -> u64 {
        let ids = self
            .entry
            .ids
            .iter()
            .map(|id| size_of::<IdValue<'_>>() + id.text_len());
        let tags = self
            .tags
            .iter()
            .map(|tag| size_of::<Name>() + tag.text().len());
        let guards = self.watch.guards() * (size_of::<Slot>() + size_of::<Token>());
        let own = OVERHEAD
            + size_of::<Self>()
            + size_of::<Watch>()
            + guards
            + ids.chain(tags).sum::<usize>();
        self.size.saturating_add(own as u64)
    }
}
