//! What must hold of each parser on any input. The fuzzers in `fuzz/` and the seeded tests in
//! `tests/property/parsers` run the same checks.

mod app;
pub mod change;
pub mod entry;
pub mod notice;
pub mod payload;
pub mod quantity;
pub mod rust;
pub mod schema;
pub mod shared;
pub mod sql;
pub mod text;

pub use app::graph;

/// One parser, or a few small ones.
pub struct Target {
    /// Panics on a fault, and otherwise tells whether the parser accepted the input.
    pub check: fn(&[u8]) -> bool,
    /// Samples to damage.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Pieces of the format, with a space between them.
    words: &'static [u8],
}

impl Target {
    /// Pieces that are worth inserting.
    pub fn words(&self) -> impl Iterator<Item = &'static [u8]> {
        self.words.split(|byte| *byte == b' ')
    }
}

/// Runs `parse`, which may hold 16 KiB, and 256 bytes for each byte of its input. The worst honest
/// case is a JSON object in an object, which takes a B-tree's node for five bytes.
#[track_caller]
pub fn in_proportion<T>(input: &[u8], parse: impl FnOnce() -> T) -> T {
    within((16 << 10) + 256 * input.len(), parse)
}

/// Runs `work`, which must never hold more than `limit` bytes of the heap.
#[track_caller]
pub fn within<T>(limit: usize, work: impl FnOnce() -> T) -> T {
    let mut result = None;
    let held = allocation_counter::measure(|| result = Some(work())).bytes_max;
    assert!(held <= limit as u64, "held {held} bytes; {limit} may be");
    result.expect("`measure` runs its closure")
}

fn owned(samples: &[&str]) -> Vec<Vec<u8>> {
    samples.iter().map(|text| text.as_bytes().into()).collect()
}
