//! A site of pages, with a relay to one HTTP sink.

use std::time::Duration;

use cache_outbox::{DeadLetter, HttpSinkBuilder, Relay, SinkOptions, record};
use cache_runtime::{BoxError, EventId};
use sqlx::Sqlite;

use self::cache::{Cache, PageId, SiteId, TitleProvider, events};
use crate::support::{Site, TestDb, name};

pub const SINK: &str = "web";

pub mod cache {
    cache_runtime::schema!("tests/outbox/http/cache.toml");
}

struct Providers;

impl TitleProvider for Providers {
    async fn title(&self, _: &SiteId, page: &PageId) -> Result<String, BoxError> {
        Ok(page.to_string())
    }
}

/// Retries at once, so that any pause is one that the server asked for.
pub fn options() -> SinkOptions {
    let instant = Duration::from_millis(1);
    SinkOptions::new(name(SINK)).backoff(instant, instant)
}

pub fn changed(page: &str) -> events::PageChanged {
    events::PageChanged {
        site: 7.into(),
        page: page.into(),
    }
}

pub struct Publisher {
    pub site: Site<Sqlite, Cache>,
    pub relay: Relay,
}

impl Publisher {
    pub async fn start(sink: HttpSinkBuilder) -> Self {
        Self::with(options(), sink).await
    }

    pub async fn with(options: SinkOptions, sink: HttpSinkBuilder) -> Self {
        let cache = Cache::builder(Providers).build().await.unwrap();
        let site = Site::with(TestDb::sqlite().await, cache).await;
        let relay = site.outbox.relay().sink(options, sink.build().unwrap());
        let relay = relay.start().await.unwrap();
        Self { site, relay }
    }

    /// Commits an event about `page`.
    pub async fn change(&self, page: &str) -> EventId {
        let mut transaction = self.site.outbox.begin().await.unwrap();
        let id = record(&mut transaction, changed(page)).await.unwrap();
        transaction.commit().await.unwrap();
        id
    }

    /// Waits until every event is delivered or dead, and gives the dead ones.
    pub async fn settle(&self) -> Vec<DeadLetter> {
        self.site.drained(SINK).await;
        self.site.dead().await
    }

    /// The error of the only dead letter.
    pub async fn only_error(&self) -> String {
        let mut dead = self.settle().await;
        assert_eq!(dead.len(), 1, "{dead:?}");
        dead.remove(0).error
    }
}
