//! The traits that generated code implements.

use std::fmt::Debug;

use super::value::{Shared, Storage};
use crate::graph::{Graph, KeyIx};
use crate::id::{IdValue, OwnIdType};
use crate::protocol::event::Occurrence;
use crate::{Error, Handle};

/// A generated `Cache`. Code that works with any schema takes a [`Handle<S>`] with `S: Schema`.
///
/// Only generated code implements it, so it may gain items in any release.
pub trait Schema: Sized + Send + Sync + 'static {
    /// The enum of all its events.
    type Event: Clone + Debug + Send + Sync + 'static;

    /// The graph as JSON, for the admin page. It is empty in a build that has no such page.
    #[doc(hidden)]
    const VIEW: &'static str = "";
    #[doc(hidden)]
    const OWN_IDS: &'static [OwnIdType] = &[];
    #[doc(hidden)]
    fn graph() -> &'static Graph;
    #[doc(hidden)]
    fn wrap(handle: Handle<Self>) -> Self;
    #[doc(hidden)]
    fn to_occurrence(event: &Self::Event) -> Occurrence;
    #[doc(hidden)]
    fn from_occurrence(event: &Occurrence) -> Result<Self::Event, Error>;
}

/// An event of a generated schema, or its enum of all events.
pub trait SchemaEvent: Into<<Self::Schema as Schema>::Event> {
    /// The generated `Cache`.
    type Schema: Schema;
}

/// A key of a schema, for generic code. The implementing type, such as `keys::Members`, is also the
/// key's accessor.
///
/// ```
/// use cache_runtime::{Error, Handle, Key};
///
/// async fn warm<K: Key>(cache: &Handle<K::Schema>, ids: &K::Ids) -> Result<K, Error> {
///     println!("warming {}", K::NAME);
///     cache.get::<K>(ids).await
/// }
/// ```
///
/// Only generated code implements it, so it may gain items in any release.
pub trait Key: Clone + Debug + Send + Sync + 'static {
    /// The generated `Cache`.
    type Schema: Schema;
    /// Its scope's ids and then its `params`: `()` for none, the id for one, a tuple for more.
    type Ids: Clone + Debug + PartialEq + Send + Sync + 'static;
    /// What its provider returns.
    type Value: Send + 'static;
    /// Its name in `cache.toml`.
    const NAME: &'static str;

    #[doc(hidden)]
    const INDEX: KeyIx;
    /// The ids, borrowed and without their types.
    #[doc(hidden)]
    type Parts<'a>: AsRef<[IdValue<'a>]> + Send + Sync;
    /// The value and its indexes.
    #[doc(hidden)]
    type Contents: Send + Sync + 'static;
    #[doc(hidden)]
    fn to_parts(ids: &Self::Ids) -> Self::Parts<'_>;
    #[doc(hidden)]
    fn from_parts(parts: &[IdValue<'_>]) -> Result<Self::Ids, Error>;
    #[doc(hidden)]
    fn storage() -> Storage<Self::Value>;
    /// Also gives the bytes that the indexes take.
    #[doc(hidden)]
    fn index(value: Self::Value) -> (usize, Self::Contents);
    #[doc(hidden)]
    fn value(contents: &Self::Contents) -> &Self::Value;
    #[doc(hidden)]
    fn wrap(contents: Shared<Self::Contents>) -> Self;
    #[doc(hidden)]
    fn shared_of(accessor: &Self) -> &Shared<Self::Contents>;
}
