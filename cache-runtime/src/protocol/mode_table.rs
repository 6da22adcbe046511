//! The modes that have been set at run time, as the store keeps them.

use std::collections::BTreeMap;
use std::time::{SystemTime, UNIX_EPOCH};

use super::mode::Mode;

/// Stands for the mode that each process was built with.
pub(crate) const DEFAULT_MODE: &str = "default";

/// It is by name, so it also holds the keys of other builds. Tables can be merged in any order.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct ModeTable(BTreeMap<String, Setting>);

/// The greater of two is the later.
#[derive(Debug, Clone, PartialEq, PartialOrd)]
struct Setting {
    version: u64,
    /// It stays text, so that a mode of a later release is written back as it was.
    mode: String,
}

impl ModeTable {
    /// Lines that cannot be read are left out.
    pub fn decode(bytes: &[u8]) -> Self {
        let setting = |line: &str| {
            let mut words = line.split(' ');
            let (key, mode) = (words.next()?.to_owned(), words.next()?.to_owned());
            let version = words.next()?.parse().ok()?;
            Some((key, Setting { version, mode }))
        };
        let text = String::from_utf8_lossy(bytes);
        Self(text.lines().filter_map(setting).collect())
    }

    pub fn encode(&self) -> Vec<u8> {
        let lines = (self.0.iter()).map(|(key, it)| format!("{key} {} {}\n", it.mode, it.version));
        lines.collect::<String>().into_bytes()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A mode that this release does not know counts as off, which is always safe.
    pub fn get(&self, key: &str) -> Option<Mode> {
        let setting = self.0.get(key).filter(|it| it.mode != DEFAULT_MODE)?;
        Some(setting.mode.parse().unwrap_or(Mode::Off))
    }

    /// The version follows the last one. The time is only for when the store has lost that one, and
    /// some process is about to put it back.
    pub fn set(&mut self, key: &str, mode: Option<Mode>) {
        let now = SystemTime::now().duration_since(UNIX_EPOCH);
        let now = now.map_or(0, |since| since.as_millis() as u64);
        let last = self.0.get(key).map_or(0, |it| it.version);
        let setting = Setting {
            version: now.max(last.saturating_add(1)),
            mode: mode.map_or(DEFAULT_MODE.to_owned(), |mode| mode.to_string()),
        };
        self.0.insert(key.to_owned(), setting);
    }

    /// Takes each setting that is later in `other`, and tells whether there was one.
    pub fn merge(&mut self, other: &Self) -> bool {
        let mut has_changed = false;
        for (key, theirs) in &other.0 {
            if self.0.get(key).is_none_or(|ours| ours < theirs) {
                self.0.insert(key.clone(), theirs.clone());
                has_changed = true;
            }
        }
        has_changed
    }
}
