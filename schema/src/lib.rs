//! Parses and checks `cache.toml`, and generates its Rust code.

pub mod model;
