//! The cache's tasks, and how they end.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use tokio::runtime;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::Engine;
use crate::Error;
use crate::local::Held;
use crate::store::Notices;

pub(super) struct Tasks {
    /// For callers that are on no tokio runtime.
    runtime: runtime::Handle,
    /// Loads, emits and writes: each runs to its end.
    work: TaskTracker,
    /// Loops, which end at `stop`.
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

    pub fn runtime(&self) -> runtime::Handle {
        runtime::Handle::try_current().unwrap_or_else(|_| self.runtime.clone())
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

    /// Runs `work` as [`Self::spawn`] does, and waits for it.
    pub async fn detach<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T, Error>> + Send + 'static,
    ) -> Result<T, Error> {
        self.spawn(work).await.unwrap_or(Err(Error::Closed))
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
                }
            };
            tokio::select! {
                () = engine.tasks.stop.cancelled() => {}
                () = engine.outlive_handles() => engine.tasks.stop.cancel(),
                () = engine.listen(notices) => {}
                () = engine.check_ahead(due_checks) => {}
                () = engine.store.maintain() => {}
                () = sweep => {}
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
        // An emit may have slipped in just before the stop.
        self.tasks.idle().await;
        self.store.close();
        self.local.retain(|_| false);
        match self.outage.backlog() {
            0 => Ok(()),
            guards => Err(Error::Undelivered { guards }),
        }
    }

    pub(super) fn still_open(&self) -> Result<(), Error> {
        match self.tasks.stop.is_cancelled() {
            true => Err(Error::Closed),
            false => Ok(()),
        }
    }
}
