use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, SystemTime};

use cache_runtime::{Audit, AuditReport, BoxError, EventStats, Finding, KeyStats, StaleTenant, Stats};

use super::app::*;
use crate::support::has_fields;

#[tokio::test]
async fn stats_count_reads_and_events() -> Result<(), BoxError> {
    let cache = in_memory().await;
    cache.emit(added()).await?;
    cache.members(&org()).await?;
    cache.members(&org()).await?;

    let stats: Stats = cache.stats();
    assert_eq!((stats.local_entries, stats.deferred_guards, stats.undecodable), (1usize, 0usize, 0u64));
    assert!(stats.local_bytes > 0u64 && !stats.breaker_open);
    assert_eq!((stats.keys.len(), stats.events.len()), (8, 5));

    let key: &KeyStats = stats.key("members").unwrap();
    assert_eq!((key.name, [key.local_hits, key.misses, key.loads]), ("members", [1u64; 3]));
    assert_eq!([key.store_hits, key.errors, key.stand_ins, key.evictions, key.audits, key.audit_differences], [0u64; 6]);
    assert!(key.bytes > 0u64 && key.load_time < Duration::MAX);

    let event: &EventStats = stats.event("member.added").unwrap();
    assert_eq!((event.name, event.invalidations), ("member.added", 1u64));
    assert!(event.latency < Duration::MAX);

    has_fields(&serde_json::to_value(&stats)?, "local_entries keys/0/local_hits events/0/latency/secs");
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_audit_reports_a_stale_entry() -> Result<(), BoxError> {
    let db = Db::default();
    let audit = Audit::sample(1.0).per_second(100).grace(Duration::from_secs(1)).heal(true).except::<keys::Teams>();
    let cache = Cache::builder(db.clone()).audit(audit).build().await?;
    cache.members(&org()).await?;
    db.emptied.store(true, SeqCst);
    cache.members(&org()).await?;
    tokio::time::sleep(Duration::from_secs(10)).await;

    let report: AuditReport = cache.audit_report();
    assert!(report.enabled && !AuditReport::default().enabled);
    let Finding { key, ids, tenant, age, events, healed, time, .. } = &report.findings[0];
    assert_eq!((*key, ids, tenant.as_deref()), ("members", &vec![("org", ORG.to_owned())], Some(ORG)));
    assert!(*healed && events.contains(&"member.added") && *time > SystemTime::UNIX_EPOCH);
    let StaleTenant { tenant, age: worst, differences, .. } = &report.tenants[0];
    assert_eq!((tenant.as_str(), worst, *differences), (ORG, age, 1u64));

    has_fields(&serde_json::to_value(&report)?, "enabled findings/0/key tenants/0/tenant");
    Ok(())
}
