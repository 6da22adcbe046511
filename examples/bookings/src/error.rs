use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use example_support::http;

/// Why a read or a write failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The request names something that does not exist.
    #[error("no such {0}")]
    NotFound(Entity),
    /// The database refused a booking that overlaps another.
    #[error("some of those nights are already booked")]
    DoubleBooking,
    /// The system could not supply a session's secret.
    #[error("no randomness for a session: {0}")]
    Random(getrandom::Error),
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
    #[error("booking")]
    Booking,
    #[error("property")]
    Property,
    #[error("session")]
    Session,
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
            Self::DoubleBooking => http::refusal(StatusCode::CONFLICT, self),
            Self::Random(_) => http::refusal(StatusCode::INTERNAL_SERVER_ERROR, self),
            Self::Database(error) => http::database_failure(error),
            Self::Outbox(error) => http::outbox_failure(error),
            Self::Cache(error) => match provider_error(error) {
                Some(own @ Self::NotFound(_)) => http::refusal(StatusCode::NOT_FOUND, own),
                _ => http::cache_failure(error),
            },
        }
    }
}

/// The error that one of our providers failed with, which the cache hands back with its type.
fn provider_error(error: &cache_runtime::Error) -> Option<&Error> {
    match error {
        cache_runtime::Error::Provider { source, .. } => source.downcast_ref(),
        _ => None,
    }
}
