//! Holding one request or its reply, so that a race test chooses the order of events.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex, OnceLock};
use std::time::Instant;

use super::Command;
use crate::lock;
use crate::wait::{check_deadline, eventually, pause};

/// Holds the next matching request, or its reply, and all that follows it on that connection.
///
/// It catches one request only. Dropping it releases what it holds.
#[must_use = "a dropped gate holds nothing"]
pub struct Gate(pub(super) Arc<Trap>);

impl Gate {
    /// Whether the request or reply has arrived at the gate.
    pub fn is_held(&self) -> bool {
        self.0.held.load(SeqCst)
    }

    /// Blocks until [`is_held`](Self::is_held), and returns the request that matched.
    /// Panics after [`DEADLINE`](crate::DEADLINE).
    #[track_caller]
    pub fn wait_until_held(&self) -> Command {
        eventually("a request to reach the gate", || self.is_held());
        self.caught()
    }

    /// Like [`wait_until_held`](Self::wait_until_held), but lets other tasks run.
    pub async fn wait_until_held_async(&self) -> Command {
        let start = Instant::now();
        while !self.is_held() {
            check_deadline(start, "a request to reach the gate");
            pause().await;
        }
        self.caught()
    }

    /// Lets the traffic go on. A held request reaches Redis even if its client has hung up, as a
    /// delayed packet would, unless the connection was [cut](crate::Proxy::cut).
    pub fn release(&self) {
        *lock(&self.0.released) = true;
        self.0.opened.notify_all();
    }

    /// Releases, then blocks until Redis has answered the request.
    #[track_caller]
    pub fn release_and_wait(&self) {
        self.release();
        eventually("Redis to answer the released request", || {
            self.0.answered.load(SeqCst)
        });
    }

    fn caught(&self) -> Command {
        self.0.caught.get().expect("caught before held").clone()
    }
}

impl Drop for Gate {
    fn drop(&mut self) {
        self.release();
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Request,
    Reply,
}

/// The proxy's side of a [`Gate`].
pub(super) struct Trap {
    stage: Stage,
    matches: Box<dyn Fn(&Command) -> bool + Send + Sync>,
    caught: OnceLock<Command>,
    held: AtomicBool,
    answered: AtomicBool,
    released: Mutex<bool>,
    opened: Condvar,
}

impl Trap {
    pub(super) fn new(
        stage: Stage,
        matches: impl Fn(&Command) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self {
            stage,
            matches: Box::new(matches),
            caught: OnceLock::new(),
            held: AtomicBool::new(false),
            answered: AtomicBool::new(false),
            released: Mutex::new(false),
            opened: Condvar::new(),
        }
    }

    pub(super) fn is_armed(&self) -> bool {
        self.caught.get().is_none() && !*lock(&self.released)
    }

    /// True for one request only, even when several nodes share the trap.
    pub(super) fn catches(&self, command: &Command) -> bool {
        (self.matches)(command) && self.caught.set(command.clone()).is_ok()
    }

    pub(super) fn stage(&self) -> Stage {
        self.stage
    }

    pub(super) fn mark_answered(&self) {
        self.answered.store(true, SeqCst);
    }

    /// Blocks the calling connection until the gate is released.
    pub(super) fn hold(&self) {
        self.held.store(true, SeqCst);
        let released = lock(&self.released);
        drop(self.opened.wait_while(released, |released| !*released));
    }
}
