use std::fmt;
use std::str::FromStr;

use crate::Error;

/// The name under which the database keeps a sink's progress: 1 to 64 lower-case ASCII letters,
/// digits, `_` and `-`. Make one with `parse`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SinkName(String);

impl SinkName {
    /// The cache, which every relay delivers to.
    pub fn cache() -> Self {
        Self("cache".to_owned())
    }

    /// The name.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// As an SQL literal. Its characters need no escaping in any dialect.
    pub(crate) fn sql(&self) -> String {
        format!("'{}'", self.0)
    }
}

impl FromStr for SinkName {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let allowed = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'-');
        match (1..=64).contains(&name.len()) && name.bytes().all(allowed) {
            true => Ok(Self(name.to_owned())),
            false => Err(Error::SinkName(name.to_owned())),
        }
    }
}

impl fmt::Display for SinkName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
