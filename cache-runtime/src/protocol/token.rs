//! Numbers that are never used twice.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::Error;

/// What a guard holds. Also names a lease's owner, one stored value, or a process.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Token(pub u64);

impl Token {
    /// A hash of a whole stamp, by which a lease names it.
    pub fn digest(stamp: &[Token]) -> Self {
        let bytes = Vec::from_iter(stamp.iter().flat_map(|token| token.0.to_be_bytes()));
        Self(xxhash_rust::xxh3::xxh3_64(&bytes))
    }
}

/// Counts up from a random start, so a process never repeats itself and meets another's token only
/// by a 64-bit chance.
#[derive(Debug)]
pub(crate) struct TokenSource(AtomicU64);

impl TokenSource {
    pub fn new() -> Result<Self, Error> {
        let start = getrandom::u64().map_err(Error::random)?;
        Ok(Self(AtomicU64::new(start)))
    }

    pub fn next(&self) -> Token {
        Token(self.0.fetch_add(1, Relaxed))
    }
}
