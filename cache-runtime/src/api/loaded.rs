use std::time::Duration;

use crate::Id;
use crate::context::Caching;

/// What the provider of a `dynamic` or tagged key returns: a value, and how to cache it.
///
/// ```
/// use cache_runtime::Loaded;
/// use std::time::Duration;
///
/// fn session(user: Option<String>, left: Duration) -> Loaded<Option<String>> {
///     match user {
///         Some(_) => Loaded::new(user).ttl(left),
///         None => Loaded::new(None).uncached(),
///     }
/// }
/// assert_eq!(session(None, Duration::ZERO).value(), &None);
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Loaded<T> {
    value: T,
    caching: Caching,
}

impl<T> Loaded<T> {
    /// A value that is cached as its tier says.
    pub fn new(value: T) -> Self {
        Self {
            value,
            caching: Caching::default(),
        }
    }

    /// Caches it for no longer than `ttl`. This can shorten the key's `ttl` but not lengthen it.
    pub fn ttl(mut self, ttl: Duration) -> Self {
        self.caching.ttl = Some(ttl);
        self
    }

    /// Gives it only to the reads that were already waiting when its load began.
    pub fn uncached(mut self) -> Self {
        self.caching.declined = true;
        self
    }

    /// Tags it with `id`, which must be among the key's `tags`. A value with more than 128 tags is
    /// returned but not cached.
    pub fn tag<S, I: Id<S>>(mut self, id: &I) -> Self {
        self.caching.tags.push((I::NAME, id.to_value().to_static()));
        self
    }

    /// Tags it with each of `ids`.
    pub fn tags<S, I: Id<S>>(self, ids: impl IntoIterator<Item = I>) -> Self {
        ids.into_iter().fold(self, |loaded, id| loaded.tag(&id))
    }

    /// The value.
    pub fn value(&self) -> &T {
        &self.value
    }

    /// The longest that the provider allows it to be cached: zero if not at all, and `None` if it
    /// left that to the tier.
    pub fn max_ttl(&self) -> Option<Duration> {
        self.caching
            .declined
            .then_some(Duration::ZERO)
            .or(self.caching.ttl)
    }

    /// Whether it is tagged with `id`.
    pub fn has_tag<S, I: Id<S>>(&self, id: &I) -> bool {
        self.caching
            .tags
            .contains(&(I::NAME, id.to_value().to_static()))
    }

    pub(crate) fn into_parts(self) -> (T, Caching) {
        (self.value, self.caching)
    }
}
