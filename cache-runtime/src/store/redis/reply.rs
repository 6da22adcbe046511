//! What Redis's replies mean. A reply of an unexpected shape is an error, never a panic.

use std::sync::Arc;
use std::time::Duration;

use redis::{FromRedisValue, ServerError, Value};

use super::address::Address;
use super::link::{denied, unreachable};
use super::request::SLOTS;
use super::session::SlotRange;
use crate::protocol::build::BuildId;
use crate::protocol::envelope::StoreTime;
use crate::protocol::token::Token;
use crate::store::{Churn, Claimed, Ensured, StoreError, Stored};

/// An error that concerns the connection more than the command.
pub(super) enum Trouble {
    NoScript,
    Redirect { to: Address, for_good: bool },
    Unavailable(StoreError),
}

pub(super) fn trouble(reply: &Value, from: &Address) -> Option<Trouble> {
    const UNAVAILABLE: [&str; 8] = [
        "READONLY",
        "LOADING",
        "MASTERDOWN",
        "CLUSTERDOWN",
        "TRYAGAIN",
        "BUSY",
        "MISCONF",
        "NOREPLICAS",
    ];
    let Value::ServerError(error) = reply else {
        return None;
    };
    let (code, details) = (error.code(), error.details().unwrap_or_default());
    match code {
        "NOSCRIPT" => Some(Trouble::NoScript),
        "MOVED" | "ASK" => {
            let (host, port) = details.rsplit_once(' ')?.1.rsplit_once(':')?;
            Some(Trouble::Redirect {
                to: from.neighbour(host, port.parse().ok()?),
                for_good: code == "MOVED",
            })
        }
        "NOAUTH" => Some(Trouble::Unavailable(denied(from, "it needs a password"))),
        _ if is_over_limit(code, details) => {
            let why = "it has too many clients or requests";
            Some(Trouble::Unavailable(unreachable(from, why)))
        }
        _ if UNAVAILABLE.iter().any(|wanted| has_code(error, wanted)) => {
            let error = unreachable(from, format_args!("{code} {details}"));
            Some(Trouble::Unavailable(error))
        }
        _ => None,
    }
}

/// Redis 6.2 wraps the error of a command in a script in a plain ERR.
fn has_code(error: &ServerError, wanted: &str) -> bool {
    let wraps = |details: &str| details.contains(&format!("-{wanted} "));
    error.code() == wanted || error.code() == "ERR" && error.details().is_some_and(wraps)
}

/// Hosts have no common code for too many connections or requests.
fn is_over_limit(code: &str, details: &str) -> bool {
    const PHRASES: [&str; 8] = [
        "max number of clients",
        "max concurrent",
        "limit exceeded",
        "rate limit",
        "throttl",
        "too many clients",
        "too many connections",
        "too many requests",
    ];
    let text = format!("{code} {}", without_arguments(details)).to_lowercase();
    PHRASES.iter().any(|phrase| text.contains(phrase))
}

/// A command's arguments may be a cached value or a password.
fn without_arguments(details: &str) -> &str {
    details.split(", with args").next().unwrap_or_default()
}

/// Turns a command's own error into ours.
pub(super) fn accepted(reply: Value) -> Result<Value, StoreError> {
    match reply {
        Value::ServerError(error) => {
            let details = without_arguments(error.details().unwrap_or_default());
            let text = format!("Redis answered {} {details}", error.code()).into();
            Err(match has_code(&error, "OOM") {
                true => StoreError::Full(text),
                false => StoreError::Refused(text),
            })
        }
        reply => Ok(reply),
    }
}

pub(super) fn unexpected() -> StoreError {
    StoreError::Refused("Redis sent a reply of an unexpected shape".into())
}

/// A field or a string. A key of the wrong type counts as missing; the next fill replaces it.
pub(super) fn bytes(reply: Value) -> Result<Option<Vec<u8>>, StoreError> {
    if matches!(&reply, Value::ServerError(error) if error.code() == "WRONGTYPE") {
        return Ok(None);
    }
    match accepted(reply)? {
        Value::BulkString(bytes) => Ok(Some(bytes)),
        Value::Nil => Ok(None),
        _ => Err(unexpected()),
    }
}

pub(super) fn token(reply: Value) -> Result<Option<Token>, StoreError> {
    Ok(bytes(reply)?.as_deref().and_then(number).map(Token))
}

/// The reply of `ensure.lua`.
pub(super) fn ensured(reply: Value) -> Result<Ensured, StoreError> {
    let (hex, millis, is_new): (Value, u64, bool) = typed(reply)?;
    Ok(Ensured {
        token: token(hex)?.ok_or_else(unexpected)?,
        life: Duration::from_millis(millis),
        is_new,
    })
}

pub(super) fn typed<T: FromRedisValue>(reply: Value) -> Result<T, StoreError> {
    T::from_redis_value(accepted(reply)?).map_err(|_| unexpected())
}

