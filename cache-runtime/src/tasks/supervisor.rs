//! Chooses the runtime of the cache's background jobs and connections, and keeps the jobs running.
//!
//! They start on the runtime that built the cache, which is the fastest place while that is the
//! only one in use, and lets a test pause the clock. They move to a fallback runtime, once and for
//! good, when another runtime uses the cache, or when the first is dropped or found idle.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Once, OnceLock};
use std::task::Poll;
use std::time::Duration;

use foldhash::HashMap;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, poll_fn};
use parking_lot::Mutex;
use tokio::runtime::{self, Handle, Runtime, RuntimeFlavor};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::Error;

/// A runtime that does not run a new task within this time is taken to be idle.
const IDLE_AFTER: Duration = Duration::from_secs(2);

/// All caches of a process share it. Its threads start when the first cache needs them.
static FALLBACK: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
    let mut builder = runtime::Builder::new_multi_thread();
    let build = move || builder.thread_name("cachegraph").enable_all().build();
    // It is built on a new thread, because the caller's may be ending, and tokio then panics.
    let built = std::thread::Builder::new().spawn(build)?.join();
    built.unwrap_or_else(|_| Err(io::Error::other("tokio panicked")))
});

type Start = Box<dyn Fn() -> BoxFuture<'static, ()> + Send>;

pub(crate) struct Supervisor {
    first: Handle,
    moved: OnceLock<&'static Handle>,
    jobs: Mutex<HashMap<u64, Job>>,
    next_job: AtomicU64,
    watchdog: Once,
    /// Cancelled when the cache's last handle is dropped. Its jobs then end with their runtime.
    pub abandoned: CancellationToken,
}

struct Job {
    start: Start,
    /// It is kept outside the task, because an idle runtime would never drop it or release its locks.
    future: Arc<Mutex<Option<BoxFuture<'static, ()>>>>,
    _end_task: DropGuard,
}

impl Supervisor {
    pub fn new() -> Result<Arc<Self>, Error> {
        Ok(Arc::new(Self {
            first: Handle::try_current().map_err(Error::config)?,
            moved: OnceLock::new(),
            jobs: Mutex::default(),
            next_job: AtomicU64::new(0),
            watchdog: Once::new(),
            abandoned: CancellationToken::new(),
        }))
    }

    /// The runtime of the jobs. Whatever was started on an earlier one may never run again.
    pub fn home(&self) -> &Handle {
        self.moved.get().copied().unwrap_or(&self.first)
    }

    pub fn has_moved(&self) -> bool {
        self.moved.get().is_some()
    }

    /// Notes which runtime is using the cache, and gives the one on which to run the caller's work.
    pub fn runtime_for_caller(self: &Arc<Self>) -> Handle {
        let current = Handle::try_current().ok();
        let is_foreign = current.as_ref().map(Handle::id) != Some(self.first.id());
        if is_foreign && !self.has_moved() && !is_paused(&self.first) {
            self.move_to_fallback();
        }
        // A single-threaded runtime stands still between calls of `block_on`, and so would everyone
        // who waits for the work. One with a paused clock is a test's, and must drive the work.
        let suits = |current: &Handle| !is_single_threaded(current) || is_paused(current);
        (current.filter(suits)).unwrap_or_else(|| self.home().clone())
    }

    /// Runs the future that `start` makes. If the jobs move before it ends, it is dropped and made
    /// again. It must therefore be safe to cancel and to repeat, and set no timer until it is polled.
    pub fn spawn<F>(self: &Arc<Self>, start: impl Fn() -> F + Send + 'static)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        self.launch(Box::new(move || start().boxed()));
    }

    /// Says that some job must finish even if nobody calls the cache again. From now on, the jobs
    /// also move if their runtime is found idle.
    pub fn watch_for_idleness(self: &Arc<Self>) {
        if !is_single_threaded(self.home()) || is_paused(&self.first) {
            return;
        }
        let (first, supervisor) = (self.first.clone(), Arc::downgrade(self));
        let watch = async move {
            while let Ok(Ok(())) = timeout(IDLE_AFTER, first.spawn(async {})).await {
                sleep(IDLE_AFTER / 2).await;
                supervisor.upgrade()?;
            }
            supervisor.upgrade().filter(|_| !is_paused(&first))
        };
        let watch = watch.map(|idle| idle.map(|supervisor| supervisor.move_to_fallback()));
        let start = || drop(fallback().map(|runtime| runtime.spawn(watch)));
        self.watchdog.call_once(start);
    }

    fn launch(self: &Arc<Self>, start: Start) {
        let future = Arc::new(Mutex::new(Some(start())));
        let ended = CancellationToken::new();
        let job = Job {
            start,
            future: Arc::clone(&future),
            _end_task: ended.clone().drop_guard(),
        };
        let task = JobTask(Arc::clone(self), self.next_job.fetch_add(1, Relaxed));
        // Both happen under one lock, so that a move either finds the job or has already happened.
        let mut jobs = self.jobs.lock();
        jobs.insert(task.1, job);
        let home = self.home();
        drop(jobs);
        home.spawn(async move {
            let poll = poll_fn(|cx| match &mut *future.lock() {
                Some(future) => future.poll_unpin(cx),
                None => Poll::Ready(()),
            });
            ended.run_until_cancelled(poll).await;
            task.forget_job();
        });
    }

    fn move_to_fallback(self: &Arc<Self>) {
        let Some(fallback) = fallback() else { return };
        let mut jobs = self.jobs.lock();
        if self.moved.set(fallback).is_err() {
            return;
        }
        let moving = std::mem::take(&mut *jobs);
        drop(jobs);
        for job in moving.into_values() {
            let stopped = job.future.lock().take();
            drop(stopped);
            self.launch(job.start);
        }
    }
}

/// Owned by a job's task, to notice when a runtime drops that task before the job has ended.
struct JobTask(Arc<Supervisor>, u64);

impl JobTask {
    fn forget_job(&self) {
        // The job is dropped outside the lock, because it may own the rest of the cache.
        let job = self.0.jobs.lock().remove(&self.1);
        drop(job);
    }
}

impl Drop for JobTask {
    fn drop(&mut self) {
        let Self(supervisor, id) = &*self;
        let is_unfinished = supervisor.jobs.lock().contains_key(id);
        if is_unfinished && !supervisor.abandoned.is_cancelled() {
            supervisor.move_to_fallback();
        }
        self.forget_job();
    }
}

fn fallback() -> Option<&'static Handle> {
    let report = |error: &_| tracing::error!(%error, "cannot start the cache's own threads");
    let runtime = FALLBACK.as_ref().inspect_err(report);
    runtime.ok().map(Runtime::handle)
}

fn is_single_threaded(runtime: &Handle) -> bool {
    runtime.runtime_flavor() == RuntimeFlavor::CurrentThread
}

/// Tokio has no call for this, but only a paused clock stands still and differs from the system's.
pub(super) fn is_paused(runtime: &Handle) -> bool {
    let _context = runtime.enter();
    let (before, system) = (Instant::now(), std::time::Instant::now());
    before == Instant::now() && before.into_std() != system
}
