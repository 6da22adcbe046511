//! What every request goes through: the authoriser, its route, and the log.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, X_CONTENT_TYPE_OPTIONS};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use tracing::Instrument;

use crate::call::Call;
use crate::failure::Failure;
use crate::shared::Shared;
use crate::{Action, Caller, routes};

/// Of each piece of a client's text in the log.
const LOGGED_BYTES: usize = 2048;

pub(crate) async fn serve(State(shared): State<Arc<Shared>>, request: Request) -> Response {
    let (parts, body) = request.into_parts();
    let action = Action::of(&parts.method, parts.uri.path());
    let mut response = match shared.authoriser.ask(parts.clone(), action).await {
        Ok(caller) => {
            // In a task of its own, or a client that hangs up could act and leave no record.
            let task = tokio::spawn(act(shared, caller, action, parts, body).in_current_span());
            let ended = task.await;
            ended.unwrap_or_else(|_| Failure::Interrupted.into_response())
        }
        Err(refusal) => {
            // Without the query, which may hold a credential.
            tracing::warn!(
                target: "cache_admin::refusal",
                cache = shared.cache.namespace(),
                action = action.name(),
                method = clipped(parts.method.as_str()),
                path = clipped(parts.uri.path()),
                reason = clipped(&refusal.0),
                "admin request refused"
            );
            forbidden(action, &parts)
        }
    };
    let headers = response.headers_mut();
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

#[cfg_attr(not(feature = "page"), expect(unused_variables))]
fn forbidden(action: Action, request: &Parts) -> Response {
    #[cfg(feature = "page")]
    if let Some(sign_in) = routes::page::refusal(action, request) {
        return sign_in;
    }
    Failure::Forbidden.into_response()
}

async fn act(
    shared: Arc<Shared>,
    caller: Caller,
    action: Action,
    parts: Parts,
    body: Body,
) -> Response {
    let mut call = Call::new(parts);
    let answer = match call.receive(body).await {
        Ok(()) => routes::dispatch(&shared, action, &mut call).await,
        Err(failure) => Err(failure),
    };
    let response = answer.unwrap_or_else(|failure| {
        call.outcome = Some(failure.to_string());
        failure.into_response()
    });
    // A target is part of the call site, so it cannot be a variable.
    macro_rules! record {
        ($level:ident, $target:literal) => {
            tracing::$level!(
                target: $target,
                cache = shared.cache.namespace(),
                who = caller.0.as_str(),
                action = action.name(),
                subject = call.subject.as_deref().map(clipped),
                status = response.status().as_u16(),
                outcome = call.outcome.as_deref().map(clipped),
                "admin request"
            )
        };
    }
    if action.changes() {
        record!(info, "cache_admin::change");
    } else if call.routine {
        record!(debug, "cache_admin::read");
    } else {
        record!(info, "cache_admin::read");
    }
    response
}

fn clipped(text: &str) -> &str {
    let mut ends = (0..=LOGGED_BYTES).rev();
    ends.find_map(|end| text.get(..end)).unwrap_or_default()
}
