//! `cachegraph inspect`.

use std::io::{Write, stdout};

use cache_runtime::Codec;
use cache_runtime::plumbing::parse::{self, Given};
use cache_runtime::plumbing::{self, GuardState, Inspection, KeyDesc, StoredValue, Verdict};
use serde_json::Value;

use super::wording::counted;
use crate::failure::{Failure, Result};
use crate::live::redis::RedisArgs;
use crate::live::text::{printable, rounded};
use crate::live::typed::assignment;
use crate::live::{Live, block_on};
use crate::schema_file::SchemaFile;

/// Above what the runtime stores, counted as `rmpv` does, and well within the stack.
const MAX_DEPTH: usize = 300;

#[derive(clap::Args)]
pub struct Args {
    /// The key's name
    key: String,
    /// Each of its ids; an optional one may be left out
    #[arg(value_name = "ID=VALUE", value_parser = assignment)]
    ids: Vec<Given>,
    /// Print the stored value too, as JSON on the last line
    #[arg(long)]
    value: bool,
    #[command(flatten)]
    redis: RedisArgs,
}

impl Args {
    pub fn run(self, schema: &SchemaFile) -> Result {
        let live = Live::read(schema)?;
        let key = parse::key(live.graph, &self.key)?;
        let ids = parse::entry(live.graph, key, &self.ids)?;
        block_on(async {
            let found = plumbing::untyped(&self.redis.connect(live).await?.0)
                .inspect(key, &ids)
                .await?;
            let mut out = stdout();
            writeln!(
                out,
                "state    {}",
                printable(&state(&live.graph[key], &found))
            )?;
            if let Some(value) = &found.value {
                writeln!(out, "age      {}", rounded(value.age))?;
                writeln!(
                    out,
                    "expires  {}",
                    value
                        .expires_in
                        .map_or("already".to_owned(), |left| format!("in {}", rounded(left)))
                )?;
                writeln!(out, "size     {}", counted(value.body.len(), "byte"))?;
            }
            writeln!(out, "guards")?;
            for (name, state) in &found.guards {
                writeln!(out, "  {:<9}{}", state.name(), printable(name))?;
            }
            match found.value.as_ref().filter(|_| self.value) {
                Some(value) => Ok(writeln!(out, "{}", json(value)?)?),
                None => Ok(()),
            }
        })
    }
}

fn state(key: &KeyDesc, found: &Inspection) -> String {
    let killers: Vec<&str> = found
        .guards
        .iter()
        .filter(|(_, state)| *state != GuardState::Intact)
        .map(|(name, _)| name.as_str())
        .collect();
    let own_guard = found.guards.first().map(|(_, state)| *state);
    match found.verdict() {
        Verdict::Absent if key.local_only.is_some() => {
            "absent: the key is local_only, so Redis has only its guards".into()
        }
        Verdict::Unreadable => {
            "unreadable: stored in a format that this version does not know".into()
        }
        Verdict::Absent if own_guard == Some(GuardState::Missing) => {
            "absent: never loaded, expired, or its own guard was deleted".into()
        }
        Verdict::Absent => {
            "absent: loading, not storable, or stored by a build that declares the key differently"
                .into()
        }
        Verdict::Invalid => format!("invalid: killed by {}", killers.join(", ")),
        Verdict::Expired => "expired".into(),
        Verdict::Valid => "valid".into(),
    }
}

fn json(stored: &StoredValue) -> Result<Value> {
    let value = match stored.codec {
        Codec::Json => serde_json::from_slice(&stored.body).ok(),
        _ => rmpv::decode::read_value_with_max_depth(&mut &stored.body[..], MAX_DEPTH)
            .ok()
            .map(from_message_pack),
    };
    value.ok_or_else(|| Failure::failed("the stored value cannot be decoded"))
}

fn from_message_pack(value: rmpv::Value) -> Value {
    match value {
        rmpv::Value::Nil => Value::Null,
        rmpv::Value::Boolean(truth) => truth.into(),
        rmpv::Value::Integer(number) => number
            .as_i64()
            .map_or_else(|| number.as_u64().into(), Value::from),
        rmpv::Value::F32(number) => number.into(),
        rmpv::Value::F64(number) => number.into(),
        rmpv::Value::String(text) => String::from_utf8_lossy(text.as_bytes()).into(),
        rmpv::Value::Binary(bytes) | rmpv::Value::Ext(_, bytes) => bytes.into(),
        rmpv::Value::Array(items) => items.into_iter().map(from_message_pack).collect(),
        rmpv::Value::Map(pairs) => {
            // JSON has only text for keys.
            let key =
                |key: rmpv::Value| key.as_str().map_or_else(|| key.to_string(), str::to_owned);
            pairs
                .into_iter()
                .map(|(name, value)| (key(name), from_message_pack(value)))
                .collect()
        }
    }
}
