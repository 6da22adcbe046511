//! Estimates of what things take on the heap, for the local tier's weights.

use std::hash::{Hash, Hasher};

/// What the usual allocators take for a request of `bytes`.
#[inline]
pub(crate) fn allocation(bytes: usize) -> usize {
    match bytes {
        0 => 0,
        _ => (bytes + 8).next_multiple_of(16).max(32),
    }
}

/// What a hash table takes for `count` items of `bytes` in all.
pub(crate) fn table(count: usize, bytes: usize) -> usize {
    let buckets = (count * 8).div_ceil(7).next_power_of_two().max(4);
    bytes
        .checked_div(count)
        .map_or(0, |each| allocation(buckets * (each + 1) + 16))
}

/// The same for a B-tree, whose nodes have room for 11 and are half full when filled in order.
pub(crate) fn tree(count: usize, bytes: usize) -> usize {
    let nodes = if count <= 11 { 1 } else { count.div_ceil(6) };
    bytes
        .checked_div(count)
        .map_or(0, |each| nodes * allocation(11 * each + 16))
}

/// What a clone of an index's key owns, judging by the bytes that it hashes.
pub(crate) fn owned_by<T: Hash>(key: &T) -> usize {
    struct Length(usize);

    impl Hasher for Length {
        fn write(&mut self, bytes: &[u8]) {
            self.0 += bytes.len();
        }

        fn finish(&self) -> u64 {
            0
        }
    }

    let mut length = Length(0);
    if std::mem::needs_drop::<T>() {
        key.hash(&mut length);
    }
    allocation(length.0)
}
