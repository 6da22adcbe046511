//! How far a key's cache is in use.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use crate::Error;
use crate::graph::{Graph, KeyIx};
use crate::id::IdValue;

/// How far a key's cache is in use. Invalidation goes on in every mode, and a derived key is served
/// from the cache only where all its sources are.
///
/// As text it is `off`, `shadow`, `on`, or a share such as `on:25%`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// Every read goes to the provider.
    Off,
    /// Every read goes to the provider. The cache runs in the background, and where it would have
    /// given a stale value, that is a finding of the [audit](crate::Audit).
    Shadow,
    /// It is on for this percentage of the tenants, and off for the others. A tenant that is in one
    /// share is in every larger one, for every key and on every process.
    Share(u8),
    /// Reads use the cache.
    #[default]
    On,
}

impl Mode {
    pub(crate) fn check(self, graph: &Graph, key: KeyIx) -> Result<(), Error> {
        let has_tenant = graph.tenant.is_some_and(|id| graph[key].ids.contains(&id));
        let reason = match self {
            Self::Share(101..) => "a share is at most 100%",
            Self::Share(_) if graph.tenant.is_none() => "the schema declares no `tenant`",
            Self::Share(_) if !has_tenant => "it is not kept for each tenant",
            _ => return Ok(()),
        };
        let key = graph[key].name;
        Err(Error::InvalidShare { key, reason })
    }
}

/// Every release must agree on this, or an upgrade would move tenants out of a share.
pub(crate) fn is_in_share(tenant: &IdValue<'_>, percent: u8) -> bool {
    xxhash_rust::xxh3::xxh3_64(tenant.to_string().as_bytes()) % 100 < u64::from(percent)
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Off => f.write_str("off"),
            Self::Shadow => f.write_str("shadow"),
            Self::Share(percent) => write!(f, "on:{percent}%"),
            Self::On => f.write_str("on"),
        }
    }
}

impl Serialize for Mode {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

impl FromStr for Mode {
    type Err = ParseModeError;

    fn from_str(text: &str) -> Result<Self, ParseModeError> {
        let share = || text.strip_prefix("on:")?.strip_suffix('%')?.parse().ok();
        match (text, share()) {
            ("off", _) => Ok(Self::Off),
            ("shadow", _) => Ok(Self::Shadow),
            ("on", _) => Ok(Self::On),
            (_, Some(percent @ 0..=100)) => Ok(Self::Share(percent)),
            _ => Err(ParseModeError),
        }
    }
}

/// Text that is not a [`Mode`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[error("expected `off`, `shadow`, `on`, or a share from `on:0%` to `on:100%`")]
pub struct ParseModeError;
