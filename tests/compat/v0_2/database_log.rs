//! Processes and commands that share a log of invalidations, with no Redis.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use cache_outbox::DatabaseLog;
use cache_runtime::BoxError;

use crate::support::{DEADLINE, Shell};

mod cache {
    cache_runtime::schema!("v0_2/database_log.toml");
}

#[derive(Default)]
struct Loads(AtomicU64);

impl cache::PlansProvider for Loads {
    async fn plans(&self) -> Result<u64, BoxError> {
        Ok(self.0.fetch_add(1, SeqCst))
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_commands_work_with_a_database_alone() -> Result<(), BoxError> {
    let shell = Shell::with(include_str!("database_log.toml"), &[("DATABASE_URL", "sqlite:app.db")]);
    let url = format!("sqlite:{}?mode=rwc", shell.folder().join("app.db").display());
    let pool = sqlx::SqlitePool::connect(&url).await?;
    sqlx::raw_sql("pragma journal_mode = wal").execute(&pool).await?;
    shell.exits(0, "sql --apply");
    // Until an application has made the log, Redis has probably been forgotten.
    shell.exits(2, "emit changed");
    shell.exits(2, "relay --once");

    let start = |log: DatabaseLog| cache::Cache::builder(Loads::default()).invalidation_log(log.timeout(DEADLINE)).build();
    let (here, there) = (start(DatabaseLog::new(pool.clone())).await?, start(DatabaseLog::connect(&url).await?).await?);
    assert_eq!(*there.plans().await?, 0);
    here.flush_all().await?;
    assert_eq!(*there.plans().fresh().await?, 1);

    shell.exits(2, "flush --key plans --namespace other");
    sqlx::raw_sql("insert into cache_outbox (type, payload) values ('changed', '{}')").execute(&pool).await?;
    for (line, loads) in ["emit changed --database sqlite:app.db", "flush --key plans", "relay --once"].into_iter().zip(2..) {
        shell.exits(0, line);
        assert_eq!(*there.plans().fresh().await?, loads, "{line}");
    }

    // An entry of version 1, which deletes the key's guard.
    let entry = "insert into cache_invalidations (namespace, seq, mark, entry)
        select 'frozen-log', max(seq) + 1, 7, '1 00000000000000ff d{plans}' from cache_invalidations";
    let mut heard = there.subscribe();
    sqlx::raw_sql(entry).execute(&pool).await?;
    assert_eq!(*there.plans().fresh().await?, 5);

    assert!(shell.first_line("watch --count 1", || drop(shell.exits(0, "emit changed"))).contains("changed"));
    assert!(matches!(heard.recv().await, Some(cache_runtime::Notification::Event(_))));
    Ok(())
}
