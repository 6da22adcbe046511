//! The `build.rs` front end of cachegraph: it checks `cache.toml` and generates its Rust code.
//!
//! Most applications call `cache_runtime::schema!` and do not need this crate. Use [`build()`] to get
//! the same code as a formatted file, which an editor can jump into.

#[cfg(feature = "build")]
mod build;
mod check;
mod descriptor;
mod diagnostic;
mod emit;
mod expand;
mod files;
mod language;
mod limits;
mod model;
mod nearest;
mod parse;
mod render;
mod report;
mod source;
mod spanned;
#[cfg(feature = "_view")]
mod view;

#[cfg(feature = "build")]
pub use build::build;

/// What cachegraph's other crates need. Not public API: it changes in any release.
#[doc(hidden)]
pub mod plumbing {
    pub use crate::__descriptor as descriptor;
    #[cfg(feature = "sql")]
    pub use crate::check::Queries;
    pub use crate::check::{Checked, check};
    pub use crate::diagnostic::{Code, Diagnostic, Label, Place, Severity};
    #[cfg(feature = "build")]
    pub use crate::emit::generate;
    pub use crate::emit::{Visibility, spoken};
    pub use crate::expand::expand_macro;
    pub use crate::files::Files;
    pub use crate::nearest::nearest;
    pub use crate::source::{ReadError, Source};
    #[cfg(feature = "_view")]
    pub use crate::view::view;

    /// The fields of `cache.toml`.
    pub mod language {
        pub use crate::language::{FieldSpec, Section, Syntax, TOP_LEVEL};
    }

    /// A checked schema.
    pub mod model {
        pub use crate::model::*;
    }

    /// The JSON Schema (draft 4) of `cache.toml`, for editors.
    pub const JSON_SCHEMA: &str = include_str!("../cache.schema.json");
}
