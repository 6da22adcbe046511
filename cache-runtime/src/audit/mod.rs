//! The audit's settings, its comparison of values, and its findings. `engine/audit.rs` runs it.

mod digest;
mod report;
mod settings;

pub(crate) use digest::Digest;
pub(crate) use report::Ledger;
pub use report::{AuditReport, Finding, StaleTenant};
pub use settings::Audit;
