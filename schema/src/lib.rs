//! Parses and checks `cache.toml`, and generates its Rust code.

mod check;
mod diagnostic;
mod limits;
pub mod model;
mod nearest;
mod parse;
mod render;
mod report;
mod source;

pub use check::{Checked, check};
pub use diagnostic::{Code, Diagnostic, Severity};
pub use source::{ReadError, Source};
