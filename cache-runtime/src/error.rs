//! What can go wrong.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

/// What a provider or a fan-out fails with: any error.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// An underlying error, shared by all who waited for the same load.
///
/// It derefs to that error, so `cause.downcast_ref::<sqlx::Error>()` works.
#[derive(Clone)]
pub struct Cause {
    error: Arc<dyn std::error::Error + Send + Sync>,
    /// Its text may quote a cached value, and errors end up in logs.
    hidden: bool,
}

impl Cause {
    pub(crate) fn new(error: impl Into<BoxError>) -> Self {
        let (error, hidden) = (error.into().into(), false);
        Self { error, hidden }
    }
}

impl Deref for Cause {
    type Target = dyn std::error::Error + Send + Sync;
    fn deref(&self) -> &Self::Target {
        &*self.error
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.hidden {
            true => f.write_str("the reason may quote the value, and is only in `source()`"),
            false => self.error.fmt(f),
        }
    }
}

impl fmt::Debug for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.hidden {
            true => f.debug_tuple("Cause").finish_non_exhaustive(),
            false => f.debug_tuple("Cause").field(&self.error).finish(),
        }
    }
}

/// Why an operation failed. An unreachable Redis fails neither a read nor an emit.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The provider returned an error, which is this one's `source()`.
    #[non_exhaustive]
    #[error("the provider of `{key}` failed: {source}")]
    Provider {
        /// The key being loaded.
        key: &'static str,
        /// The provider's error.
        source: Cause,
    },
    /// The provider, or the value's serde code, panicked.
    #[non_exhaustive]
    #[error("loading `{key}` panicked")]
    Panicked {
        /// The key being loaded.
        key: &'static str,
    },
    /// The provider ran past the key's `load_timeout`.
    #[non_exhaustive]
    #[error("the provider of `{key}` ran past its load_timeout of {after:?}")]
    Timeout {
        /// The key being loaded.
        key: &'static str,
        /// Its `load_timeout`.
        after: Duration,
    },
    /// A load had to wait under [the limit on loads](crate::Builder::max_loads), and the key's queue
    /// was full, or none of the key's loads ended within its `load_timeout`.
    #[non_exhaustive]
    #[error("`{key}` has too many loads under way, and no room to wait for one more")]
    Overloaded {
        /// The key being read.
        key: &'static str,
    },
    /// A provider read the entry that it is loading, directly or through other providers.
    #[non_exhaustive]
    #[error("the provider of `{key}` reads its own entry, directly or through another provider")]
    Cycle {
        /// The key that was read.
        key: &'static str,
    },
    /// A batch provider did not return one value for each entry.
    #[non_exhaustive]
    #[error("the batch provider of `{key}` returned {returned} values for {asked} entries")]
    BatchLength {
        /// The key being loaded.
        key: &'static str,
        /// The entries it was asked for.
        asked: usize,
        /// The values it returned.
        returned: usize,
    },
    /// A provider tagged its value with an id that is not among the key's `tags`.
    #[non_exhaustive]
    #[error(
        "the provider of `{key}` tagged its value with `{id}`, which is not in the key's `tags`"
    )]
    UndeclaredTag {
        /// The key being loaded.
        key: &'static str,
        /// The tag's id.
        id: &'static str,
    },
    /// A value could not be encoded, or not decoded from its own encoding.
    #[non_exhaustive]
    #[error("the value of `{key}` does not survive encoding: {source}")]
    Encoding {
        /// The key or one-time token.
        key: &'static str,
        /// The codec's error. It may quote the value, so only a deref or `source()` shows it.
        source: Cause,
    },
    /// An id is longer than 1 KiB.
    #[non_exhaustive]
    #[error("the id `{id}` has {len} bytes; the limit is {limit}")]
    IdTooLong {
        /// The id's name.
        id: &'static str,
        /// Its length in bytes.
        len: usize,
        /// The limit in bytes.
        limit: usize,
    },
    /// An id's own type refused a value of its form.
    #[non_exhaustive]
    #[error("the type of the id `{id}` refused to convert from its form")]
    IdRefused {
        /// The id's name.
        id: &'static str,
    },
    /// An event's range ends before it starts.
    #[non_exhaustive]
    #[error("the range `{id}` of `{event}` ends before it starts")]
    ReversedRange {
        /// The event's name.
        event: &'static str,
        /// The range's id.
        id: &'static str,
    },
    /// A subscription's pattern matches no event of the schema.
    #[non_exhaustive]
    #[error("no event matches {pattern:?}")]
    NoSuchEvent {
        /// The pattern.
        pattern: String,
    },
    /// A key cannot be turned on for this [share](crate::Mode::Share) of the tenants.
    #[non_exhaustive]
    #[error("`{key}` cannot be on for that share of the tenants: {reason}")]
    InvalidShare {
        /// The key.
        key: &'static str,
        /// Why not.
        reason: &'static str,
    },
    /// A one-time token's value is larger than the largest that is stored.
    #[non_exhaustive]
    #[error("the value of `{key}` is over the limit of {limit} bytes")]
    TooLarge {
        /// The token's name.
        key: &'static str,
        /// The limit in bytes.
        limit: u64,
    },
    /// A one-time token is stored in a newer format, or by a codec that this build lacks. It has not
    /// been used up.
    #[non_exhaustive]
    #[error("the token `{key}` is stored in a newer format, or by a codec that this build lacks")]
    UnknownFormat {
        /// The token's name.
        key: &'static str,
    },
    /// The builder was given something unusable, such as a malformed URL or a wrong password.
    #[non_exhaustive]
    #[error("cannot build the cache: {source}")]
    Config {
        /// What is wrong.
        source: Cause,
    },
    /// A one-time token, a purge or a change of mode needed the store, which did not answer or refused.
    #[non_exhaustive]
    #[error("the store is unavailable: {source}")]
    Store {
        /// What happened.
        source: Cause,
    },
    /// The operating system gave no random bytes.
    #[non_exhaustive]
    #[error("the system gave no random bytes: {source}")]
    Random {
        /// Its error.
        source: Cause,
    },
    /// The cache shut down with deferred invalidations that the store never took.
    #[non_exhaustive]
    #[error("the cache shut down with {guards} deferred invalidations that the store never took")]
    Undelivered {
        /// How many guards were still to be deleted.
        guards: usize,
    },
    /// The cache, or the tokio runtime under it, has shut down.
    #[error("the cache has shut down")]
    Closed,
    /// `Cache::global()` was called before `install()`.
    #[error("no global cache; call `cache.install()` first")]
    NotInstalled,
    /// `install()` was called a second time.
    #[error("a global cache is already installed")]
    AlreadyInstalled,
}

impl Error {
    pub(crate) fn config(problem: impl Into<BoxError>) -> Self {
        let source = Cause::new(problem);
        Self::Config { source }
    }

    pub(crate) fn store(problem: impl Into<BoxError>) -> Self {
        let source = Cause::new(problem);
        Self::Store { source }
    }

    pub(crate) fn encoding(key: &'static str, problem: BoxError) -> Self {
        let (error, hidden) = (problem.into(), true);
        let source = Cause { error, hidden };
        Self::Encoding { key, source }
    }

    pub(crate) fn random(problem: getrandom::Error) -> Self {
        let source = Cause::new(problem.to_string());
        Self::Random { source }
    }
}
