//! Purging a tenant, flushing, and emitting an event.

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
#[serde(deny_unknown_fields, expecting = "an object with `key` or `tenant`")]
struct Flush {
    key: Option<String>,
    /// For these two, `null` is an error, and not a flush of the whole key.
    #[serde(default, deserialize_with = "some_ids")]
    ids: Option<Vec<Given>>,
    #[serde(default, deserialize_with = "some_value")]
    tenant: Option<Value>,
}

/// Whoever may flush every key may also flush a part of them, so all three are one action.
pub(super) async fn flush(shared: &Shared, call: &mut Call) -> Answer {
    let (cache, graph) = (&shared.cache, shared.cache.graph());
    let Flush { key, ids, tenant } = call.json()?;
    let receipt = match (key, ids, tenant) {
        (Some(key), None, None) => {
            let key = parse::key(graph, &key)?;
            call.subject = Some(graph[key].name.to_owned());
            cache.flush_key(key).await?
        }
        (Some(key), Some(given), None) => {
            call.same_origin()?;
            let key = parse::key(graph, &key)?;
            let ids = parse::entry(graph, key, &given)?;
            call.subject = Some(spelt(graph[key].name, &given));
            cache.invalidate(key, &ids).await?
        }
        (None, None, Some(tenant)) => {
            call.same_origin()?;
            let id = graph.tenant.ok_or(Failure::NoTenant)?;
            let given = given(graph[id].name.to_owned(), tenant);
            let given = given.map_err(|problem| Failure::malformed("body", problem))?;
            let tenant = parse::value(graph, id, &given.1)?;
            call.subject = Some(spelt("tenant", &[given]));
            cache.flush(id, tenant).await?
        }
        _ => {
            let problem = "give `key`, or `key` and `ids`, or `tenant`";
            return Err(Failure::malformed("body", problem));
        }
    };
    received(call, &receipt)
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

fn given(id: String, value: Value) -> Result<Given, String> {
    match value {
        Value::String(text) => Ok((id, text)),
        Value::Bool(flag) => Ok((id, flag.to_string())),
        Value::Number(number) if !number.is_f64() => Ok((id, number.to_string())),
        _ => Err(format!(
            "the id {id:?} must be text, a boolean or a whole number"
        )),
    }
}

fn some_value<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Value>, D::Error> {
    Value::deserialize(from).map(Some)
}

fn some_ids<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Vec<Given>>, D::Error> {
    ids(from).map(Some)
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
            let mut all = Vec::new();
            while let Some((id, value)) = map.next_entry::<String, Value>()? {
                all.push(given(id, value).map_err(de::Error::custom)?);
            }
            Ok(all)
        }
    }

    from.deserialize_map(Pairs)
}
