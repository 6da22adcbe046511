//! What the routes share in making their answers.

use std::time::SystemTime;

use axum::Json;
use axum::response::{IntoResponse, Response};
use serde_json::Value;

use crate::failure::Failure;

pub(super) type Answer = Result<Response, Failure>;

pub(super) fn ok(body: Value) -> Answer {
    Ok(Json(body).into_response())
}

/// In RFC 3339; none beyond the year 9999.
pub(super) fn instant(time: SystemTime) -> Option<String> {
    let time = jiff::Timestamp::try_from(time).ok()?;
    Some(format!("{time:.3}"))
}

/// Ids for the log, quoted so that one cannot pass for two.
pub(super) fn spelt(owner: &str, ids: &[(String, String)]) -> String {
    let ids = ids.iter().map(|(id, value)| format!(" {id}={value:?}"));
    owner.to_owned() + &ids.collect::<String>()
}
