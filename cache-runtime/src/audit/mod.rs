//! The audit's settings, samples, comparison of values and findings. `engine/audit.rs` runs it.

mod digest;
mod report;
mod sampler;
mod settings;
mod shadow;

pub(crate) use digest::Digest;
pub(crate) use report::Findings;
pub use report::{AuditReport, Finding, StaleTenant};
pub(crate) use sampler::{Sample, Sampler};
pub use settings::Audit;
pub(crate) use shadow::{Answer, ShadowRead};
