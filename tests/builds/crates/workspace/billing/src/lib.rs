//! Provides `plan`, and emits its event. It depends on `shop_cache`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use cache_runtime::{BoxError, Error};
use shop_cache::{Cache, OrgId, Plan, PlanProvider, events};

/// Stands in for a database.
#[derive(Clone, Default)]
pub struct Billing(Arc<AtomicU32>);

impl Billing {
    pub async fn buy_seats(&self, cache: &Cache, org: OrgId, seats: u32) -> Result<(), Error> {
        self.0.fetch_add(seats, SeqCst);
        cache.emit(events::PlanChanged { org }).await?;
        Ok(())
    }
}

impl PlanProvider for Billing {
    async fn plan(&self, _org: &OrgId) -> Result<Plan, BoxError> {
        let seats = self.0.load(SeqCst);
        Ok(Plan { seats })
    }
}
