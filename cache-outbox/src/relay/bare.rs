//! Sends a relay's frequent statements bare: without the two that set PostgreSQL up for a step.
//!
//! The session's isolation must suit, and the planner needs no help with a few rows. There is no
//! limit on waits for locks then, so the backend of a statement that was given up is cancelled.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::Dialect;
use crate::db::{Connection, Held, Row};

/// What a statement does.
#[derive(Clone, Copy)]
pub(super) enum Work {
    Poll,
    FewRows,
    ManyRows,
}

pub(super) struct Bare {
    /// Starts each statement, so that its backend can be found.
    tag: String,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    allows_polls: bool,
    allows_changes: bool,
    has_failed: bool,
}

impl Bare {
    pub fn new(relay: i64) -> Self {
        Self {
            tag: format!("/* cache_outbox relay {relay} */"),
            state: Mutex::default(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes in the sessions' default isolation, as PostgreSQL names it.
    pub fn note_isolation(&self, isolation: &str) {
        let mut state = self.state();
        // At that level a read would make PostgreSQL abort some of the application's writers.
        state.allows_polls = isolation != "serializable";
        state.allows_changes = isolation == "read committed";
    }

    pub fn has_failed(&self) -> bool {
        self.state().has_failed
    }

    pub async fn fetch(
        &self,
        held: &mut Held,
        work: Work,
        sql: &str,
    ) -> Result<Vec<Box<dyn Row>>, sqlx::Error> {
        let is_bare = match work {
            Work::Poll => self.state().allows_polls,
            Work::FewRows => self.state().allows_changes,
            Work::ManyRows => false,
        };
        let statement = format!("{} {sql}", self.tag).into();
        let rows = match is_bare {
            true => held.fetch_bare(statement).await,
            false => held.fetch(statement).await,
        };
        if rows.is_err() {
            *self.state() = State {
                has_failed: true,
                ..State::default()
            };
        }
        rows
    }

    /// A backend that waits for a lock outlives its client. The role may not be allowed this.
    pub async fn cancel_after_failure(&self, held: &mut Held) {
        let has_failed = std::mem::take(&mut self.state().has_failed);
        if has_failed && held.dialect() == Dialect::Postgres {
            // An idle backend still shows its last query, and the application may be about to use it.
            let cancel = format!(
                "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE state = 'active' AND query ^@ '{}'",
                self.tag
            );
            let _ = held.execute(cancel.into()).await;
        }
    }
}
