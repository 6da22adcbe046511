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
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Error {
    /// The provider returned an error, which is this one's `source()`.
    #[non_exhaustive]
    Provider {
        /// The key being loaded.
        key: &'static str,
        /// The provider's error.
        source: Cause,
    },
    /// The provider, or the value's serde code, panicked.
    #[non_exhaustive]
    Panicked {
        /// The key being loaded.
        key: &'static str,
    },
    /// The provider ran past the key's `load_timeout`.
    #[non_exhaustive]
    Timeout {
        /// The key being loaded.
        key: &'static str,
        /// Its `load_timeout`.
        after: Duration,
    },
    /// A provider read the entry that it is loading, directly or through other providers.
    #[non_exhaustive]
    Cycle {
        /// The key that was read.
        key: &'static str,
    },
    /// A batch provider did not return one value for each entry.
    #[non_exhaustive]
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
    UndeclaredTag {
        /// The key being loaded.
        key: &'static str,
        /// The tag's id.
        id: &'static str,
    },
    /// A value could not be encoded, or not decoded from its own encoding.
    #[non_exhaustive]
    Encoding {
        /// The key or one-time token.
        key: &'static str,
        /// The codec's error. It may quote the value, so only a deref or `source()` shows it.
        source: Cause,
    },
    /// An id is longer than 1 KiB.
    #[non_exhaustive]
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
    IdRefused {
        /// The id's name.
        id: &'static str,
    },
    /// An event's range ends before it starts.
    #[non_exhaustive]
    ReversedRange {
        /// The event's name.
        event: &'static str,
        /// The range's id.
        id: &'static str,
    },
    /// A subscription's pattern matches no event of the schema.
    #[non_exhaustive]
    NoSuchEvent {
        /// The pattern.
        pattern: String,
    },
    /// A one-time token's value is larger than the largest that is stored.
    #[non_exhaustive]
    TooLarge {
        /// The token's name.
        key: &'static str,
        /// The limit in bytes.
        limit: u64,
    },
    /// A one-time token is stored in a newer format, or by a codec that this build lacks. It has not
    /// been used up.
    #[non_exhaustive]
    UnknownFormat {
        /// The token's name.
        key: &'static str,
    },
    /// The builder was given something unusable, such as a malformed URL or a wrong password.
    #[non_exhaustive]
    Config {
        /// What is wrong.
        source: Cause,
    },
    /// A one-time token or a purge needed the store, which did not answer or refused.
    #[non_exhaustive]
    Store {
        /// What happened.
        source: Cause,
    },
    /// The operating system gave no random bytes.
    #[non_exhaustive]
    Random {
        /// Its error.
        source: Cause,
    },
    /// The cache shut down with deferred invalidations that the store never took.
    #[non_exhaustive]
    Undelivered {
        /// How many guards were still to be deleted.
        guards: usize,
    },
    /// The cache, or the tokio runtime under it, has shut down.
    Closed,
    /// `Cache::global()` was called before `install()`.
    NotInstalled,
    /// `install()` was called a second time.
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

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Provider { key, source } => write!(f, "the provider of `{key}` failed: {source}"),
            Self::Panicked { key } => write!(f, "loading `{key}` panicked"),
            Self::Timeout { key, after } => {
                write!(
                    f,
                    "the provider of `{key}` ran past its load_timeout of {after:?}"
                )
            }
            Self::Cycle { key } => write!(
                f,
                "the provider of `{key}` reads its own entry, directly or through another provider"
            ),
            Self::BatchLength {
                key,
                asked,
                returned,
            } => write!(
                f,
                "the batch provider of `{key}` returned {returned} values for {asked} entries"
            ),
            Self::UndeclaredTag { key, id } => write!(
                f,
                "the provider of `{key}` tagged its value with `{id}`, which is not in the key's `tags`"
            ),
            Self::Encoding { key, source } => {
                write!(
                    f,
                    "the value of `{key}` does not survive encoding: {source}"
                )
            }
            Self::IdTooLong { id, len, limit } => {
                write!(f, "the id `{id}` has {len} bytes; the limit is {limit}")
            }
            Self::IdRefused { id } => {
                write!(
                    f,
                    "the type of the id `{id}` refused to convert from its form"
                )
            }
            Self::ReversedRange { event, id } => {
                write!(f, "the range `{id}` of `{event}` ends before it starts")
            }
            Self::NoSuchEvent { pattern } => write!(f, "no event matches {pattern:?}"),
            Self::TooLarge { key, limit } => {
                write!(f, "the value of `{key}` is over the limit of {limit} bytes")
            }
            Self::UnknownFormat { key } => write!(
                f,
                "the token `{key}` is stored in a newer format, or by a codec that this build lacks"
            ),
            Self::Config { source } => write!(f, "cannot build the cache: {source}"),
            Self::Store { source } => write!(f, "the store is unavailable: {source}"),
            Self::Random { source } => write!(f, "the system gave no random bytes: {source}"),
            Self::Undelivered { guards } => write!(
                f,
                "the cache shut down with {guards} deferred invalidations that the store never took"
            ),
            Self::Closed => f.write_str("the cache has shut down"),
            Self::NotInstalled => f.write_str("no global cache; call `cache.install()` first"),
            Self::AlreadyInstalled => f.write_str("a global cache is already installed"),
        }
    }
}

// By hand, since a derive would give the `Arc` as the source and so defeat `downcast_ref`.
impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Self::Provider { source, .. }
            | Self::Encoding { source, .. }
            | Self::Config { source }
            | Self::Store { source }
            | Self::Random { source } => Some(&**source),
            _ => None,
        }
    }
}
