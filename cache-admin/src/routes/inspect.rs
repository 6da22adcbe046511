//! One stored entry, less its value.

use cache_runtime::plumbing::Verdict;
use cache_runtime::plumbing::parse::{self, Given};
use serde_json::{Value, json};

use super::answer::{Answer, ok, spelt};
use crate::call::Call;
use crate::shared::Shared;

pub(super) async fn inspect(shared: &Shared, call: &mut Call) -> Answer {
    let graph = shared.cache.graph();
    let key = parse::key(graph, &call.last_segment()?)?;
    let given: Vec<Given> = call.query()?;
    let ids = parse::entry(graph, key, &given)?;
    call.subject = Some(spelt(graph[key].name, &given));
    let found = shared.cache.inspect(key, &ids).await?;
    let state = match found.verdict() {
        Verdict::Valid => "valid",
        Verdict::Invalid => "invalid",
        Verdict::Expired => "expired",
        Verdict::Unreadable => "unreadable",
        Verdict::Absent => "absent",
    };
    let guards = found.guards.iter();
    let guards = guards.map(|(name, state)| json!({ "name": name, "state": state.name() }));
    let stored = found.value.as_ref();
    ok(json!({
        "key": graph[key].name,
        "state": state,
        "localOnly": graph[key].local_only.is_some(),
        "ageSeconds": stored.map(|value| value.age.as_secs_f64()),
        "expiresInSeconds": stored.and_then(|value| Some(value.expires_in?.as_secs_f64())),
        "bytes": stored.map(|value| value.body.len()),
        "guards": guards.collect::<Value>(),
    }))
}
