//! The enums that a schema spells as words.

use super::{Database, Form, Write};

/// An enum whose values a schema spells as words. Fingerprints hold these, so none may change.
pub trait Word: Copy + 'static {
    /// Every value.
    const ALL: &[Self];
    /// Their words, in the same order.
    const NAMES: &[&str];

    /// This value's word.
    fn name(self) -> &'static str;
}

macro_rules! words {
    ($kind:ty { $($value:ident = $name:literal),* $(,)? }) => {
        impl $crate::model::Word for $kind {
            const ALL: &[Self] = &[$(Self::$value),*];
            const NAMES: &[&str] = &[$($name),*];

            fn name(self) -> &'static str {
                match self {
                    $(Self::$value => $name),*
                }
            }
        }
    };
}
pub(crate) use words;

words! { Form { Uuid = "uuid", String = "string", Int = "int", Date = "date", Bool = "bool" } }
words! { Database { Postgres = "postgres", MySql = "mysql", Sqlite = "sqlite" } }
words! { Write { Insert = "insert", Update = "update", Delete = "delete" } }
