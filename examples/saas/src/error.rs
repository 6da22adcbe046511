use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use example_support::http;

/// Why a read or a write failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The request names something that does not exist.
    #[error("no such {0}")]
    NotFound(Entity),
    /// A form came without a token that is good for it.
    #[error("the CSRF token is missing, spent or expired")]
    Csrf,
    /// A write failed.
    #[error(transparent)]
    Database(#[from] sqlx::Error),
    /// A write could not begin, record its event or commit.
    #[error(transparent)]
    Outbox(#[from] cache_outbox::Error),
    /// A read failed. A provider's own error is its source.
    #[error(transparent)]
    Cache(#[from] cache_runtime::Error),
}

/// What can be missing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs)]
pub enum Entity {
    #[error("app")]
    App,
    #[error("currency")]
    Currency,
    #[error("deployment")]
    Deployment,
    #[error("installation")]
    Installation,
    #[error("member")]
    Member,
    #[error("organisation")]
    Org,
    #[error("resource")]
    Resource,
    #[error("user")]
    User,
}

impl From<Entity> for Error {
    fn from(missing: Entity) -> Self {
        Self::NotFound(missing)
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        match &self {
            Self::NotFound(_) => http::refusal(StatusCode::NOT_FOUND, self),
            Self::Csrf => http::refusal(StatusCode::FORBIDDEN, self),
            Self::Database(error) => http::database_failure(error),
            Self::Outbox(error) => http::outbox_failure(error),
            Self::Cache(error) => http::cache_failure(error),
        }
    }
}
