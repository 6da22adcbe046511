//! Setting a key's mode.

use cache_runtime::plumbing::parse;
use serde::Deserialize;
use serde_json::json;

use super::answer::{Answer, ok};
use crate::call::Call;
use crate::failure::Failure;
use crate::shared::Shared;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with `key` and `mode`")]
struct Set {
    key: String,
    mode: String,
}

pub(super) async fn set(shared: &Shared, call: &mut Call) -> Answer {
    if !shared.sets_modes {
        return Err(Failure::NoModes);
    }
    call.same_origin()?;
    let (graph, asked) = (shared.cache.graph(), call.json::<Set>()?);
    let key = parse::key(graph, &asked.key)?;
    let mode = parse::mode(graph, key, &asked.mode)?;
    call.subject = Some(format!("{} {}", graph[key].name, asked.mode));
    shared.cache.set_mode(key, mode).await?;
    call.outcome = Some("applied".to_owned());
    ok(json!({ "key": graph[key].name, "mode": shared.cache.stats().keys[key.0].mode }))
}
