//! What Redis's replies mean. A reply of an unexpected shape is an error, never a panic.

use std::sync::Arc;
use std::time::Duration;

use redis::{FromRedisValue, Value};

use super::address::Address;
use super::link::{denied, unreachable};
use super::request::SLOTS;
use super::session::SlotRange;
use crate::protocol::envelope::StoreTime;
use crate::protocol::token::Token;
use crate::store::{Claimed, Ensured, FoundEntry, StoreError, Stored};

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
    // Redis 6.2 wraps the error of a command in a script in a plain ERR.
    let is = |wanted: &&str| {
        code == *wanted || code == "ERR" && details.contains(&format!("-{wanted} "))
    };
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
        _ if UNAVAILABLE.iter().any(is) => {
            let error = unreachable(from, format_args!("{code} {details}"));
            Some(Trouble::Unavailable(error))
        }
        _ => None,
    }
}

/// Turns a command's own error into ours.
pub(super) fn accepted(reply: Value) -> Result<Value, StoreError> {
    match reply {
        Value::ServerError(error) => {
            let details = error.details().unwrap_or_default();
            // What follows would be the command's arguments, and so perhaps a cached value.
            let details = details.split(", with args").next().unwrap_or_default();
            Err(StoreError::Refused(
                format!("Redis answered {} {details}", error.code()).into(),
            ))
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
    let parse = |hex: Vec<u8>| u64::from_str_radix(str::from_utf8(&hex).ok()?, 16).ok();
    let hex = bytes(reply)?.filter(|hex| hex.len() == 16);
    Ok(hex.and_then(parse).map(Token))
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

/// The reply of `claim.lua`.
pub(super) fn claimed(reply: Value) -> Result<Claimed, StoreError> {
    match accepted(reply)? {
        Value::Int(0) => Ok(Claimed::Overtaken),
        Value::Int(_) => Ok(Claimed::Busy),
        Value::Array(parts) => {
            let mut parts = parts.into_iter();
            let now = time(&parts.next().unwrap_or_default())?;
            let value = bytes(parts.next().unwrap_or_default())?;
            let filled = |bytes| Claimed::Filled(Stored { bytes, now });
            Ok(value.map(Arc::new).map_or(Claimed::Won(now), filled))
        }
        _ => Err(unexpected()),
    }
}

/// The reply to `HMGET` of a token and a value.
pub(super) fn entry(reply: Value, now: StoreTime) -> Result<FoundEntry, StoreError> {
    let [own, value] = match reply {
        Value::Array(fields) => fields.try_into().map_err(|_| unexpected())?,
        Value::ServerError(error) if error.code() == "WRONGTYPE" => Default::default(),
        reply => return accepted(reply).and(Err(unexpected())),
    };
    let (token, value) = (token(own)?, bytes(value)?.map(Arc::new));
    let value = value.map(|bytes| Stored { bytes, now });
    Ok(FoundEntry { token, value })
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
