//! Many schemas in one strict crate, which knows `cache-runtime` as `renamed`.

#![deny(warnings, missing_docs, missing_debug_implementations)]
#![deny(rust_2018_idioms, unused_qualifications, unreachable_pub)]
#![forbid(unsafe_code)]

pub mod crowded;
pub mod files;
pub mod ids;
pub mod names;
mod private;
pub mod text;

#[cfg(test)]
mod sending;

// The root of a crate is a module like any other.
renamed::schema!("bom.toml");
