//! What this process knows of one token of one guard. All copies that have the token share it.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;

use super::Moment;
use super::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};
use super::counters::{Slot, Tick};
use crate::clock::{AtomicTime, Time};
use crate::protocol::token::Token;

/// Hits read it without a lock. Its token's proof changes only under the lock of its shard in
/// [`GuardTable`](super::table::GuardTable).
pub(crate) struct Guard {
    token: Token,
    /// The store still had the token at this time.
    proved: AtomicTime,
    /// The tick of the last request that read the guard.
    read: AtomicU64,
    /// The store keeps the guard for at least this many seconds after [`Time::START`].
    lives_for: AtomicU32,
    pub(super) slot: Slot,
    /// Tells apart names whose fixed hashes someone has made collide.
    pub(super) seeded_hash: u32,
    state: AtomicU8,
    is_checking: AtomicBool,
    is_new: AtomicBool,
    /// It has no token because the store had no room for one.
    pub(super) was_refused: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// Nothing has been heard of it since it was read.
    Quiet,
    /// The store has said that it was written to, and will say nothing more until it is read again.
    Pushed,
    /// It has probably been deleted.
    Invalidated,
    /// It stands for a guard whose token the store could not be asked for.
    Tokenless,
}

impl Guard {
    pub(super) fn new(token: Option<Token>, slot: Slot, seeded_hash: u32, since: Moment) -> Self {
        let state = token.map_or(State::Tokenless, |_| State::Invalidated);
        Self {
            token: token.unwrap_or(Token(0)),
            proved: AtomicTime::new(since.time),
            read: AtomicU64::new(since.tick.0),
            lives_for: AtomicU32::new(0),
            slot,
            seeded_hash,
            state: AtomicU8::new(state as u8),
            is_checking: AtomicBool::new(false),
            is_new: AtomicBool::new(false),
            was_refused: false,
        }
    }

    pub fn token(&self) -> Option<Token> {
        (self.state() != State::Tokenless).then_some(self.token)
    }

    #[inline]
    pub(super) fn state(&self) -> State {
        use State::{Invalidated, Pushed, Quiet, Tokenless};
        [Quiet, Pushed, Invalidated, Tokenless][usize::from(self.state.load(SeqCst)) % 4]
    }

    pub(super) fn set_state(&self, state: State) {
        self.state.store(state as u8, SeqCst);
    }

    #[inline]
    pub(super) fn proved(&self) -> Time {
        self.proved.get()
    }

    pub(super) fn prove(&self, time: Time) {
        self.proved.raise(time);
    }

    #[inline]
    pub(super) fn last_read(&self) -> Tick {
        Tick(self.read.load(SeqCst))
    }

    pub(super) fn set_last_read(&self, tick: Tick) {
        self.read.store(tick.0, SeqCst);
    }

    /// Whether the store is known to keep the guard until `time`, unless it is deleted.
    pub fn lives_until(&self, time: Time) -> bool {
        time.since(Time::START) <= Duration::from_secs(self.lives_for.load(Relaxed).into())
    }

    /// Records that the store keeps the guard until `end`, and whether it has just made it.
    pub fn on_ensured(&self, end: Time, is_new: bool) {
        let seconds = end.since(Time::START).as_secs();
        (self.lives_for).store(seconds.try_into().unwrap_or(u32::MAX), Relaxed);
        self.is_new.store(is_new, Relaxed);
    }

    /// True once, if this process has just made the guard. Its entry then has no value to look up.
    pub fn take_is_new(&self) -> bool {
        self.is_new.swap(false, Relaxed)
    }

    /// True for one caller, until [`Self::end_check`].
    pub(super) fn begin_check(&self) -> bool {
        !self.is_checking.load(Relaxed) && !self.is_checking.swap(true, Relaxed)
    }

    pub fn end_check(&self) {
        self.is_checking.store(false, Relaxed);
    }
}
