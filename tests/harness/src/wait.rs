//! Waiting for a condition, by the real clock.

use std::future::poll_fn;
use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

/// How long any wait lasts before it panics. Generous, since only a failing test pays it.
pub const DEADLINE: Duration = Duration::from_secs(30);

const INTERVAL: Duration = Duration::from_millis(5);

/// Blocks until `condition` holds; panics, naming `what`, after [`DEADLINE`].
///
/// This stalls a single-threaded async runtime: there, use [`eventually_async`].
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    until_some(what, || condition().then_some(()));
}

/// Like [`eventually`], but lets other tasks run. It uses no timer of the async runtime.
pub async fn eventually_async(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let start = Instant::now();
    while !condition().await {
        check_deadline(start, what);
        pause().await;
    }
}

#[track_caller]
pub(crate) fn until_some<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        check_deadline(start, what);
        thread::sleep(INTERVAL);
    }
}

#[track_caller]
pub(crate) fn check_deadline(start: Instant, what: &str) {
    assert!(
        start.elapsed() < DEADLINE,
        "gave up after {DEADLINE:?} waiting for: {what}"
    );
}

/// Sleeps on a thread, because a paused tokio clock would skip a tokio sleep.
pub(crate) async fn pause() {
    let end = Instant::now() + INTERVAL;
    poll_fn(|context| {
        let Some(left) = end.checked_duration_since(Instant::now()) else {
            return Poll::Ready(());
        };
        let waker = context.waker().clone();
        thread::spawn(move || {
            thread::sleep(left);
            waker.wake();
        });
        Poll::Pending
    })
    .await;
}
