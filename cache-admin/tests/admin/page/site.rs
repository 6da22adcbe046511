//! Caches, and a server in front of their admin routes.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use cache_admin::{Admin, BearerToken};
use cache_harness::eventually;
use cache_runtime::{Audit, BoxError, Builder};
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tower_service::Service;

pub use self::schema::{Cache, OrgId, events, keys};

mod schema {
    cache_runtime::schema!("tests/admin/page/cache.toml");
}

/// With the page's shortcut for searching in it.
pub const TOKEN: &str = "a/b+c=";

/// The browser's calls block, so the servers run on other threads.
pub fn run<T>(work: impl IntoFuture<Output = T>) -> T {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());
    RUNTIME.block_on(async { work.await })
}

#[derive(Clone, Default)]
pub struct Db(pub Arc<Mutex<HashMap<OrgId, u64>>>);

impl schema::StockProvider for Db {
    async fn stock(&self, org: &OrgId) -> Result<u64, BoxError> {
        Ok(self.0.lock().unwrap().get(org).copied().unwrap_or(0))
    }
}

impl schema::PricesProvider for Db {
    async fn prices(&self, _: &OrgId) -> Result<u64, BoxError> {
        Ok(1)
    }
}

pub fn org(name: &str) -> OrgId {
    name.parse().unwrap()
}

/// One of an application's processes.
pub struct Process {
    pub cache: Cache,
    pub db: Db,
}

impl Process {
    pub fn start() -> Self {
        Self::with(|builder| builder)
    }

    pub fn with(set: impl FnOnce(Builder<Cache>) -> Builder<Cache>) -> Self {
        let db = Db::default();
        let cache = run(set(Cache::builder(db.clone())).build()).unwrap();
        Self { cache, db }
    }

    /// One that audits every hit.
    pub fn audited(heal: bool) -> Self {
        let audit = Audit::sample(1.0).per_second(1000).grace(Duration::ZERO);
        Self::with(|builder| builder.audit(audit.heal(heal)))
    }

    /// Changes the org's stock from 0 to 1, and reads it until the audit has found that.
    pub fn forget_an_emit(&self, org: &str) {
        self.read_stock(org, 1);
        self.db.0.lock().unwrap().insert(org.into(), 1);
        eventually("a finding", || {
            self.read_stock(org, 1);
            let findings = self.cache.audit_report().findings;
            findings.iter().any(|finding| finding.ids[0].1 == org)
        });
    }

    pub fn stock(&self, of: &str) -> u64 {
        *run(self.cache.stock(&org(of))).unwrap()
    }

    pub fn admin(&self, token: &str) -> Admin {
        Admin::new(&self.cache, BearerToken::new("on-call", token).unwrap())
    }

    pub fn router(&self) -> Router {
        self.admin(TOKEN).router()
    }

    pub fn read_stock(&self, of: &str, times: usize) {
        for _ in 0..times {
            run(self.cache.stock(&org(of))).unwrap();
        }
    }

    pub fn sell(&self, times: usize) {
        for _ in 0..times {
            let sold = events::StockSold { org: org("org-1") };
            run(self.cache.emit(sold)).unwrap();
        }
    }
}

/// Serves one router at a time, as a load balancer would.
pub struct Balancer {
    pub origin: String,
    behind: Arc<Mutex<Router>>,
    stop: oneshot::Sender<()>,
    server: JoinHandle<()>,
}

impl Balancer {
    pub const PREFIX: &str = "/ops/v2/cache";

    pub fn of(router: Router) -> Self {
        let behind = Arc::new(Mutex::new(router));
        let current = Arc::clone(&behind);
        let balancer = Router::new().fallback(move |request: Request| {
            let router = current.lock().unwrap().clone();
            Router::new()
                .nest_service(Self::PREFIX, router)
                .call(request)
        });
        let (stop, stopped) = oneshot::channel();
        run(async {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let origin = format!("http://{}", listener.local_addr().unwrap());
            let serving = axum::serve(listener, balancer).with_graceful_shutdown(async {
                stopped.await.ok();
            });
            let server = tokio::spawn(async { serving.await.unwrap() });
            Self {
                origin,
                behind,
                stop,
                server,
            }
        })
    }

    pub fn url(&self, rest: &str) -> String {
        format!("{}{}{rest}", self.origin, Self::PREFIX)
    }

    pub fn switch_to(&self, router: &Router) {
        *self.behind.lock().unwrap() = router.clone();
    }

    pub fn stop(self) {
        drop(self.stop);
        run(self.server).unwrap();
    }
}
