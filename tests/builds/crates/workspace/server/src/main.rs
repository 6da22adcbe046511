//! Joins the providers and builds the cache. It depends on the other three crates.

use billing::Billing;
use cache_runtime::BoxError;
use members::Members;
use shop_cache::{Cache, FreeSeatsProvider, OrgId, Plan, PlanProvider, keys};

struct Providers {
    billing: Billing,
    members: Members,
}

impl PlanProvider for Providers {
    async fn plan(&self, org: &OrgId) -> Result<Plan, BoxError> {
        self.billing.plan(org).await
    }
}

impl FreeSeatsProvider for Providers {
    async fn free_seats(&self, org: &OrgId, plan: &keys::Plan) -> Result<u32, BoxError> {
        self.members.free_seats(org, plan).await
    }
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let billing = Billing::default();
    let providers = Providers {
        billing: billing.clone(),
        members: Members { count: 3 },
    };
    let cache = Cache::builder(providers).build().await?;

    let org = OrgId::from(7);
    for seats in [5, 10] {
        billing.buy_seats(&cache, org, seats).await?;
        println!("{} seats are free", *cache.free_seats(&org).await?);
    }
    Ok(())
}
