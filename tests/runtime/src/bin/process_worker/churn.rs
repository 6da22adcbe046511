//! Entries that are loaded once, invalidated, and never read again.

use std::ops::Range;

use cache_runtime::Error;
use cache_runtime_tests::app::{Cache, Event, ItemId, OrgId, events, keys};

const PER_TENANT: i64 = 100;

/// Gives the number of entries. Every other tenant's are invalidated by a wider guard, which leaves
/// their bytes in the store to expire.
pub async fn run(cache: &Cache, tenants: Range<usize>) -> Result<usize, Error> {
    let org = |tenant| OrgId::from(format!("org-{tenant}"));
    let entries = |tenant| (0..PER_TENANT).map(move |item| (org(tenant), ItemId(item)));
    let loaded = cache
        .get_many::<keys::Slot>(tenants.clone().flat_map(entries))
        .await?;
    let event = |tenant| match tenant % 2 {
        0 => Event::from(events::SlotsClosed { org: org(tenant) }),
        _ => Event::from(events::SlotsTaken {
            org: org(tenant),
            item: ItemId(0)..ItemId(PER_TENANT),
        }),
    };
    cache.emit_all(tenants.map(event)).await?;
    Ok(loaded.len())
}
