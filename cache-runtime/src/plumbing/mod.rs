//! What generated code and cachegraph's other crates need. Not public API: it changes in any release.

#![allow(missing_docs)]

pub mod parse;
mod verdict;
#[cfg(feature = "testing")]
pub mod wire;

pub use cache_macros::expand_schema;
#[cfg(feature = "chrono")]
pub use chrono;
pub use serde;
#[cfg(feature = "time")]
pub use time;
pub use verdict::Verdict;

pub use crate::accessor::{Collection, Group, Index};
pub use crate::api::global::Global;
pub use crate::api::one_time::Tokens;
pub use crate::api::providers::{Providers, all_loaded};
pub use crate::api::subscription::matches_pattern;
pub use crate::api::value::{Shared, Storable, Storage};
pub use crate::context::Args;
pub use crate::date::ForeignDate;
pub use crate::engine::{GuardState, Inspection, StoredValue, Untyped, WeakUntyped};
pub use crate::graph::*;
pub use crate::id::{FormType, IdValue, OwnIdType};
pub use crate::invalidator::never_applied;
pub use crate::protocol::event::{Announced, Carried, Occurrence, span};
pub use crate::protocol::name::ForeignGuard;
pub use crate::protocol::trace_context::received_context;
pub use crate::store::log::{Log, LogError, LogReply, Polled};
pub use crate::trace::{Destination, Hop};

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
