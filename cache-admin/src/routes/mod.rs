//! What each action does, once it is allowed.

mod answer;
mod health;
mod inspect;
mod invalidate;
mod mode;
#[cfg(feature = "outbox")]
mod outbox;
#[cfg(feature = "page")]
pub(crate) mod page;
mod reports;

use std::sync::Arc;

use axum::http::Method;

use self::answer::{Answer, ok};
use crate::Action;
use crate::call::Call;
use crate::failure::Failure;
use crate::shared::Shared;

pub(crate) async fn dispatch(shared: &Arc<Shared>, action: Action, call: &mut Call) -> Answer {
    match action {
        Action::Purge => invalidate::purge(shared, call).await,
        Action::Flush => invalidate::flush(shared, call).await,
        Action::Emit => invalidate::emit(shared, call).await,
        Action::SetMode => mode::set(shared, call).await,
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
        Action::Page => page::answer(shared, call).await,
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
