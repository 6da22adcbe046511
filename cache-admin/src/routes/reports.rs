//! This process's figures, and its audit's findings.

use cache_runtime::{CallStats, EventStats, Finding, KeyStats, StaleTenant};
use serde_json::{Value, json};

use super::answer::instant;
use crate::shared::Shared;

pub(crate) fn stats(shared: &Shared) -> Value {
    let stats = shared.cache.stats();
    json!({
        "localEntries": stats.local_entries,
        "localBytes": stats.local_bytes,
        "undecodable": stats.undecodable,
        "deferredGuards": stats.deferred_guards,
        "breakerOpen": stats.breaker_open,
        "tracking": stats.tracking,
        "keys": stats.keys.iter().map(key).collect::<Value>(),
        "events": stats.events.iter().map(event).collect::<Value>(),
        "calls": stats.calls.iter().map(call).collect::<Value>(),
    })
}

pub(crate) fn audit(shared: &Shared) -> Value {
    let report = shared.cache.audit_report();
    json!({
        "enabled": report.enabled,
        "findings": report.findings.iter().map(finding).collect::<Value>(),
        "tenants": report.tenants.iter().map(tenant).collect::<Value>(),
    })
}

fn key(key: &KeyStats) -> Value {
    json!({
        "name": key.name,
        "mode": key.mode,
        "localHits": key.local_hits,
        "storeHits": key.store_hits,
        "misses": key.misses,
        "loads": key.loads,
        "loadSeconds": key.load_time.as_secs_f64(),
        "errors": key.errors,
        "standIns": key.stand_ins,
        "evictions": key.evictions,
        "bytes": key.bytes,
        "audits": key.audits,
        "auditDifferences": key.audit_differences,
    })
}

fn event(event: &EventStats) -> Value {
    json!({
        "name": event.name,
        "invalidations": event.invalidations,
        "latencySeconds": event.latency.as_secs_f64(),
    })
}

fn call(call: &CallStats) -> Value {
    json!({
        "name": call.name,
        "invalidations": call.invalidations,
        "latencySeconds": call.latency.as_secs_f64(),
    })
}

fn finding(finding: &Finding) -> Value {
    json!({
        "key": finding.key,
        "ids": finding.ids.iter().cloned().collect::<Value>(),
        "tenant": finding.tenant,
        "ageSeconds": finding.age.as_secs_f64(),
        "events": finding.events,
        "healed": finding.healed,
        "cleared": finding.cleared,
        "time": instant(finding.time),
    })
}

fn tenant(tenant: &StaleTenant) -> Value {
    json!({
        "tenant": tenant.tenant,
        "ageSeconds": tenant.age.as_secs_f64(),
        "differences": tenant.differences,
    })
}
