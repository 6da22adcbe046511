//! Whether the servers behind the cache answer now.

use std::fmt::Display;
use std::time::Duration;

use axum::Json;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde_json::{Map, Value, json};

use super::answer::Answer;
use crate::shared::Shared;

/// A database pool would wait much longer for a connection.
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) async fn health(shared: &Shared) -> Answer {
    let mut problems = Map::new();
    problems.extend(problem("store", shared.cache.probe()).await);
    #[cfg(feature = "outbox")]
    if let Some(outbox) = &shared.outbox {
        problems.extend(problem("outbox", outbox.status()).await);
    }
    let stats = shared.cache.stats();
    let healthy = problems.is_empty() && !stats.breaker_open;
    let status = match healthy {
        true => StatusCode::OK,
        false => StatusCode::SERVICE_UNAVAILABLE,
    };
    let body = json!({
        "healthy": healthy,
        "breakerOpen": stats.breaker_open,
        "deferredGuards": stats.deferred_guards,
        "tracking": stats.tracking,
        "problems": problems,
    });
    Ok((status, Json(body)).into_response())
}

async fn problem<T>(
    part: &str,
    check: impl Future<Output = Result<T, impl Display>>,
) -> Option<(String, Value)> {
    let problem = match tokio::time::timeout(PATIENCE, check).await {
        Ok(answer) => answer.err()?.to_string(),
        Err(_) => format!("no answer in {PATIENCE:?}"),
    };
    Some((part.to_owned(), problem.into()))
}
