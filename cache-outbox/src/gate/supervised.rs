//! Runs the gate's loops among the cache's own, so that they outlast the runtime of their caller.

use std::pin::Pin;

use cache_runtime::plumbing::Untyped;
use tokio::runtime::Handle;

/// The loop may be dropped at any point, and is then started again from `state`.
pub(super) fn spawn<S, F>(cache: &Untyped, name: &'static str, state: S, run: fn(S) -> F)
where
    S: Clone + Send + 'static,
    F: Future<Output = ()> + Send + 'static,
{
    cache.spawn_loop(name, (state, run), |(state, run)| async move {
        let mut running = Running {
            work: Some(Box::pin(run(state))),
            runtime: Handle::current(),
        };
        if let Some(work) = &mut running.work {
            work.await;
        }
    });
}

/// Any thread may drop a loop, and sqlx panics if a connection is dropped outside a runtime.
struct Running<F> {
    work: Option<Pin<Box<F>>>,
    runtime: Handle,
}

impl<F> Drop for Running<F> {
    fn drop(&mut self) {
        let missing = Handle::try_current().is_err_and(|error| error.is_missing_context());
        let _context = missing.then(|| self.runtime.enter());
        self.work = None;
    }
}
