//! An entry's key and ids in a few words, so that a hit can compare them without following a pointer.

use std::hash::{BuildHasher, Hasher};

use crate::graph::KeyIx;
use crate::id::IdValue;

const WORDS: usize = 4;
/// Marks a packed key that leaves something out.
const PARTIAL: u64 = 1 << 63;

/// Equal entries pack alike. Two that pack alike are one entry only if the packed key is whole.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PackedKey {
    /// The key, and above it six bits for the length of each text.
    head: u64,
    words: [u64; WORDS],
}

impl PackedKey {
    /// A key's ids have fixed forms, so when this is inlined only a text's length is left to test.
    #[inline(always)]
    pub fn new(key: KeyIx, ids: &[IdValue<'_>]) -> Self {
        let mut packing = Packing {
            packed: Self {
                head: key.0 as u64,
                words: [0; WORDS],
            },
            used: 0,
        };
        for id in ids {
            match id {
                IdValue::Int(id) => packing.push(id.cast_unsigned()),
                IdValue::Date(id) => {
                    let [high, low] = id.year().to_be_bytes();
                    let (month, day) = (id.month().cast_unsigned(), id.day().cast_unsigned());
                    packing.push(u32::from_be_bytes([high, low, month, day]).into());
                }
                IdValue::Bool(id) => packing.push((*id).into()),
                IdValue::Absent => packing.packed.head |= PARTIAL,
                IdValue::Uuid(id) => packing.push_ends::<8>(id.as_bytes()),
                IdValue::String(id) => packing.push_text(id.as_bytes()),
            }
        }
        packing.packed
    }

    #[inline(always)]
    pub fn is_whole(self) -> bool {
        self.head & PARTIAL == 0
    }

    #[inline(always)]
    pub fn hash(self, seed: &impl BuildHasher, ids: &[IdValue<'_>]) -> u64 {
        if !self.is_whole() {
            return hash_in_full(seed, self.head, ids);
        }
        let mut hasher = seed.build_hasher();
        hasher.write_u64(self.head);
        let [first, second, third, fourth] = self.words;
        hasher.write_u64(first);
        // For one int, or one UUID, these tests are gone at compile time.
        if second | third | fourth != 0 {
            hasher.write_u64(second);
        }
        if third | fourth != 0 {
            hasher.write_u64(third);
            hasher.write_u64(fourth);
        }
        hasher.finish()
    }
}

#[inline(never)]
fn hash_in_full(seed: &impl BuildHasher, head: u64, ids: &[IdValue<'_>]) -> u64 {
    seed.hash_one((head, ids))
}

impl PartialEq for PackedKey {
    // It compares word by word, because a wide load of words that were just stored one by one would stall.
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.head == other.head && (0..WORDS).all(|at| self.words[at] == other.words[at])
    }
}

struct Packing {
    packed: PackedKey,
    used: usize,
}

impl Packing {
    #[inline(always)]
    fn push(&mut self, word: u64) {
        match self.packed.words.get_mut(self.used) {
            Some(free) => *free = word,
            None => self.packed.head |= PARTIAL,
        }
        self.used += 1;
    }

    /// Adds the first `N` bytes and the last, which may overlap.
    #[inline(always)]
    fn push_ends<const N: usize>(&mut self, bytes: &[u8]) {
        for end in [bytes.first_chunk::<N>(), bytes.last_chunk::<N>()] {
            let mut word = [0; 8];
            word[..N].copy_from_slice(end.unwrap_or(&[0; N]));
            self.push(u64::from_ne_bytes(word));
        }
    }

    #[inline(always)]
    fn push_text(&mut self, text: &[u8]) {
        if text.len() > 8 * WORDS || self.used >= WORDS {
            self.packed.head |= PARTIAL;
            return;
        }
        self.packed.head |= (text.len() as u64) << (32 + 6 * self.used);
        match text.len() {
            0..2 => self.push_ends::<1>(text),
            2..4 => self.push_ends::<2>(text),
            4..8 => self.push_ends::<4>(text),
            8..=16 => self.push_ends::<8>(text),
            len => {
                self.push_ends::<8>(&text[..16]);
                self.push_ends::<8>(&text[len - 16..]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    /// Texts of each length, with one odd byte in each place or in none.
    fn texts(longest: usize) -> impl Iterator<Item = IdValue<'static>> + Clone {
        let text = |len: usize, odd| (0..len).map(move |at| if at == odd { 'a' } else { '\0' });
        let all = (0..=longest).flat_map(move |len| (0..=len).map(move |odd| text(len, odd)));
        all.map(|text| IdValue::String(text.collect::<String>().into()))
    }

    /// Gives the number of whole packed keys.
    fn assert_distinct(entries: impl Iterator<Item = Vec<IdValue<'static>>>) -> usize {
        let mut seen = HashMap::new();
        for ids in entries {
            for key in [KeyIx(0), KeyIx(1)] {
                let packed = PackedKey::new(key, &ids);
                if packed.is_whole() {
                    let twin = seen.insert((packed.head, packed.words), ids.clone());
                    assert_eq!(twin, None, "{ids:?}");
                }
            }
        }
        seen.len() / 2
    }

    #[test]
    fn no_two_texts_have_one_whole_packed_key() {
        assert_eq!(
            assert_distinct(texts(40).map(|text| vec![text])),
            texts(32).count()
        );
        let pairs =
            texts(18).flat_map(|first| texts(18).map(move |second| vec![first.clone(), second]));
        assert_eq!(assert_distinct(pairs), texts(16).count().pow(2));
    }

    #[test]
    fn no_two_numbers_dates_or_uuids_have_one_whole_packed_key() {
        let uuids = (0..128).map(|bit| IdValue::Uuid(uuid::Uuid::from_u128(1 << bit)));
        let dates = [
            (-1, 1, 2),
            (255, 1, 2),
            (255, 2, 1),
            (2027, 1, 2),
            (2027, 1, 1),
        ];
        let rest = dates.into_iter().flat_map(|(year, month, day)| {
            let date = IdValue::Date(jiff::civil::date(year, month, day));
            [0, -1, i64::MAX].map(|int| [date.clone(), IdValue::Int(int)])
        });
        let entries = uuids.flat_map(|uuid| {
            rest.clone()
                .map(move |[date, int]| vec![uuid.clone(), date, int])
        });
        assert_eq!(assert_distinct(entries), 128 * 15);
        assert!(!PackedKey::new(KeyIx(0), &vec![IdValue::Int(1); WORDS + 1]).is_whole());
    }
}
