//! The text of a name, built on the stack: each check of an entry spells all its guards anew.

use std::fmt::{self, Write};

use smallvec::SmallVec;
use uuid::Uuid;

use crate::id::IdValue;

#[derive(Default)]
pub(super) struct Spelling(SmallVec<[u8; 128]>);

impl Spelling {
    pub fn push(&mut self, text: &str) -> &mut Self {
        self.0.extend_from_slice(text.as_bytes());
        self
    }

    /// Adds `id=value`, with the value escaped.
    pub fn segment(&mut self, id: &str, value: &IdValue<'_>) -> &mut Self {
        self.push(id).push("=");
        // Writing to memory cannot fail.
        let _ = match value {
            IdValue::Uuid(id) => {
                self.write_str(id.hyphenated().encode_lower(&mut Uuid::encode_buffer()))
            }
            IdValue::String(text) => text.bytes().try_for_each(|byte| self.escape(byte)),
            IdValue::Int(_) | IdValue::Date(_) | IdValue::Bool(_) | IdValue::Absent => {
                write!(self, "{value}")
            }
        };
        self
    }

    fn escape(&mut self, byte: u8) -> fmt::Result {
        if !byte.is_ascii_alphanumeric() && !b"-_.@".contains(&byte) {
            return write!(self, "%{byte:02X}");
        }
        self.0.push(byte);
        Ok(())
    }

    pub fn text(&self) -> &str {
        // Only whole strings and ASCII were added.
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl Write for Spelling {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text);
        Ok(())
    }
}
