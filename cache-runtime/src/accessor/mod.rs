//! What the generated accessors deref to.

mod array;
mod index;
mod nested;
mod record;

pub use array::Array;
pub use index::{Group, Index, Matches};
pub use nested::Nested;
pub use record::Record;

/// Gives back what the provider returned.
#[allow(missing_docs)]
pub trait Collection {
    type Value;
    fn value(&self) -> &Self::Value;
}
