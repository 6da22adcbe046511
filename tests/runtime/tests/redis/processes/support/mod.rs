mod clock;
mod site;
#[macro_use]
mod stores;
mod worker;

use cache_harness::Command;

pub use cache_harness::{Links, eventually, eventually_async};
pub use cache_runtime_tests::app::*;
pub use cache_runtime_tests::*;
pub use clock::StoppedClock;
pub use site::{Node, Site};
pub use stores::Pair;
pub use worker::Worker;

/// The `local_ttl` of the tier `trusting`.
pub const LOCAL_TTL: std::time::Duration = std::time::Duration::from_secs(300);
/// The Redis key of the usual tenant's `prices`.
pub const PRICES: &str = "app:{org=acme}:prices";
/// The Redis key of the usual tenant's guard.
pub const TENANT: &str = "app:{org=acme}";
pub const EPOCH: &str = "app:{*}";
pub const CHANNEL: &str = "app:notices:0";

pub async fn prices(cache: &Cache) -> u64 {
    *cache.prices(&org()).await.unwrap()
}

pub async fn fresh_prices(cache: &Cache) -> u64 {
    *cache.prices(&org()).fresh().await.unwrap()
}

/// Matches a read of a token or a value. It is the first command of every lookup.
pub fn is_lookup(command: &Command) -> bool {
    command.is("HGET") || command.is("HMGET")
}

/// Matches the script that gives a guard a token: a hash, a count, a key, a token and two lives.
pub fn is_ensure(command: &Command) -> bool {
    command.is("EVALSHA") && command.args.len() == 6 && command.mentions("{org=")
}

/// Matches the scripts that claim, renew or end a lease.
pub fn is_about_lease(command: &Command) -> bool {
    command.is("EVALSHA") && command.args.len() >= 8
}
