//! An allowed request: its input, and what the log will say of it.

use std::borrow::Cow;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Query;
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use percent_encoding::percent_decode_str;
use serde::de::DeserializeOwned;

use crate::failure::Failure;

const BODY_LIMIT: usize = 64 * 1024;

pub(crate) struct Call {
    pub parts: Parts,
    body: Bytes,
    /// What it is about, such as the tenant.
    pub subject: Option<String>,
    pub outcome: Option<String>,
    /// The page's poll, which would flood the log.
    pub routine: bool,
}

impl Call {
    pub fn new(parts: Parts) -> Self {
        Self {
            parts,
            body: Bytes::new(),
            subject: None,
            outcome: None,
            routine: false,
        }
    }

    pub async fn receive(&mut self, body: Body) -> Result<(), Failure> {
        if body.size_hint().lower() > BODY_LIMIT as u64 {
            return Err(Failure::TooLarge(BODY_LIMIT));
        }
        match Limited::new(body, BODY_LIMIT).collect().await {
            Ok(whole) => self.body = whole.to_bytes(),
            Err(error) if error.is::<LengthLimitError>() => {
                return Err(Failure::TooLarge(BODY_LIMIT));
            }
            Err(error) => return Err(Failure::malformed("body", error)),
        }
        Ok(())
    }

    /// Another site's form cannot send this content type, and its script needs CORS to allow it.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        let declared = self.parts.headers.get(CONTENT_TYPE);
        let essence = declared.and_then(|value| value.to_str().ok()?.split(';').next());
        if !essence.is_some_and(|essence| essence.trim().eq_ignore_ascii_case("application/json")) {
            return Err(Failure::NotJson);
        }
        self.no_query()?;
        serde_json::from_slice(&self.body).map_err(|error| Failure::malformed("body", error))
    }

    /// This holds even if the application's CORS policy lets every site send its cookies. Only a
    /// browser sends these headers, and no script can set them.
    pub fn same_origin(&self) -> Result<(), Failure> {
        let header = |name| self.parts.headers.get(name).map(|it| it.as_bytes());
        let is_other = match (header("sec-fetch-site"), header("origin")) {
            (Some(site), _) => site == b"cross-site" || site == b"same-site",
            // Over plain HTTP a browser sends only this.
            (None, Some(origin)) => {
                let authority = self.parts.uri.authority().map(|it| it.as_str().as_bytes());
                let host = origin.rsplit(|byte| *byte == b'/').next();
                host != header("host").or(authority)
            }
            (None, None) => false,
        };
        match is_other {
            true => Err(Failure::OtherOrigin),
            false => Ok(()),
        }
    }

    /// A change must not go ahead more widely than its caller meant, as with `?sink=` on a replay.
    pub fn no_query(&self) -> Result<(), Failure> {
        match self.parts.uri.query() {
            None | Some("") => Ok(()),
            Some(_) => Err(Failure::malformed("query", "this route takes none")),
        }
    }

    pub fn query<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        let Query(query) = Query::try_from_uri(&self.parts.uri).map_err(|rejection| {
            let cause = std::error::Error::source(&rejection);
            Failure::malformed("query", cause.unwrap_or(&rejection))
        })?;
        Ok(query)
    }

    /// Decoded once, after the path was split, so `%2F` is part of it.
    pub fn last_segment(&self) -> Result<String, Failure> {
        let segment = self.parts.uri.path().rsplit('/').next().unwrap_or_default();
        let decoded = percent_decode_str(segment).decode_utf8();
        decoded
            .map(Cow::into_owned)
            .map_err(|_| Failure::malformed("path", "it is not UTF-8 once decoded"))
    }
}
