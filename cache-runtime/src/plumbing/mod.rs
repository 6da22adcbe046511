//! What generated code needs. Not public API: it changes with the generator, in any release.

#![allow(missing_docs)]

mod code;
pub mod parse;
mod untyped;
mod value;
mod verdict;

pub use cache_macros::expand_schema;
#[cfg(feature = "chrono")]
pub use chrono;
pub use code::{Args, Providers};
pub(crate) use code::{Code, Produced};
pub use serde;
#[cfg(feature = "time")]
pub use time;
pub(crate) use value::typed;
pub use value::{Shared, Storable, Storage};

pub use crate::accessor::{Collection, Group, Index};
pub use crate::api::global::Global;
pub use crate::api::one_time::Tokens;
pub use crate::api::subscription::matches_pattern;
pub use crate::date::ForeignDate;
pub use crate::engine::{GuardState, Inspection, StoredValue};
pub use crate::graph::*;
pub use crate::id::{FormType, IdValue};
pub use crate::protocol::event::{Announced, Carried, Occurrence, span};
pub use crate::trace::{Destination, Hop, received_context};
pub use untyped::Untyped;
pub use verdict::Verdict;

use crate::{Builder, Handle, Key, Read, Schema};

pub fn builder<S: Schema, P>(providers: Providers<P>) -> Builder<S> {
    Builder::new(providers.into_code())
}

pub fn untyped<S: Schema>(handle: &Handle<S>) -> Untyped {
    handle.untyped().clone()
}

#[inline]
pub fn read<'a, K: Key>(handle: &'a Handle<K::Schema>, ids: K::Parts<'a>) -> Read<'a, K> {
    Read::new(handle.engine(), ids)
}
