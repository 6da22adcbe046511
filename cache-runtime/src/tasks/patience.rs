//! Timeouts for a server, which do not blame it for this process's own backlog.

use std::pin::pin;
use std::time::Duration;

use tokio::runtime::Handle;

/// A timeout is this many waits, so that the connection's task gets its turn between them.
const WAITS: u32 = 5;
/// A wait that ends with a backlog counts this many times less. It must still count, or a runtime
/// that never catches up would wait for a dead server for ever.
const BACKLOG_DISCOUNT: u32 = 60;

/// Waits for `reply`, unless the server is silent for `limit`.
pub(crate) async fn unless_silent<T>(limit: Duration, reply: impl Future<Output = T>) -> Option<T> {
    unless_stalled(limit, || 0, reply).await
}

/// Waits for `reply`, unless `progress` stands still for `limit`.
pub(crate) async fn unless_stalled<T>(
    limit: Duration,
    progress: impl Fn() -> u64,
    reply: impl Future<Output = T>,
) -> Option<T> {
    let (mut reply, mut last, mut quiet) = (pin!(reply), progress(), 0);
    while quiet < WAITS * BACKLOG_DISCOUNT {
        if let Ok(reply) = tokio::time::timeout(limit / WAITS, &mut reply).await {
            return Some(reply);
        }
        let before = std::mem::replace(&mut last, progress());
        // A timer wakes us ahead of the runtime's shared queue. In a burst, the task that would read
        // the reply can be in that queue behind thousands of others.
        let has_backlog = Handle::current().metrics().global_queue_depth() > 0;
        quiet = match (before == last, has_backlog) {
            (false, _) => 0,
            (true, true) => quiet + 1,
            (true, false) => quiet + BACKLOG_DISCOUNT,
        };
    }
    None
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use tokio::runtime::Builder;
    use tokio::sync::oneshot;

    use super::*;

    /// What a caller gets if its reply is read only after `backlog` tasks, each of which outlasts a wait.
    fn reply_behind(backlog: usize) -> Option<u8> {
        let mut builder = Builder::new_multi_thread();
        let runtime = builder.worker_threads(1).event_interval(1);
        let runtime = runtime.enable_time().build().unwrap();
        let ((send, reply), (release, gate)) = (oneshot::channel(), mpsc::channel::<()>());
        let caller = runtime.spawn(async move {
            // Holds the only worker until all the tasks are queued.
            gate.recv().unwrap_err();
            unless_silent(Duration::from_millis(1), reply).await
        });
        for _ in 0..backlog {
            runtime.spawn(async { std::thread::sleep(Duration::from_millis(2)) });
        }
        runtime.spawn(async { send.send(7) });
        drop(release);
        runtime.block_on(caller).unwrap().map(Result::unwrap)
    }

    #[test]
    fn a_reply_that_waits_in_the_runtimes_queue_is_not_silence() {
        assert_eq!(reply_behind(200), Some(7));
    }

    #[test]
    fn a_runtime_that_never_catches_up_still_times_out() {
        assert_eq!(reply_behind(5000), None);
    }
}
