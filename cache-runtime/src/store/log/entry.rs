//! The text of the log's entries. `docs/storage.md` has the grammar.

use crate::protocol::name::{Name, Owner};
use crate::protocol::token::Token;

const VERSION: &str = "1";
/// An entry takes no more changes once it is this long, so that it fits any database's packets.
const FULL: usize = 256 << 10;

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Change {
    Delete(Name),
    /// A notice.
    Publish(Vec<u8>),
    Purge(Owner),
}

/// The entries that hold `changes`, in order.
pub(super) fn write<'a>(origin: Token, changes: impl Iterator<Item = &'a Change>) -> Vec<String> {
    let mut entries = Vec::<String>::new();
    for change in changes {
        let unfilled = entries.pop_if(|entry| entry.len() < FULL);
        let mut entry = unfilled.unwrap_or_else(|| format!("{VERSION} {:016x}", origin.0));
        match change {
            Change::Delete(guard) => entry.extend([" d", guard.text()]),
            Change::Purge(owner) => entry.extend([" p", owner.segment()]),
            Change::Publish(notice) => {
                entry.push_str(" n");
                let digits = notice.iter().flat_map(|byte| [byte >> 4, byte & 15]);
                entry.extend(digits.filter_map(|digit| char::from_digit(digit.into(), 16)));
            }
        }
        entries.push(entry);
    }
    entries
}

/// An entry's origin and changes, unless it is damaged or in a newer format.
pub(super) fn read(entry: &str) -> Option<(Token, Vec<Change>)> {
    let mut words = entry.split(' ');
    words.next().filter(|version| *version == VERSION)?;
    let origin = Token(u64::from_str_radix(words.next()?, 16).ok()?);
    let change = |word: &str| match word.split_at_checked(1)? {
        ("d", name) => Some(Change::Delete(Name::new(name))),
        ("p", segment) => Some(Change::Purge(Owner::of_segment(segment))),
        ("n", hex) => {
            let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
            let bytes: Option<_> = (0..hex.len()).step_by(2).map(byte).collect();
            bytes.map(Change::Publish)
        }
        _ => None,
    };
    Some((origin, words.map(change).collect::<Option<_>>()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_text_of_version_1_is_kept() {
        let text = "1 00000000000000ff d{org=a%20b}:stock n01a0 porg=7";
        let changes = vec![
            Change::Delete(Name::new("{org=a%20b}:stock")),
            Change::Publish(vec![1, 160]),
            Change::Purge(Owner::of_segment("org=7")),
        ];
        assert_eq!(write(Token(255), changes.iter()), [text]);
        assert_eq!(read(text), Some((Token(255), changes)));
    }

    #[test]
    fn many_changes_are_split_in_order() {
        let delete = |at| Change::Delete(Name::new(&format!("{{org={at:01000}}}")));
        let changes = Vec::from_iter((0..600).map(delete));
        let entries = write(Token(1), changes.iter());
        assert_eq!(entries.len(), 3);
        let again = entries.iter().flat_map(|entry| read(entry).unwrap().1);
        assert_eq!(Vec::from_iter(again), changes);
    }

    #[test]
    fn damaged_and_newer_entries_are_refused() {
        for text in [
            "",
            "1",
            "2 ff",
            "1 x",
            "1 ff ",
            "1 ff é",
            "1 ff n1",
            "1 ff n1é",
            "1 ff x1",
        ] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
