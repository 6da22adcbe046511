//! What this package's test binaries share, and the application that `process_worker` runs too.

mod database;
mod provider;
mod request;
mod waiting;

pub use database::Database;
pub use provider::{Flow, Provider, REPORT_BYTES};
pub use request::{Change, Entry, Request};
pub use waiting::{begin, in_time, next, next_event};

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
