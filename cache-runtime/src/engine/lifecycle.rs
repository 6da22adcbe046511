//! The cache's tasks, and how they end.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::runtime;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::{TaskTracker, task_tracker::TaskTrackerToken};

use super::{Engine, flight};
use crate::Error;
use crate::local::Held;
use crate::store::Notices;

pub(super) struct Tasks {
    /// The one that the cache was built on.
    runtime: runtime::Handle,
    /// Loads, emits and writes: each runs to its end.
    work: TaskTracker,
    /// Loops and chores, which end at `stop`.
    background: TaskTracker,
    closing: AtomicBool,
    /// The last handle is gone.
    abandoned: CancellationToken,
    pub stop: CancellationToken,
}

impl Tasks {
    pub fn new() -> Result<Self, Error> {
        Ok(Self {
            runtime: runtime::Handle::try_current().map_err(Error::config)?,
            work: TaskTracker::new(),
            background: TaskTracker::new(),
            closing: AtomicBool::new(false),
            abandoned: CancellationToken::new(),
            stop: CancellationToken::new(),
        })
    }

    pub fn is_closing(&self) -> bool {
        self.closing.load(SeqCst)
    }

    /// Whether the cache has no more use for work that nobody here asked for.
    pub fn is_winding_down(&self) -> bool {
        self.is_closing() || self.abandoned.is_cancelled()
    }

    /// Where shared work runs. A caller's own single-threaded runtime stands still between calls to
    /// `block_on`, and so would all who wait for that work; it is used only if ours is gone.
    pub fn runtime(&self) -> runtime::Handle {
        let usable = |current: &runtime::Handle| {
            current.runtime_flavor() != runtime::RuntimeFlavor::CurrentThread
                || self.background.is_empty()
        };
        runtime::Handle::try_current()
            .ok()
            .filter(usable)
            .unwrap_or_else(|| self.runtime.clone())
    }

    async fn idle(&self) {
        self.work.close();
        self.work.wait().await;
    }
}

impl Engine {
    /// Runs `work` in a task of its own, where no caller's drop or timeout can cut it short.
    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> JoinHandle<T> {
        self.tasks.work.spawn_on(work, &self.tasks.runtime())
    }

    /// Runs `chore` in a task of its own, and drops it when the cache stops.
    pub(super) fn spawn_chore(&self, chore: impl Future<Output: Send> + Send + 'static) {
        let chore = self.tasks.stop.clone().run_until_cancelled_owned(chore);
        self.tasks
            .background
            .spawn_on(chore.map(drop), &self.tasks.runtime());
    }

    /// Lets new work in, unless the cache is shutting down. Shutdown waits while the pass is held, and
    /// a provider, fan-out or write that is under way may start what it needs.
    pub fn admit(&self) -> Result<TaskTrackerToken, Error> {
        // Before the check, so that shutdown either waits for it or is seen.
        let pass = self.tasks.work.token();
        match self.tasks.is_closing() && !flight::is_under_way() {
            true => Err(Error::Closed),
            false => Ok(pass),
        }
    }

    /// Runs `work` as [`Self::spawn`] does if it is admitted, and gives its end.
    pub fn detach<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T, Error>> + Send + 'static,
    ) -> BoxFuture<'static, Result<T, Error>> {
        let task = self.admit().map(|_pass| self.spawn(work));
        Box::pin(async { task?.await.unwrap_or(Err(Error::Closed)) })
    }

    pub(super) fn start_background(
        self: &Arc<Self>,
        notices: Option<Notices>,
        due_checks: mpsc::UnboundedReceiver<Arc<Held>>,
    ) {
        let engine = Arc::clone(self);
        self.tasks
            .background
            .spawn(async move { engine.recover().await });
        let engine = Arc::clone(self);
        self.tasks.background.spawn(async move {
            let sweep = async {
                loop {
                    engine.local.sweep(&engine.clock).await;
                    engine.meter.stir();
                }
            };
            let pace = engine.meter.pace(|| drop(engine.stats()));
            tokio::select! {
                () = engine.tasks.stop.cancelled() => {}
                () = engine.outlive_handles() => engine.tasks.stop.cancel(),
                () = engine.listen(notices) => {}
                () = engine.check_ahead(due_checks) => {}
                () = engine.store.maintain() => {}
                () = sweep => {}
                () = pace => {}
            }
            engine.audience.close();
        });
        self.tasks.background.close();
    }

    /// Dropping the last handle loses no invalidation, for as long as the runtime lives.
    async fn outlive_handles(&self) {
        self.tasks.abandoned.cancelled().await;
        self.tasks.idle().await;
        self.outage.drained().await;
    }

    pub fn abandon(&self) {
        self.tasks.abandoned.cancel();
    }

    pub async fn shutdown(&self) -> Result<(), Error> {
        self.tasks.closing.store(true, SeqCst);
        self.tasks.idle().await;
        self.tasks.stop.cancel();
        self.tasks.background.wait().await;
        // The loops may have started something just before they stopped.
        self.tasks.idle().await;
        self.store.close();
        self.local.retain(|_| false);
        // For its last word to the recorder.
        match self.stats().deferred_guards {
            0 => Ok(()),
            guards => Err(Error::Undelivered { guards }),
        }
    }
}
