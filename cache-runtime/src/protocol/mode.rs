//! Whether reads of a key use the cache.

use std::fmt;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use crate::Error;
use crate::graph::{Graph, KeyIx};
use crate::id::IdValue;

/// Whether reads of a key use the cache. Set it with [`Builder::mode`](crate::Builder::mode) or
/// [`Handle::set_mode`](crate::Handle::set_mode).
///
/// Events invalidate entries in every mode. A derived entry is served from the cache only if all
/// its sources are.
///
/// As text it is `off`, `shadow`, `on`, or a share such as `on:25%`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// Every read goes to the provider.
    Off,
    /// Every read goes to the provider. The cache is read in the background too, and any stale value
    /// that it would have served is listed in the [audit's report](crate::Handle::audit_report).
    Shadow,
    /// The cache is on for this percentage of the tenants, from 0 to 100, and off for the others.
    /// Every key and process picks the same tenants, and raising the percentage only adds tenants.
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
