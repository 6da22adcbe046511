use std::fmt;
use std::ops::Deref;

use super::value::Storage;
use crate::engine::{Engine, OneTimeTokens};
use crate::graph::TokenIx;
use crate::id::IdValue;

use crate::{Error, Handle, Schema};

/// The secret of a one-time token: 256 random bits as 64 hex digits, safe in a URL or a header.
///
/// `Display`, `Serialize` and the deref to `str` give the secret; `Debug` does not.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, org, user| {
/// let token = cache.csrf().issue(&user, &"checkout".to_owned()).await?;
/// assert_eq!(cache.csrf().consume(&user, &token).await?.as_deref(), Some("checkout"));
/// assert_eq!(cache.csrf().consume(&user, &token).await?, None);
/// # Ok(()) });
/// ```
#[derive(Clone, PartialEq, Eq, Hash, serde::Serialize)]
#[serde(transparent)]
pub struct OneTimeToken(String);

impl Deref for OneTimeToken {
    type Target = str;
    fn deref(&self) -> &str {
        &self.0
    }
}

impl From<OneTimeToken> for String {
    fn from(token: OneTimeToken) -> Self {
        token.0
    }
}

impl fmt::Display for OneTimeToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for OneTimeToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("OneTimeToken(..)")
    }
}

/// The one-time tokens of one declaration, which stand for values of `T`.
pub struct Tokens<'a, T> {
    engine: &'a Engine,
    token: TokenIx,
    storage: Storage<T>,
}

#[allow(missing_docs)]
impl<'a, T> Tokens<'a, T> {
    pub fn new<S: Schema>(handle: &'a Handle<S>, token: TokenIx, storage: Storage<T>) -> Self {
        Self {
            engine: handle.engine(),
            token,
            storage,
        }
    }

    pub async fn issue(self, ids: &[IdValue<'_>], value: &T) -> Result<OneTimeToken, Error> {
        let codec = self.engine.cx.settings.codec;
        // A value that cannot be decoded fails now, and not for a client whose token is already spent.
        let encoded = self.storage.round_trip(value, codec).transpose();
        let encoded = encoded.map_err(|error| Error::encoding(self.name(), error))?;
        if encoded.as_ref().is_some_and(|it| it.decoded.is_none()) {
            let token = self.name();
            tracing::warn!(
                token,
                "its encoding changes a value, as it does `Some(None)`"
            );
        }
        let body = encoded.map(|it| it.bytes).unwrap_or_default();
        let issue = self.with_ids(ids)?.issue(body);
        self.engine.cx.tasks.detach(issue).await.map(OneTimeToken)
    }

    pub async fn consume(self, ids: &[IdValue<'_>], token: &str) -> Result<Option<T>, Error> {
        let consume = self.with_ids(ids)?.consume(token.to_owned());
        let found = self.engine.cx.tasks.detach(consume).await?;
        let value = found.map(|(codec, body)| Ok(self.storage.decode(&body, codec)?.0));
        (value.transpose()).map_err(|error| Error::encoding(self.name(), error))
    }

    fn with_ids(&self, ids: &[IdValue<'_>]) -> Result<OneTimeTokens, Error> {
        OneTimeTokens::new(&self.engine.cx, &self.engine.backend, self.token, ids)
    }

    fn name(&self) -> &'static str {
        self.engine.cx.graph[self.token].name
    }
}
