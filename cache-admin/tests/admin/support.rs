//! A small application with the admin routes in it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::{HeaderMap, Request, request};
use cache_admin::{Admin, Authoriser, BearerToken};
use cache_harness::{DEADLINE, Logs};
use cache_outbox::Outbox;
use cache_runtime::{BoxError, Builder, RedisConfig};
use serde_json::Value;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode};
use sqlx::{Sqlite, SqlitePool};
use tempfile::TempDir;
use tower_service::Service;

pub mod shop {
    cache_runtime::schema!("tests/admin/shop.toml");
}
use shop::{Cache, DayId, ItemId, OpenProvider, OrgId, StockProvider};

pub const TOKEN: &str = "sesame-1";

/// A request that each route accepts: its action, method, path and body.
pub const ROUTES: &[(&str, &str, &str, &str)] = &[
    ("purge", "DELETE", "/org-1", ""),
    ("flush", "POST", "/flush", r#"{"key": "stock"}"#),
    (
        "emit",
        "POST",
        "/emit",
        r#"{"event": "stock.changed", "ids": {"org": "org-1", "item": 1}}"#,
    ),
    (
        "set_mode",
        "POST",
        "/mode",
        r#"{"key": "open", "mode": "on"}"#,
    ),
    ("inspect", "GET", "/inspect/stock?org=org-1&item=1", ""),
    ("stats", "GET", "/stats", ""),
    ("health", "GET", "/health", ""),
    ("audit", "GET", "/audit", ""),
    ("page", "GET", "/graph", ""),
    ("outbox", "GET", "/outbox", ""),
    ("dead_letters", "GET", "/outbox/dead", ""),
    ("replay", "POST", "/outbox/replay", "{}"),
];

/// Every value is `edition-N`, so a read shows whether it was loaded since the last change.
#[derive(Clone, Default)]
pub struct Source(Arc<AtomicU64>);

impl Source {
    /// Changes every value, and tells the cache nothing.
    pub fn change(&self) {
        self.0.fetch_add(1, SeqCst);
    }

    fn value(&self) -> Result<String, BoxError> {
        Ok(format!("edition-{}", self.0.load(SeqCst)))
    }
}

impl StockProvider for Source {
    async fn stock(&self, _: &OrgId, _: &ItemId) -> Result<String, BoxError> {
        self.value()
    }
}

impl OpenProvider for Source {
    async fn open(&self, _: &OrgId, _: &DayId) -> Result<String, BoxError> {
        self.value()
    }
}

/// A cache and its outbox, and a client of their admin routes.
pub struct AdminApp {
    pub cache: Cache,
    pub source: Source,
    pub pool: SqlitePool,
    pub outbox: Outbox<Sqlite>,
    pub client: Client,
    _folder: TempDir,
}

impl AdminApp {
    pub async fn in_memory() -> Self {
        Self::with(|cache| cache).await
    }

    /// With a timeout that a loaded machine does not reach.
    pub async fn on_redis(url: &str) -> Self {
        Self::with(|cache| cache.redis(RedisConfig::from(url).timeout(DEADLINE))).await
    }

    pub async fn with(configure: impl FnOnce(Builder<Cache>) -> Builder<Cache>) -> Self {
        Logs::capture_at(tracing::Level::INFO);
        let (source, folder) = (Source::default(), TempDir::new().unwrap());
        let cache = configure(Cache::builder(source.clone())).build().await;
        let cache = cache.unwrap();
        let options = SqliteConnectOptions::new()
            .filename(folder.path().join("shop.db"))
            .journal_mode(SqliteJournalMode::Wal)
            .create_if_missing(true);
        let pool = SqlitePool::connect_with(options).await.unwrap();
        let outbox = Outbox::new(pool.clone(), &cache);
        outbox.install().await.unwrap();
        Self {
            client: Client::of(
                Admin::new(&cache, bearer())
                    .allow_set_mode()
                    .outbox(outbox.clone()),
            ),
            cache,
            source,
            pool,
            outbox,
            _folder: folder,
        }
    }

    pub fn guarded_by(&self, authoriser: impl Authoriser) -> Client {
        Client::of(
            Admin::new(&self.cache, authoriser)
                .allow_set_mode()
                .outbox(self.outbox.clone()),
        )
    }

    pub async fn stock(&self, org: &str, item: i64) -> String {
        let (org, item) = (org.into(), item.into());
        self.cache.stock(&org, &item).await.unwrap().to_string()
    }

    pub async fn open(&self, org: &str, day: &str) -> String {
        let (org, day) = (org.into(), day.parse().unwrap());
        self.cache.open(&org, &day).await.unwrap().to_string()
    }
}

pub fn bearer() -> BearerToken {
    BearerToken::new("on-call", TOKEN).unwrap()
}

#[derive(Clone)]
pub struct Client(pub Router);

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    /// A JSON string if it is not JSON.
    pub body: Value,
}

/// A request with no headers, for a path under the prefix.
pub fn bare(method: &str, path: &str) -> request::Builder {
    let uri = format!("/admin/cache{path}");
    Request::builder().method(method).uri(uri)
}

pub fn signed(method: &str, path: &str) -> request::Builder {
    bare(method, path).header("authorization", format!("Bearer {TOKEN}"))
}

pub fn as_json(request: request::Builder) -> request::Builder {
    request.header("content-type", "application/json")
}

impl Client {
    pub fn of(admin: Admin) -> Self {
        Self(Router::new().nest_service("/admin/cache", admin.router()))
    }

    /// The body of a `GET` that must succeed.
    pub async fn get(&self, path: &str) -> Value {
        self.send("GET", path, "").await.expect(200)
    }

    /// With the token, as JSON.
    pub async fn send(&self, method: &str, path: &str, body: impl ToString) -> Reply {
        let request = as_json(signed(method, path));
        self.call(request, body.to_string()).await
    }

    pub async fn call(&self, request: request::Builder, body: impl Into<Body>) -> Reply {
        let request = request.body(body.into()).unwrap();
        let (head, body) = self.0.clone().call(request).await.unwrap().into_parts();
        let body = to_bytes(body, usize::MAX).await.unwrap();
        let text = |_| String::from_utf8_lossy(&body).into();
        Reply {
            status: head.status.as_u16(),
            headers: head.headers,
            body: serde_json::from_slice(&body).unwrap_or_else(text),
        }
    }
}

impl Reply {
    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.body);
        self.body
    }

    #[track_caller]
    pub fn fails(self, status: u16, cause: &str) {
        let body = self.expect(status);
        let error = body["error"].as_str().unwrap();
        assert!(error.contains(cause), "{error:?} lacks {cause:?}");
    }
}

/// What the admin routes have logged since the last call.
pub fn take_log() -> Vec<String> {
    let log = Logs.take();
    let ours = log.lines().filter(|line| line.contains(" cache_admin::"));
    ours.map(|line| line.trim().to_owned()).collect()
}
