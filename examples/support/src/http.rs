//! Serving, and the answers to failures that are not an application's own.

use std::error::Error;
use std::fmt::Display;
use std::io;
use std::net::SocketAddr;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use sqlx::error::ErrorKind;
use tokio::net::TcpListener;

/// Prints the address, serves until Ctrl-C or `SIGTERM`, and lets open requests finish.
pub async fn serve(router: Router, address: SocketAddr) -> io::Result<()> {
    let stopped = stop_signal()?;
    let listener = TcpListener::bind(address).await.map_err(|error| {
        io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
    })?;
    println!("listening on http://{}", listener.local_addr()?);
    axum::serve(listener, router)
        .with_graceful_shutdown(stopped)
        .await
}

/// Listens from the call on, so that a signal just after the address is printed is not fatal.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(windows)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move {
        interrupt.recv().await;
    })
}

/// `{"error": message}` with this status.
pub fn refusal(status: StatusCode, message: impl Display) -> Response {
    let body = serde_json::json!({ "error": message.to_string() });
    (status, Json(body)).into_response()
}

/// A broken constraint is the client's mistake; anything else is the server's.
pub fn database_failure(error: &sqlx::Error) -> Response {
    match error.as_database_error().map(|error| error.kind()) {
        Some(ErrorKind::UniqueViolation) => refusal(StatusCode::CONFLICT, "that already exists"),
        Some(ErrorKind::ForeignKeyViolation) => refusal(
            StatusCode::NOT_FOUND,
            "the request names something that does not exist",
        ),
        _ => internal(error),
    }
}

/// An overlong id is the client's mistake; anything else is the server's.
pub fn cache_failure(error: &cache_runtime::Error) -> Response {
    match error {
        cache_runtime::Error::IdTooLong { .. } => refusal(StatusCode::BAD_REQUEST, error),
        _ => internal(error),
    }
}

/// The same two kinds of failure, as the outbox reports them.
pub fn outbox_failure(error: &cache_outbox::Error) -> Response {
    match error {
        cache_outbox::Error::Database(error) => database_failure(error),
        cache_outbox::Error::Cache(error) => cache_failure(error),
        _ => internal(error),
    }
}

fn internal(error: &(dyn Error + 'static)) -> Response {
    tracing::error!(error = crate::with_causes(error), "a request failed");
    refusal(StatusCode::INTERNAL_SERVER_ERROR, "internal error")
}
