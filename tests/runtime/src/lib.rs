//! The application that the tests across processes run, in their own process and in `process_worker`.

mod database;
mod provider;
mod request;

use futures_util::FutureExt;
use futures_util::future::maybe_done;
use tokio::task::JoinHandle;

pub use database::Database;
pub use provider::{Flow, Provider, REPORT_BYTES};
pub use request::{Change, Entry, Request};

/// The cache of `app.toml`.
pub mod app {
    cache_runtime::schema!("src/app.toml");
}

/// A Redis timeout that neither a gate, a busy machine nor a moved clock reaches.
pub const PATIENCE: std::time::Duration = std::time::Duration::from_secs(3600);

/// The tenant of every test that needs only one.
pub fn org() -> app::OrgId {
    "acme".into()
}

/// Like `tokio::spawn`, but `future` has been polled once when this returns.
pub fn begin<T: Send + 'static>(future: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
    let mut future = Box::pin(maybe_done(future));
    future.as_mut().now_or_never();
    tokio::spawn(async move {
        future.as_mut().await;
        future.as_mut().take_output().expect("it has just ended")
    })
}
