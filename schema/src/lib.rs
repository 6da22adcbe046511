//! Parses and checks `cache.toml`, and generates its Rust code.

mod build;
mod check;
mod diagnostic;
mod emit;
mod expand;
mod limits;
pub mod model;
mod nearest;
mod parse;
mod render;
mod report;
mod source;

pub use build::build;
pub use check::{Checked, check};
pub use diagnostic::{Code, Diagnostic, Severity};
pub use emit::{Visibility, generate, spoken};
pub use expand::expand_macro;
pub use nearest::nearest;
pub use source::{ReadError, Source};

/// The JSON Schema (draft 4) of `cache.toml`, for editors.
pub const JSON_SCHEMA: &str = include_str!("../cache.schema.json");
