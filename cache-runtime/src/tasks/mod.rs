//! The cache's tasks: how they start, and how a shutdown ends them.

mod patience;
mod supervisor;

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::{AbortOnDropHandle, TaskTracker, task_tracker::TaskTrackerToken};
use tracing::Instrument;

pub(crate) use patience::unless_silent;
#[cfg(feature = "redis")]
pub(crate) use patience::unless_stalled;
pub(crate) use supervisor::Supervisor;

use crate::Error;

const RESTART_AFTER_PANIC: Duration = Duration::from_millis(100);

tokio::task_local! {
    static UNDER_WAY: ();
}

pub(crate) struct Tasks {
    pub supervisor: Arc<Supervisor>,
    /// Loads, emits and writes. Each runs to its end.
    work: TaskTracker,
    /// Background loops, which end at `stop`.
    loops: TaskTracker,
    closing: AtomicBool,
    stop: CancellationToken,
}

impl Tasks {
    pub fn new(supervisor: Arc<Supervisor>) -> Self {
        let (work, loops) = (TaskTracker::new(), TaskTracker::new());
        // A tracker can be waited for only when it is closed. It still takes new tasks.
        work.close();
        loops.close();
        Self {
            supervisor,
            work,
            loops,
            closing: AtomicBool::new(false),
            stop: CancellationToken::new(),
        }
    }

    /// Lets new work in, unless the cache is shutting down. A shutdown waits while the permit is
    /// held. A provider, fan-out or write that is under way may still start what it needs.
    pub fn admit(&self) -> Result<TaskTrackerToken, Error> {
        // It is taken before the check, so that a shutdown either waits for it or is seen here.
        let permit = self.work.token();
        match self.is_closing() && UNDER_WAY.try_with(|_| ()).is_err() {
            true => Err(Error::Closed),
            false => Ok(permit),
        }
    }

    /// Runs `work` in a task of its own, where no caller's drop or timeout can cut it short.
    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        (self.work).spawn_on(work, &self.supervisor.runtime_for_caller())
    }

    /// Spawns `work` if it is admitted, and gives its result.
    pub fn detach<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T, Error>> + Send + 'static,
    ) -> BoxFuture<'static, Result<T, Error>> {
        let task = self.admit().map(|_permit| self.spawn(work));
        Box::pin(async { task?.await.unwrap_or(Err(Error::Closed)) })
    }

    /// Runs work that no caller waits for, and that must outlive the caller's runtime. See
    /// [`Supervisor::spawn`] for what that asks of it.
    pub fn spawn_repeatable<F>(&self, start: impl Fn() -> F + Send + 'static)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let permit = self.work.token();
        self.supervisor.watch_for_idleness();
        let tracked = move || permit.task_tracker().track_future(start());
        self.supervisor.spawn(tracked);
    }

    /// Runs a background loop in a task of its own until the cache stops, and starts it again after
    /// a panic. It is dropped wherever it stands, so it must be safe to cancel.
    pub fn spawn_loop<S, F>(&self, name: &'static str, state: S, run: fn(S) -> F)
    where
        S: Clone + Send + 'static,
        F: Future<Output = ()> + Send + 'static,
    {
        let (permit, stop) = (self.loops.token(), self.stop.clone());
        self.supervisor.spawn(move || {
            let state = state.clone();
            let restarting = async move {
                while (AssertUnwindSafe(run(state.clone())).catch_unwind().await).is_err() {
                    tracing::error!(task = name, "a background task panicked; restarting it");
                    tokio::time::sleep(RESTART_AFTER_PANIC).await;
                }
            };
            let until_stop = stop.clone().run_until_cancelled_owned(restarting);
            permit.task_tracker().track_future(until_stop.map(drop))
        });
    }

    pub fn is_closing(&self) -> bool {
        self.closing.load(SeqCst)
    }

    /// Whether the cache has no more use for work that none of its callers asked for.
    pub fn is_winding_down(&self) -> bool {
        self.is_closing() || self.supervisor.abandoned.is_cancelled()
    }

    /// Waits until no work is running.
    pub async fn idle(&self) {
        self.work.wait().await;
    }

    pub fn stop_loops(&self) {
        self.stop.cancel();
    }

    /// Refuses new work, waits for the work that is under way, and ends the loops.
    pub async fn shutdown(&self) {
        self.supervisor.runtime_for_caller();
        self.closing.store(true, SeqCst);
        self.idle().await;
        self.stop_loops();
        self.loops.wait().await;
        // The loops may have started something just before they stopped.
        self.idle().await;
    }
}

/// Marks the user's code as something that a shutdown waits for, so that it can still use the cache.
pub(crate) fn under_way<F: Future>(code: F) -> impl Future<Output = F::Output> {
    UNDER_WAY.scope((), code)
}

/// How the user's code ended without an answer.
pub(crate) enum Aborted {
    TimedOut,
    Panicked,
    Cancelled,
}

/// Runs a provider or a fan-out in a task of its own, so that neither a panic nor a blocked thread
/// stops the caller from renewing its leases.
pub(crate) async fn run_user_code<T: Send + 'static>(
    limit: Duration,
    code: impl Future<Output = T> + Send + 'static,
) -> Result<T, Aborted> {
    let task = AbortOnDropHandle::new(tokio::spawn(under_way(code).in_current_span()));
    match tokio::time::timeout(limit, task).await {
        Ok(Ok(answer)) => Ok(answer),
        Ok(Err(error)) if error.is_panic() => Err(Aborted::Panicked),
        Ok(Err(_)) => Err(Aborted::Cancelled),
        Err(_) => Err(Aborted::TimedOut),
    }
}

/// Runs a long computation where it stalls no other task, and passes on its panic. Under a paused
/// clock it runs in place, so that the order of a test's events stays fixed.
pub(crate) async fn run_blocking(work: impl FnOnce() + Send + 'static) {
    if supervisor::is_paused(&Handle::current()) {
        return work();
    }
    if let Err(error) = tokio::task::spawn_blocking(work).await
        && let Ok(panic) = error.try_into_panic()
    {
        std::panic::resume_unwind(panic);
    }
}
