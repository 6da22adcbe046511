//! Some processes of the forum, with their PostgreSQL and perhaps a Redis.

use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use cache_harness::{Child, Postgres, Redis, eventually_async};
use cache_outbox::Outbox;
use example_support::testing::Client;
use forum::cache::Cache;
use futures_util::{StreamExt, stream};
use serde_json::Value;
use sqlx::PgPool;

use crate::entries::Entry;

/// How long a process may serve its own copy of an entry that another has invalidated.
const LOCAL_TTL: Duration = Duration::from_millis(100);

pub struct Deployment {
    pub clients: Vec<Client>,
    pub pool: PgPool,
    /// It shares nothing with the processes, and is emptied before each use.
    reference: Cache,
    outbox: Outbox<sqlx::Postgres>,
    _processes: Vec<Child>,
    _redis: Option<Redis>,
    postgres: Arc<Postgres>,
}

impl Deployment {
    pub async fn start(processes: usize, redis: Option<Redis>) -> Self {
        let postgres = Postgres::start();
        let url = postgres.url();
        postgres.sql(&url, include_str!("../../schema.sql"));
        // Concurrent cascades deadlock often, and each would cost a second.
        postgres.sql(
            &url,
            "alter database postgres set deadlock_timeout = '10ms'",
        );
        let processes = Vec::from_iter((0..processes).map(|_| {
            let mut command = Command::new(env!("CARGO_BIN_EXE_forum"));
            command
                .env("DATABASE_URL", &url)
                .env_remove("REDIS_URL")
                .envs(redis.iter().map(|redis| ("REDIS_URL", redis.url())));
            Child::spawn(command.env("LISTEN", "127.0.0.1:0"))
        }));
        let pool = PgPool::connect(&url).await.unwrap();
        let reference = Cache::builder(pool.clone()).build().await.unwrap();
        Self {
            clients: processes
                .iter()
                .map(|it| Client::announced_by(&it.read_line()))
                .collect(),
            outbox: Outbox::new(pool.clone(), reference.handle()),
            pool,
            reference,
            _processes: processes,
            _redis: redis,
            postgres: Arc::new(postgres),
        }
    }

    #[track_caller]
    pub fn psql(&self, sql: &str) {
        self.postgres.sql(&self.postgres.url(), sql);
    }

    /// Runs statements in psql while the caller goes on. One that breaks a constraint is skipped,
    /// and one that loses a deadlock is tried again.
    pub async fn psql_beside(&self, statements: &[String]) {
        let block = |sql| {
            format!(
                "do $$ begin loop begin {sql}; exit; exception when deadlock_detected then null; \
                 when integrity_constraint_violation then exit; end; end loop; end $$; commit;"
            )
        };
        let script: String = statements.iter().map(block).collect();
        let postgres = Arc::clone(&self.postgres);
        let psql = tokio::task::spawn_blocking(move || postgres.sql(&postgres.url(), &script));
        psql.await.unwrap();
    }

    /// Waits until no process may serve an old value any more.
    pub async fn drain(&self) {
        eventually_async("the outbox to drain", async || {
            // A status takes many statements, and asking without pause would slow the relays.
            tokio::time::sleep(Duration::from_millis(50)).await;
            let status = self.outbox.status().await.unwrap();
            let sinks = status.sinks.values().map(|sink| sink.total);
            let mut backlogs = sinks.chain([status.waiting]);
            backlogs.all(|backlog| backlog.pending + backlog.dead == 0)
        })
        .await;
        tokio::time::sleep(LOCAL_TTL).await;
    }

    /// How many rows triggers have ever added to the outbox.
    pub async fn raised(&self) -> i64 {
        let sql = "select pg_sequence_last_value(pg_get_serial_sequence('cache_outbox', 'seq'))";
        sqlx::query_scalar(sql).fetch_one(&self.pool).await.unwrap()
    }

    pub async fn read(&self, process: usize, entry: &Entry) -> Value {
        self.clients[process].get(&path(entry)).await
    }

    /// Each answer of any process that is not the database's.
    pub async fn stale(&self, entries: &[Entry]) -> Vec<String> {
        self.reference.flush_all().await.unwrap();
        let truths = each(entries, async |entry| {
            entry.read(&self.reference).await.unwrap()
        })
        .await;
        let mut stale = Vec::new();
        for process in 0..self.clients.len() {
            // The second is a hit, so the process has had every invalidation. A late one would clear
            // what is loaded next, which is harmless but counts as a load.
            for _ in 0..2 {
                self.read(process, &Entry::Prices).await;
            }
            let answers = each(entries, |entry| self.read(process, entry)).await;
            for ((entry, truth), answer) in entries.iter().zip(&truths).zip(answers) {
                if answer != *truth {
                    stale.push(format!("{entry:?} on {process} is {answer}, not {truth}"));
                }
            }
        }
        stale
    }

    /// How many of these entries one process has to load.
    pub async fn uncached(&self, process: usize, entries: &[Entry]) -> u64 {
        let loads = async || -> u64 {
            let stats = self.clients[process].get("/stats").await;
            let keys = stats["keys"].as_array().unwrap().iter();
            keys.map(|key| key["loads"].as_u64().unwrap()).sum()
        };
        let before = loads().await;
        each(entries, |entry| self.read(process, entry)).await;
        loads().await - before
    }
}

/// Reads many at once. They then share round trips, and a busy machine's delays do not add up.
async fn each<'a, F: Future>(
    entries: &'a [Entry],
    read: impl Fn(&'a Entry) -> F,
) -> Vec<F::Output> {
    stream::iter(entries).map(read).buffered(32).collect().await
}

fn path(entry: &Entry) -> String {
    match entry {
        Entry::Prices => "/prices".to_owned(),
        Entry::TopicLimit(site) => format!("/sites/{site}/limit"),
        Entry::Profile(site, handle, None) => format!("/sites/{site}/people/{handle}"),
        Entry::Profile(site, handle, Some(viewer)) => {
            format!("/sites/{site}/people/{handle}?viewer={viewer}")
        }
        Entry::Topic(site, slug) => format!("/sites/{site}/topics/{slug}"),
        Entry::Posts(site, topic, page) => format!("/sites/{site}/posts/{topic}?page={page}"),
        Entry::Board(site, None, page) => format!("/sites/{site}/topics?page={page}"),
        Entry::Board(site, Some(label), page) => {
            format!("/sites/{site}/topics?page={page}&label={label}")
        }
        Entry::Feed(site, viewer) => format!("/sites/{site}/feeds/{viewer}"),
        Entry::Liked(site, viewer) => format!("/sites/{site}/likes/{viewer}"),
        Entry::LabelCounts(site) => format!("/sites/{site}/labels"),
    }
}
