//! What each action does, once it is allowed.

mod health;
mod inspect;
mod invalidate;
#[cfg(feature = "outbox")]
pub(crate) mod outbox;
pub(crate) mod reports;

use std::sync::Arc;
use std::time::SystemTime;

use axum::Json;
use axum::http::Method;
use axum::response::{IntoResponse, Response};
use serde_json::Value;

use crate::Action;
use crate::call::Call;
use crate::failure::Failure;
use crate::shared::Shared;

type Answer = Result<Response, Failure>;

pub(crate) async fn dispatch(shared: &Arc<Shared>, action: Action, call: &mut Call) -> Answer {
    match action {
        Action::Purge => invalidate::purge(shared, call).await,
        Action::Flush => invalidate::flush(shared, call).await,
        Action::Emit => invalidate::emit(shared, call).await,
        Action::Inspect => inspect::inspect(shared, call).await,
        Action::Stats => ok(reports::stats(shared)),
        Action::Health => health::health(shared).await,
        Action::Audit => ok(reports::audit(shared)),
        #[cfg(feature = "outbox")]
        Action::Outbox => ok(outbox::status(shared).await?),
        #[cfg(feature = "outbox")]
        Action::DeadLetters => outbox::dead_letters(shared, call).await,
        #[cfg(feature = "outbox")]
        Action::Replay => outbox::replay(shared, call).await,
        #[cfg(not(feature = "outbox"))]
        Action::Outbox | Action::DeadLetters | Action::Replay => Err(Failure::NoOutbox),
        #[cfg(feature = "page")]
        Action::Page => crate::page::answer(shared, call).await,
        #[cfg(not(feature = "page"))]
        Action::Page => Err(Failure::NoRoute),
        Action::Unknown => Err(unknown(call.parts.uri.path())),
    }
}

fn unknown(path: &str) -> Failure {
    let methods = [Method::GET, Method::HEAD, Method::POST, Method::DELETE];
    let allowed: Vec<&str> = methods
        .iter()
        .filter(|method| Action::of(method, path) != Action::Unknown)
        .map(Method::as_str)
        .collect();
    match allowed[..] {
        [] => Failure::NoRoute,
        _ => Failure::Method(allowed.join(", ")),
    }
}

fn ok(body: Value) -> Answer {
    Ok(Json(body).into_response())
}

/// In RFC 3339; none beyond the year 9999.
fn instant(time: SystemTime) -> Option<String> {
    let time = jiff::Timestamp::try_from(time).ok()?;
    Some(format!("{time:.3}"))
}

/// Ids for the log, quoted so that one cannot pass for two.
fn spelt(owner: &str, ids: &[(String, String)]) -> String {
    let ids = ids.iter().map(|(id, value)| format!(" {id}={value:?}"));
    owner.to_owned() + &ids.collect::<String>()
}
