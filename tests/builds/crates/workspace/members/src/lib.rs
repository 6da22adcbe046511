//! Provides `free_seats`, which is derived from `plan`. It depends on `shop_cache`, and not on `billing`.

use cache_runtime::BoxError;
use shop_cache::{FreeSeatsProvider, OrgId, keys};

/// Stands in for a database.
pub struct Members {
    pub count: u32,
}

impl FreeSeatsProvider for Members {
    async fn free_seats(&self, _org: &OrgId, plan: &keys::Plan) -> Result<u32, BoxError> {
        Ok(plan.seats.saturating_sub(self.count))
    }
}
