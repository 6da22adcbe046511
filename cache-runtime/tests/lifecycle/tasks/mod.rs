//! The cache's tasks, under each arrangement of runtimes and when one of them fails.

mod runtimes;
mod supervision;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use cache_runtime::testing::TestStore;
use cache_runtime::{BoxError, Loaded};
use parking_lot::Mutex;

use app::{Cache, OrgId, events::Changed};

mod app {
    cache_runtime::schema!(pub(crate) "tests/lifecycle/tasks/cache.toml");
}

const ORG: OrgId = OrgId(1);
const CHANGED: Changed = Changed { org: ORG };

const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// A value that runs some code when it is freed. It expires after a second.
pub struct Resource(Option<Box<dyn FnOnce() + Send + Sync>>);

impl Drop for Resource {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|code| code());
    }
}

#[derive(Clone, Default)]
struct Db(Arc<Rows>);

#[derive(Default)]
struct Rows {
    version: AtomicU64,
    loads: AtomicU64,
    /// The load with this number, counted from 1, never ends.
    hung_load: AtomicU64,
    resource: Mutex<Option<Resource>>,
}

impl Db {
    async fn on(&self, store: &TestStore) -> Cache {
        let builder = Cache::builder(self.clone()).test_store(store);
        builder.build().await.unwrap()
    }

    fn write(&self) -> u64 {
        self.0.version.fetch_add(1, SeqCst) + 1
    }

    fn loads(&self) -> u64 {
        self.0.loads.load(SeqCst)
    }

    fn on_next_resource_freed(&self, code: impl FnOnce() + Send + Sync + 'static) {
        *self.0.resource.lock() = Some(Resource(Some(Box::new(code))));
    }

    async fn read(&self) -> Result<u64, BoxError> {
        if self.0.loads.fetch_add(1, SeqCst) + 1 == self.0.hung_load.load(SeqCst) {
            std::future::pending::<()>().await;
        }
        Ok(self.0.version.load(SeqCst))
    }
}

impl app::PlainProvider for Db {
    async fn plain(&self, _: &OrgId) -> Result<u64, BoxError> {
        self.read().await
    }
}

impl app::TrustingProvider for Db {
    async fn trusting(&self, _: &OrgId) -> Result<u64, BoxError> {
        self.read().await
    }
}

impl app::ResourceProvider for Db {
    async fn resource(&self, _: &OrgId) -> Result<Loaded<Resource>, BoxError> {
        let resource = self.0.resource.lock().take().unwrap_or(Resource(None));
        Ok(Loaded::new(resource).ttl(ms(1000)))
    }
}
