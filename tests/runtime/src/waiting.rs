//! Starting work, and waiting for it without hanging the test.

use cache_harness::DEADLINE;
use cache_runtime::{Notification, Received, Schema, Subscription};
use futures_util::FutureExt;
use futures_util::future::maybe_done;
use tokio::task::JoinHandle;

/// Like `tokio::spawn`, but `future` has been polled once when this returns.
pub fn begin<T: Send + 'static>(future: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
    let mut future = Box::pin(maybe_done(future));
    future.as_mut().now_or_never();
    tokio::spawn(async move {
        future.as_mut().await;
        future.as_mut().take_output().expect("it has just ended")
    })
}

/// Fails the test if `future` takes longer than [`DEADLINE`].
pub async fn in_time<T>(future: impl Future<Output = T>) -> T {
    let outcome = tokio::time::timeout(DEADLINE, future).await;
    outcome.expect("it hangs")
}

/// The next notification, or none if the subscription has ended.
pub async fn next<S: Schema>(subscription: &mut Subscription<S>) -> Option<Notification<S::Event>> {
    in_time(subscription.recv()).await
}

/// The next notification, which must be an event.
pub async fn next_event<S: Schema>(subscription: &mut Subscription<S>) -> Received<S::Event> {
    match next(subscription).await {
        Some(Notification::Event(received)) => received,
        Some(_) => panic!("events were missed"),
        None => panic!("the subscription has ended"),
    }
}