/// The reply to a delete. A key of the wrong type has no token to delete.
pub(super) fn deleted(reply: Value) -> Result<(), StoreError> {
    match reply {
        Value::Int(_) => Ok(()),
        Value::ServerError(error) if error.code() == "WRONGTYPE" => Ok(()),
        reply => accepted(reply).and(Err(unexpected())),
    }
}

/// What an entry holds for one shape.
pub(super) enum Held {
    Nothing,
    Value(Stored),
    /// A value that a script has left out for its size.
    Large,
}

fn held(reply: Value, now: StoreTime) -> Result<Held, StoreError> {
    if matches!(reply, Value::Int(_)) {
        return Ok(Held::Large);
    }
    let value = |bytes| Held::Value(Stored { bytes, now });
    Ok(bytes(reply)?.map(Arc::new).map_or(Held::Nothing, value))
}

/// The reply of `claim.lua`. A value comes with `Busy`, which holds if that is gone when it is fetched.
pub(super) fn claimed(reply: Value) -> Result<(Claimed, Held), StoreError> {
    match accepted(reply)? {
        Value::Int(0) => Ok((Claimed::Overtaken, Held::Nothing)),
        Value::Int(_) => Ok((Claimed::Busy, Held::Nothing)),
        Value::Array(parts) => {
            let mut parts = parts.into_iter();
            let now = time(&parts.next().unwrap_or_default())?;
            Ok(match held(parts.next().unwrap_or_default(), now)? {
                Held::Nothing => (Claimed::Won(now), Held::Nothing),
                value => (Claimed::Busy, value),
            })
        }
        _ => Err(unexpected()),
    }
}

/// The reply to `HMGET` of a token and one more field.
fn token_and_field(reply: Value) -> Result<(Option<Token>, Value), StoreError> {
    let [own, field] = match reply {
        Value::Array(fields) => fields.try_into().map_err(|_| unexpected())?,
        Value::ServerError(error) if error.code() == "WRONGTYPE" => Default::default(),
        reply => return accepted(reply).and(Err(unexpected())),
    };
    Ok((token(own)?, field))
}

pub(super) fn entry(reply: Value, now: StoreTime) -> Result<(Option<Token>, Held), StoreError> {
    let (token, value) = token_and_field(reply)?;
    Ok((token, held(value, now)?))
}

pub(super) fn churn(reply: Value) -> Result<Churn, StoreError> {
    let (token, log) = token_and_field(reply)?;
    let log: Option<_> = bytes(log)?
        .unwrap_or_default()
        .chunks(16)
        .map(number)
        .collect();
    let log = log.unwrap_or_default();
    Ok(Churn { token, log })
}

/// The list that `register.lua` keeps.
pub(super) fn builds(reply: Value) -> Result<Vec<BuildId>, StoreError> {
    let list = bytes(reply)?.unwrap_or_default();
    let id = |item: &[u8]| number(item.get(..16)?).map(BuildId);
    Ok(list.split(|byte| *byte == b' ').filter_map(id).collect())
}

fn number(hex: &[u8]) -> Option<u64> {
    let text = str::from_utf8(hex).ok().filter(|text| text.len() == 16)?;
    u64::from_str_radix(text, 16).ok()
}

pub(super) fn time(reply: &Value) -> Result<StoreTime, StoreError> {
    let parts = match reply.as_sequence() {
        Some([seconds, micros]) => u64::from_redis_value_ref(seconds)
            .ok()
            .zip(u32::from_redis_value_ref(micros).ok()),
        _ => accepted(reply.clone()).map(|_| None)?,
    };
    let (seconds, micros) = parts.ok_or_else(unexpected)?;
    // It is bounded, so that adding a lifetime cannot overflow.
    Ok(Duration::from_secs(seconds.min(u64::MAX >> 21)) + Duration::from_micros(micros.into()))
}

/// The reply to `CLUSTER SLOTS`.
pub(super) fn slot_ranges(reply: Value, from: &Address) -> Result<Vec<SlotRange>, StoreError> {
    let range = |range: &Value| {
        let [Value::Int(first), Value::Int(last), primary, ..] = range.as_sequence()? else {
            return None;
        };
        let [host, Value::Int(port), ..] = primary.as_sequence()? else {
            return None;
        };
        let host = match host {
            Value::BulkString(host) => str::from_utf8(host).ok()?,
            _ => "",
        };
        let slots = usize::try_from(*first).ok()?
            ..=usize::try_from(*last).ok().filter(|last| *last < SLOTS)?;
        Some((slots, from.neighbour(host, (*port).try_into().ok()?)))
    };
    let ranges: Option<Vec<_>> = accepted(reply)?
        .as_sequence()
        .and_then(|all| all.iter().map(range).collect());
    ranges
        .filter(|ranges| !ranges.is_empty())
        .ok_or_else(|| unreachable(from, "it knows no slots of a cluster"))
}
