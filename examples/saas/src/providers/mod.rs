//! How each key is loaded, with one file for each scope. Leave a key out and the build fails.

mod developer;
mod fan_outs;
mod global;
mod member;
mod org;
mod user;

use example_support::Db;

/// Implements every provider and fan-out of the schema.
#[derive(Debug)]
pub struct Providers {
    /// The source of truth.
    pub db: Db,
}
