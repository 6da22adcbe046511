//! An application with an outbox, and a relay to one HTTP sink.

use std::time::Duration;

use cache_harness::eventually_async;
use cache_outbox::{
    Backlog, DeadLetter, DeadLetters, HttpSinkBuilder, Outbox, Relay, SinkName, SinkOptions, record,
};
use cache_runtime::{BoxError, EventId};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use sqlx::{Sqlite, SqlitePool};
use tempfile::TempDir;

use self::cache::{Cache, PageId, SiteId, TitleProvider, events};

pub mod cache {
    cache_runtime::schema!("tests/outbox/http/cache.toml");
}

struct Providers;

impl TitleProvider for Providers {
    async fn title(&self, _: &SiteId, page: &PageId) -> Result<String, BoxError> {
        Ok(page.to_string())
    }
}

pub fn sink_name() -> SinkName {
    "web".parse().unwrap()
}

/// Retries at once, so that any pause is one that the server asked for.
pub fn options() -> SinkOptions {
    let instant = Duration::from_millis(1);
    SinkOptions::new(sink_name()).backoff(instant, instant)
}

pub fn changed(page: &str) -> events::PageChanged {
    events::PageChanged {
        site: 7.into(),
        page: page.into(),
    }
}

pub struct Site {
    pub outbox: Outbox<Sqlite>,
    pub relay: Relay,
    _cache: Cache,
    _directory: TempDir,
}

impl Site {
    pub async fn start(sink: HttpSinkBuilder) -> Self {
        Self::with(options(), sink).await
    }

    pub async fn with(options: SinkOptions, sink: HttpSinkBuilder) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let file = SqliteConnectOptions::new()
            .filename(directory.path().join("site.db"))
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Off)
            .busy_timeout(cache_harness::DEADLINE);
        let cache = Cache::builder(Providers).build().await.unwrap();
        let outbox = Outbox::new(SqlitePool::connect_with(file).await.unwrap(), &cache);
        outbox.install().await.unwrap();
        let relay = outbox.relay().sink(options, sink.build().unwrap());
        Self {
            relay: relay.start().await.unwrap(),
            outbox,
            _cache: cache,
            _directory: directory,
        }
    }

    /// Commits an event about `page`.
    pub async fn change(&self, page: &str) -> EventId {
        let mut transaction = self.outbox.begin().await.unwrap();
        let id = record(&mut transaction, changed(page)).await.unwrap();
        transaction.commit().await.unwrap();
        id
    }

    pub async fn backlog(&self) -> Backlog {
        self.outbox.status().await.unwrap().sinks[&sink_name()].total
    }

    /// Waits until every event is delivered or dead, and gives the dead ones.
    pub async fn settle(&self) -> Vec<DeadLetter> {
        eventually_async("the sink's backlog to empty", async || {
            self.backlog().await.pending == 0
        })
        .await;
        let dead = self.outbox.dead_letters(&DeadLetters::all(), 100).await;
        dead.unwrap()
    }

    /// The error of the only dead letter.
    pub async fn only_error(&self) -> String {
        let mut dead = self.settle().await;
        assert_eq!(dead.len(), 1, "{dead:?}");
        dead.remove(0).error
    }
}
