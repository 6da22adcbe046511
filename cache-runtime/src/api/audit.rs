//! The one setting of the audit that takes a type of the schema.

use crate::{Audit, Key};

impl Audit {
    /// Leaves out a key whose value changes by itself, such as one that holds the time of its load,
    /// and the keys derived from it.
    pub fn except<K: Key>(mut self) -> Self {
        self.except.push(K::NAME);
        self
    }
}
