//! The source of truth: one version for each tenant, which all of its keys give.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use cache_runtime::BoxError;
use tokio::sync::{OwnedRwLockWriteGuard, RwLock};

use super::schema::{BrochureProvider, PlanProvider, PriceProvider, StockProvider};
use super::{ItemId, OrgId};

const BROCHURE_BYTES: usize = 50_000;

#[derive(Clone, Default)]
pub struct Db {
    tenants: Arc<Mutex<HashMap<OrgId, Tenant>>>,
    gate: Arc<RwLock<()>>,
    brochure_bytes: Option<usize>,
}

#[derive(Default)]
struct Tenant {
    version: u64,
    loads: usize,
}

impl Db {
    pub fn with_brochures_of(bytes: usize) -> Self {
        Self {
            brochure_bytes: Some(bytes),
            ..Self::default()
        }
    }

    /// Gives the new version. The first, before any write, is 0.
    pub fn write(&self, org: &OrgId) -> u64 {
        self.with(org, |tenant| {
            tenant.version += 1;
            tenant.version
        })
    }

    pub fn loads_of(&self, org: &OrgId) -> usize {
        self.with(org, |tenant| tenant.loads)
    }

    /// Until this is dropped, loads are counted and read their version, but do not return.
    pub async fn pause(&self) -> OwnedRwLockWriteGuard<()> {
        Arc::clone(&self.gate).write_owned().await
    }

    fn with<T>(&self, org: &OrgId, act: impl FnOnce(&mut Tenant) -> T) -> T {
        act(self.tenants.lock().unwrap().entry(org.clone()).or_default())
    }

    async fn load(&self, org: &OrgId) -> Result<u64, BoxError> {
        let version = self.with(org, |tenant| {
            tenant.loads += 1;
            tenant.version
        });
        drop(self.gate.read().await);
        Ok(version)
    }
}

impl PriceProvider for Db {
    async fn price(&self, org: &OrgId, _: &ItemId) -> Result<u64, BoxError> {
        self.load(org).await
    }
}

impl StockProvider for Db {
    async fn stock(&self, org: &OrgId, _: &ItemId) -> Result<u64, BoxError> {
        self.load(org).await
    }
}

impl PlanProvider for Db {
    async fn plan(&self, org: &OrgId) -> Result<u64, BoxError> {
        self.load(org).await
    }
}

/// The version, padded with spaces.
impl BrochureProvider for Db {
    async fn brochure(&self, org: &OrgId, _: &ItemId) -> Result<String, BoxError> {
        let padding = " ".repeat(self.brochure_bytes.unwrap_or(BROCHURE_BYTES));
        Ok(self.load(org).await?.to_string() + &padding)
    }
}
