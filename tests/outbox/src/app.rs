//! The application that the relay's tests run.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use cache_runtime::BoxError;

cache_runtime::schema!("src/app.toml");

/// Every load gives a number that no load has given before, so a changed value shows an invalidation.
#[derive(Debug, Clone, Default)]
pub struct Loads(Arc<AtomicU64>);

impl Loads {
    fn next(&self) -> Result<u64, BoxError> {
        Ok(self.0.fetch_add(1, SeqCst))
    }
}

impl StockProvider for Loads {
    async fn stock(&self, _: &OrgId, _: &ItemId) -> Result<u64, BoxError> {
        self.next()
    }
}

impl OpenProvider for Loads {
    async fn open(&self, _: &OrgId, _: &DayId) -> Result<u64, BoxError> {
        self.next()
    }
}

impl MembersProvider for Loads {
    async fn members(&self, _: &OrgId) -> Result<u64, BoxError> {
        self.next()
    }
}

impl OrgsOfUserFanOut for Loads {
    async fn orgs_of_user(&self, _: &UserId) -> Result<Vec<OrgId>, BoxError> {
        Ok(vec!["acme".into()])
    }
}
