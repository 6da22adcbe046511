//! This process's figures.

use serde_json::json;

use super::{Answer, ok};
use crate::shared::Shared;

pub(super) fn stats(shared: &Shared) -> Answer {
    let stats = shared.cache.stats();
    ok(json!({
        "localEntries": stats.local_entries,
        "localBytes": stats.local_bytes,
        "undecodable": stats.undecodable,
        "deferredGuards": stats.deferred_guards,
        "breakerOpen": stats.breaker_open,
    }))
}
