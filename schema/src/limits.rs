//! How large a schema may be.

use std::time::Duration;

pub(crate) const FILE_BYTES: usize = 4 << 20;
/// Of one kind, so that a position fits in 16 bits.
pub(crate) const DECLARATIONS: usize = u16::MAX as usize;
/// Of any list, so that a set of them fits in 32 bits.
pub(crate) const IDS: usize = 32;
/// Of one key: they make a tuple, and a longer one has neither `Debug` nor `PartialEq`.
pub(crate) const KEY_IDS: usize = 12;
pub(crate) const GUARDS: usize = 256;
pub(crate) const NAME_BYTES: usize = 128;
/// Brackets and dots. A valid schema needs only a few.
pub(crate) const TOML_NESTING: usize = 32;
pub(crate) const RUST_BYTES: usize = 1024;
/// syn recurses on each bracket, operator and keyword, and has no limit of its own.
pub(crate) const RUST_NESTING: usize = 32;
/// Pairs of a key and an event that reaches it: the one part of the model that can grow
/// quadratically.
pub(crate) const REACH: usize = 10_000_000;
/// Ten years of 365.25 days.
pub(crate) const DURATION: Duration = Duration::from_secs(315_576_000);
