//! What an HTTP response needs of an accessor. These are types of their own, because users may have
//! given their accessors a `Serialize` or a `version` already.

use std::fmt;

use serde::{Serialize, Serializer};

use crate::Key;

/// Serializes as the value that an accessor holds, without copying it.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, org, user| {
/// let members = cache_runtime::ValueOf(cache.members(&org).await?);
/// assert_eq!(serde_json::to_string(&members)?, r#"[{"user":1,"role":"owner"}]"#);
/// # Ok(()) });
/// ```
#[derive(Debug, Clone)]
pub struct ValueOf<K>(pub K);

impl<K: Key<Value: Serialize>> Serialize for ValueOf<K> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        K::value(K::shared_of(&self.0)).serialize(serializer)
    }
}

/// Identifies one value of an entry, for use as an `ETag`. It displays as 16 hex digits.
///
/// It is a hash of the stored bytes, so every process that holds the same stored value has the same
/// version. A value that is not stored, such as one that is `local_only`, gets a new one at each load.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ValueVersion(u64);

impl ValueVersion {
    /// The version of the value that `accessor` holds. This call hashes nothing.
    pub fn of<K: Key>(accessor: &K) -> Self {
        Self(K::shared_of(accessor).version())
    }
}

impl fmt::Display for ValueVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}
