//! What the backend and the store report, and how each report changes the proofs.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use tokio::time::Instant;

use super::counters::News;
use super::guard::State;
use super::{Freshness, Guard, Moment, Tick};
use crate::clock::Time;
use crate::protocol::name::{Name, NameHash};
use crate::protocol::token::Token;
use crate::store::{Tracker, Tracking};

impl Freshness {
    /// A request that was sent at `sent` found `token` in the guard called `name`. It gives the
    /// record of that token.
    pub fn on_read(
        &self,
        name: &Name,
        token: Option<Token>,
        mut sent: Moment,
    ) -> Option<Arc<Guard>> {
        if self.store_lags.load(SeqCst) {
            sent.time = sent.time.min(self.horizon());
        }
        let (hash, seeded_hash) = (name.hashed(), self.guards.seeded_hash(name));
        let mut shard = self.guards.lock(hash);
        let mut is_latest = true;
        if let Some(known) = shard.get(hash) {
            is_latest = sent.tick > known.last_read();
            if known.token() == token && known.seeded_hash == seeded_hash {
                if is_latest {
                    self.confirm(known, sent);
                }
                return Some(Arc::clone(known));
            }
            if is_latest {
                known.set_state(State::Invalidated);
                known.set_last_read(sent.tick);
                self.invalidations.mark();
                self.note_change();
            }
        }
        let slot = self.counters.slot(hash);
        let guard = Arc::new(Guard::new(Some(token?), slot, seeded_hash, sent));
        // A record that is not put in the table would hear no news, so it is left unconfirmed.
        if is_latest {
            self.confirm(&guard, sent);
            shard.insert(hash, &guard);
        }
        Some(guard)
    }

    /// News that came while the request was under way may be of a change after the read.
    fn confirm(&self, guard: &Guard, sent: Moment) {
        let heard = |news| self.counters.has_since(news, guard.slot, sent.tick);
        // A request from before a new connection may have been answered by another primary.
        if heard(News::Invalidation) || sent.tick.0 <= self.tracked_from.load(SeqCst) {
            return;
        }
        guard.prove(sent.time);
        guard.set_last_read(sent.tick);
        // A push marks a guard in the table directly. If this one is quiet, any push that its slot
        // has counted was for another guard.
        if guard.state() != State::Quiet {
            let state = if heard(News::Push) {
                State::Pushed
            } else {
                State::Quiet
            };
            guard.set_state(state);
        }
    }

    pub fn on_guards_changed(&self, guards: impl IntoIterator<Item = NameHash>) {
        let tick = self.counters.tick();
        for name in guards {
            self.counters.bump(News::Invalidation, name, tick);
            if let Some(guard) = self.guards.lock(name).get(name) {
                guard.set_state(State::Invalidated);
                self.invalidations.mark();
            }
        }
        // A copy without tokens has no guard in the table.
        self.doubts.mark();
        self.note_change();
    }

    /// Every primary has answered a heartbeat that was sent at `sent`.
    pub fn on_heartbeat(&self, sent: Moment) {
        if self.is_tracking() && sent.tick.0 > self.tracked_from.load(SeqCst) {
            self.horizon.fetch_max(sent.time.0, SeqCst);
        }
    }

    /// Has every copy checked before its next use, unless the store is unreachable.
    pub fn on_notices_lost(&self) {
        self.floor.fetch_max(self.counters.tick().0, SeqCst);
        self.doubts.mark();
        self.note_change();
    }

    /// Puts `outage_ttl` in the place of `local_ttl`.
    pub fn on_store_lost(&self) {
        self.outage.store(true, SeqCst);
        self.note_change();
    }

    pub fn on_store_back(&self) {
        self.on_notices_lost();
        self.outage.store(false, SeqCst);
    }

    /// Makes every [`CachedVerdict`](super::CachedVerdict) ask for a new verdict.
    pub fn note_change(&self) {
        self.changes.fetch_add(1, SeqCst);
    }
}

impl Tracker for Freshness {
    /// Most pushes are for a lease or a longer life. So the guard keeps the proof that it has had
    /// until now, and is read again in the background if a copy that has it is used.
    fn on_push(&self, name: NameHash) {
        self.counters.bump(News::Push, name, self.counters.tick());
        let shard = self.guards.lock(name);
        if let Some(guard) = shard.get(name).filter(|it| it.state() == State::Quiet) {
            let horizon = self.horizon();
            if guard.last_read() > Tick(self.tracked_from.load(SeqCst)) {
                guard.prove(horizon);
            }
            guard.set_state(State::Pushed);
            self.doubts.mark();
            if !self.hears_notices {
                self.note_change();
            }
        }
    }

    fn on_tracking_lost(&self) {
        // The horizon is read first, since afterwards it vouches for later reads only.
        let (horizon, end) = (self.horizon(), self.counters.tick());
        let start = Tick(self.tracked_from.fetch_max(end.0, SeqCst));
        let mut last = self.last_tracking.write();
        if last.as_ref().is_none_or(|(_, before)| *before < horizon) {
            *last = Some((start..end, horizon));
        }
        drop(last);
        self.on_notices_lost();
    }

    fn on_connected(&self, tracking: Tracking) {
        // This comes first, so that no heartbeat of a connection that did not track can count.
        self.on_tracking_lost();
        self.is_tracking.store(tracking != Tracking::Off, SeqCst);
        self.store_lags.store(tracking == Tracking::Lagging, SeqCst);
        if tracking == Tracking::Needless {
            self.horizon.store(Time::NEVER.0, SeqCst);
        }
    }

    fn on_deleted(&self, guards: &[Name]) {
        self.on_guards_changed(guards.iter().map(Name::hashed));
    }

    fn on_caught_up(&self, time: Instant) {
        self.horizon.fetch_max(self.clock.at(time).0, SeqCst);
    }
}
