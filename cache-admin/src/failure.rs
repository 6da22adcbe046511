//! Why a request was not carried out, and how the client is told.

use std::fmt::Display;

use axum::Json;
use axum::http::header::ALLOW;
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use cache_runtime::plumbing::parse::Mistake;
use serde_json::json;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("forbidden")]
    Forbidden,
    #[error("there is no such route; a `/` in a tenant's id is written %2F")]
    NoRoute,
    #[error("no route has this method and path")]
    Method(String),
    #[error("the body is over the limit of {0} bytes")]
    TooLarge(usize),
    #[error("send the body with `Content-Type: application/json`")]
    NotJson,
    #[error("cannot read the {part}: {problem}")]
    Malformed { part: &'static str, problem: String },
    #[error("{0}")]
    Mistake(Mistake),
    #[error("the schema declares no `tenant`, so there is none to purge or flush")]
    NoTenant,
    #[error("these routes were built without `allow_set_mode`")]
    NoModes,
    #[error("a page of another origin cannot ask for this")]
    OtherOrigin,
    #[error("these routes were built without an outbox")]
    NoOutbox,
    #[cfg(feature = "page")]
    #[error("this cache's code was not generated from a cache.toml, so there is no graph to draw")]
    NoGraph,
    #[error(transparent)]
    Cache(#[from] cache_runtime::Error),
    #[cfg(feature = "outbox")]
    #[error(transparent)]
    Outbox(#[from] cache_outbox::Error),
    #[error("the action was interrupted, and may have taken effect")]
    Interrupted,
}

impl Failure {
    pub fn malformed(part: &'static str, problem: impl Display) -> Self {
        let problem = problem.to_string();
        Self::Malformed { part, problem }
    }

    fn status(&self) -> StatusCode {
        use cache_runtime::Error::{Closed, IdRefused, IdTooLong, ReversedRange, Store};
        match self {
            Self::Forbidden | Self::OtherOrigin => StatusCode::FORBIDDEN,
            Self::NoRoute | Self::NoTenant | Self::NoModes | Self::NoOutbox => {
                StatusCode::NOT_FOUND
            }
            #[cfg(feature = "page")]
            Self::NoGraph => StatusCode::NOT_FOUND,
            Self::Method(_) => StatusCode::METHOD_NOT_ALLOWED,
            Self::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Self::NotJson => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::Malformed { .. }
            | Self::Mistake(_)
            | Self::Cache(IdRefused { .. } | IdTooLong { .. } | ReversedRange { .. }) => {
                StatusCode::BAD_REQUEST
            }
            Self::Cache(Store { .. } | Closed) => StatusCode::SERVICE_UNAVAILABLE,
            Self::Cache(_) | Self::Interrupted => StatusCode::INTERNAL_SERVER_ERROR,
            #[cfg(feature = "outbox")]
            Self::Outbox(cache_outbox::Error::NoSuchSink(_) | cache_outbox::Error::SinkName(_)) => {
                StatusCode::BAD_REQUEST
            }
            #[cfg(feature = "outbox")]
            Self::Outbox(_) => StatusCode::SERVICE_UNAVAILABLE,
        }
    }
}

impl From<Mistake> for Failure {
    fn from(mistake: Mistake) -> Self {
        Self::Mistake(mistake)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let mut body = json!({ "error": self.to_string() });
        if let Self::Mistake(
            Mistake::Name { known: names, .. } | Mistake::Ids { wanted: names, .. },
        ) = &self
        {
            body["expected"] = json!(names);
        }
        let mut response = (self.status(), Json(body)).into_response();
        if let Self::Method(allowed) = &self
            && let Ok(allowed) = HeaderValue::from_str(allowed)
        {
            response.headers_mut().insert(ALLOW, allowed);
        }
        response
    }
}
