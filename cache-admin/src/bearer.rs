use std::fmt;

use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use subtle::ConstantTimeEq;

use crate::{Action, Authoriser, Caller, Refusal};

/// Allows every action to whoever sends `Authorization: Bearer` with one secret.
#[derive(Clone)]
pub struct BearerToken {
    holder: Caller,
    token: Box<[u8]>,
}

/// A secret that cannot serve as a bearer token.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidToken {
    /// As from a variable that was never set.
    #[error("the admin token is empty")]
    Empty,
    /// No header could carry it. A line break at the end of a file is the usual cause.
    #[error("the admin token has a space, a line break or a character outside ASCII")]
    Unsendable,
}

impl BearerToken {
    /// The log calls whoever has `token` by the name `holder`.
    ///
    /// # Errors
    ///
    /// Unless `token` is one or more visible ASCII characters.
    pub fn new(holder: impl Into<String>, token: &str) -> Result<Self, InvalidToken> {
        if token.is_empty() {
            return Err(InvalidToken::Empty);
        }
        if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(InvalidToken::Unsendable);
        }
        Ok(Self {
            holder: Caller::new(holder),
            token: token.as_bytes().into(),
        })
    }

    /// The time taken depends only on the lengths.
    fn verify(&self, offered: &str) -> Result<Caller, Refusal> {
        match self.token.ct_eq(offered.as_bytes()).into() {
            true => Ok(self.holder.clone()),
            false => Err(Refusal::new("wrong token")),
        }
    }
}

impl Authoriser for BearerToken {
    async fn authorise(&self, request: Parts, _: Action) -> Result<Caller, Refusal> {
        let header = request.headers.get(AUTHORIZATION);
        match header.and_then(|header| header.to_str().ok()?.split_once(' ')) {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => {
                self.verify(token.trim_start_matches(' '))
            }
            _ => Err(Refusal::new("no bearer token")),
        }
    }
}

impl fmt::Debug for BearerToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BearerToken")
            .field("holder", &self.holder)
            .finish_non_exhaustive()
    }
}
