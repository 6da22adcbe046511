//! One process's providers, which a test can pause between their read and their return.

use cache_runtime::{BoxError, Loaded};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use crate::Database;
use crate::app::*;

/// The size of a `report`.
pub const REPORT_BYTES: usize = 500_000;
const SLOT_BYTES: usize = 200;

/// What a provider does once it has read the database.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Flow {
    /// Returns what it read.
    Run,
    /// Waits for another flow.
    Pause,
    /// Returns an error.
    Fail,
}

/// Gives the database's version as the value of nearly every key.
#[derive(Debug, Clone)]
pub struct Provider {
    database: Database,
    flow: watch::Sender<Flow>,
}

impl Provider {
    /// One that runs.
    pub fn new(database: &Database) -> Self {
        Self {
            database: database.clone(),
            flow: watch::Sender::new(Flow::Run),
        }
    }

    /// Applies to paused loads and to later ones.
    pub fn set(&self, flow: Flow) {
        self.flow.send_replace(flow);
    }

    async fn load(&self, key: &str) -> Result<u64, BoxError> {
        let version = self.database.load(key);
        let mut flow = self.flow.subscribe();
        match *flow.wait_for(|flow| *flow != Flow::Pause).await? {
            Flow::Fail => Err("the database is away".into()),
            _ => Ok(version),
        }
    }
}

macro_rules! versions {
    ($($provider:ident $key:ident;)*) => {$(
        impl $provider for Provider {
            async fn $key(&self, _: &OrgId) -> Result<u64, BoxError> {
                self.load(stringify!($key)).await
            }
        }
    )*};
}
versions! {
    PricesProvider prices;
    PlanProvider plan;
    PulseProvider pulse;
    ClientProvider client;
}

impl QuoteProvider for Provider {
    async fn quote(&self, _: &OrgId, prices: &keys::Prices) -> Result<u64, BoxError> {
        self.load("quote").await.and(Ok(**prices))
    }
}

impl InvoiceProvider for Provider {
    async fn invoice(&self, _: &OrgId, quote: &keys::Quote) -> Result<u64, BoxError> {
        self.load("invoice").await.and(Ok(**quote))
    }
}

impl ReportProvider for Provider {
    async fn report(&self, _: &OrgId) -> Result<String, BoxError> {
        Ok(self.load("report").await?.to_string().repeat(REPORT_BYTES))
    }
}

impl SearchProvider for Provider {
    async fn search(&self, _: &OrgId) -> Result<Loaded<u64>, BoxError> {
        Ok(Loaded::new(self.load("search").await?).tag(&ItemId(1)))
    }
}

impl MembershipProvider for Provider {
    async fn membership(&self, _: &UserId, _: &OrgId) -> Result<u64, BoxError> {
        self.load("membership").await
    }
}

impl SeatProvider for Provider {
    async fn seat(&self, _: &OrgId, _: &ItemId) -> Result<u64, BoxError> {
        self.load("seat").await
    }

    async fn seat_batch(&self, ids: &[(OrgId, ItemId)]) -> Result<Vec<u64>, BoxError> {
        Ok(vec![self.load("seat").await?; ids.len()])
    }
}

impl SlotProvider for Provider {
    async fn slot(&self, _: &OrgId, _: &ItemId) -> Result<String, BoxError> {
        Ok("x".repeat(SLOT_BYTES))
    }

    async fn slot_batch(&self, ids: &[(OrgId, ItemId)]) -> Result<Vec<String>, BoxError> {
        Ok(vec!["x".repeat(SLOT_BYTES); ids.len()])
    }
}
