//! The graph page. One address gives the document and, by its query, the data that it asks for.

#[cfg(feature = "outbox")]
mod outbox;

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::http::StatusCode;
use axum::http::header::{ACCEPT, CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_FRAME_OPTIONS};
use axum::http::request::Parts;
use axum::response::{Html, IntoResponse, Response};
use cache_view::plumbing::LivePage;
use serde::Deserialize;
use serde_json::{Value, json};

use super::reports;
use crate::Action;
use crate::call::Call;
use crate::failure::Failure;
use crate::page::random;
use crate::shared::Shared;

/// Less than the page waits for the whole answer.
const PATIENCE: Duration = Duration::from_secs(4);

#[derive(Deserialize)]
struct Wanted {
    part: Option<Part>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Part {
    Graph,
    Figures,
}

pub(crate) async fn answer(shared: &Arc<Shared>, call: &mut Call) -> Result<Response, Failure> {
    let schema = format!("{:016x}", shared.cache.graph().fingerprint);
    match call.query::<Wanted>()?.part {
        None => Ok(document()),
        Some(Part::Graph) => {
            call.subject = Some("graph".to_owned());
            let shared = Arc::clone(shared);
            // The page cannot tell from its address where the prefix ends.
            let is_below = call.parts.uri.path() != "/";
            let routes = json!({ "pageIsBelow": is_below, "setsModes": shared.sets_modes });
            // Parsing a thousand keys would hold up the application's other tasks.
            let task = tokio::task::spawn_blocking(move || {
                let graph = shared.page.graph(shared.cache.namespace());
                let graph = graph.ok_or(Failure::NoGraph)?;
                Ok(
                    Json(json!({ "schema": schema, "graph": graph, "routes": routes }))
                        .into_response(),
                )
            });
            task.await.unwrap_or(Err(Failure::Interrupted))
        }
        Some(Part::Figures) => {
            call.subject = Some("figures".to_owned());
            call.routine = true;
            let figures = figures(shared).await;
            Ok(Json(json!({ "schema": schema, "figures": figures })).into_response())
        }
    }
}

/// In one answer, so that behind a load balancer all of them are of one process.
async fn figures(shared: &Arc<Shared>) -> Value {
    // These come first, since they wait, and the counters must agree with the time. The breaker
    // would not tell of a store that has gone while nothing is read.
    let cache = shared.cache.clone();
    let probe = tokio::spawn(async move { tokio::time::timeout(PATIENCE, cache.probe()).await });
    #[cfg(feature = "outbox")]
    let outbox = outbox::status(shared).await;
    #[cfg(not(feature = "outbox"))]
    let outbox = Value::Null;
    let store_answers = matches!(probe.await, Ok(Ok(Ok(()))));
    json!({
        "storeAnswers": store_answers,
        "process": {
            "id": format!("{:016x}", shared.page.id),
            "pid": std::process::id(),
            "host": std::env::var("HOSTNAME").ok(),
        },
        "uptimeSeconds": shared.page.started.elapsed().as_secs_f64(),
        "stats": reports::stats(shared),
        "audit": reports::audit(shared),
        "outbox": outbox,
    })
}

/// The 403 for a browser. That status brings up no password dialog, so the document asks for the token.
pub(crate) fn refusal(action: Action, request: &Parts) -> Option<Response> {
    let accepted = request.headers.get(ACCEPT)?.to_str().ok()?;
    (action == Action::Page && accepted.contains("text/html"))
        .then(|| (StatusCode::FORBIDDEN, document()).into_response())
}

fn document() -> Response {
    let page = LivePage::new(u128::from(random()) << 64 | u128::from(random()));
    let headers = [
        (CONTENT_SECURITY_POLICY, page.policy.as_str()),
        (X_FRAME_OPTIONS, "DENY"),
        (REFERRER_POLICY, "no-referrer"),
    ];
    (headers, Html(page.html)).into_response()
}
