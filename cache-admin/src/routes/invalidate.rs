//! Purging a tenant, flushing a key and emitting an event.

use std::fmt;

use axum::Json;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use cache_runtime::plumbing::parse::{self, Given};
use cache_runtime::{CorrelationId, Receipt};
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use super::answer::{Answer, ok, spelt};
use crate::call::Call;
use crate::failure::Failure;
use crate::shared::Shared;

pub(super) async fn purge(shared: &Shared, call: &mut Call) -> Answer {
    let graph = shared.cache.graph();
    let id = graph.tenant.ok_or(Failure::NoTenant)?;
    call.no_query()?;
    let tenant = parse::value(graph, id, &call.last_segment()?)?;
    call.subject = Some(tenant.to_string());
    let deleted = shared.cache.purge(id, tenant).await?;
    call.outcome = Some(format!("deleted {deleted}"));
    ok(json!({ "deletedCount": deleted }))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with `key`")]
struct Flush {
    key: String,
}

pub(super) async fn flush(shared: &Shared, call: &mut Call) -> Answer {
    let graph = shared.cache.graph();
    let key = parse::key(graph, &call.json::<Flush>()?.key)?;
    call.subject = Some(graph[key].name.to_owned());
    received(call, &shared.cache.flush_key(key).await?)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
#[serde(expecting = "an object with `event` and `ids`")]
struct Emit {
    event: String,
    #[serde(default, deserialize_with = "ids")]
    ids: Vec<Given>,
    correlation_id: Option<CorrelationId>,
}

pub(super) async fn emit(shared: &Shared, call: &mut Call) -> Answer {
    let (graph, asked) = (shared.cache.graph(), call.json::<Emit>()?);
    let event = parse::event(graph, &asked.event, &asked.ids)?;
    call.subject = Some(spelt(graph[event.event].name, &asked.ids));
    let receipt = shared.emitter.emit(&event, asked.correlation_id)?.await?;
    received(call, &receipt)
}

fn received(call: &mut Call, receipt: &Receipt) -> Answer {
    let deferred = receipt.is_deferred();
    let (status, outcome) = match deferred {
        true => (StatusCode::ACCEPTED, "deferred"),
        false => (StatusCode::OK, "applied"),
    };
    call.outcome = Some(outcome.to_owned());
    Ok((status, Json(json!({ "deferred": deferred }))).into_response())
}

/// Not into a map, which would silently drop one of two values for the same id.
fn ids<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Given>, D::Error> {
    struct Pairs;

    impl<'de> Visitor<'de> for Pairs {
        type Value = Vec<Given>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object of ids by name")
        }

        fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Vec<Given>, M::Error> {
            let mut given = Vec::new();
            while let Some((id, value)) = map.next_entry::<String, Value>()? {
                match value {
                    Value::String(text) => given.push((id, text)),
                    Value::Bool(flag) => given.push((id, flag.to_string())),
                    Value::Number(number) if !number.is_f64() => {
                        given.push((id, number.to_string()));
                    }
                    _ => {
                        let problem =
                            format!("the id {id:?} must be text, a boolean or a whole number");
                        return Err(de::Error::custom(problem));
                    }
                }
            }
            Ok(given)
        }
    }

    from.deserialize_map(Pairs)
}
