//! A database that is away, or whose log is not as a process left it.

use std::time::Duration;

use cache_harness::{Links, Postgres, Proxy, eventually_async};
use cache_outbox::DatabaseLog;
use cache_outbox_tests::app::{Cache, Loads};
use cache_runtime::{Error, Notification};

use super::{fresh, log, process, process_within, stock};
use crate::support::{ACME, Database, changed};

everywhere!(a_process_that_has_lost_its_place_drops_everything);

const LOCAL_TTL: Duration = Duration::from_millis(100);

async fn a_process_that_has_lost_its_place_drops_everything(db: Database) {
    let cache = process(&db.url).await;
    let mut heard = cache.subscribe();
    let add = |ahead: i64, entry: &str| {
        format!(
            "INSERT INTO cache_invalidations SELECT 'app', MAX(seq) + {ahead}, 0, '{entry}' FROM cache_invalidations"
        )
    };
    for damage in [
        // A restore, after which another entry has the same number.
        "UPDATE cache_invalidations SET mark = 7".to_owned(),
        add(2, "1 00"),
        add(1, "2 a newer format"),
        "DELETE FROM cache_invalidations".to_owned(),
        "DROP TABLE cache_invalidations".to_owned(),
    ] {
        let old = stock(&cache, 1).await;
        db.sql(&damage).await;
        let new = fresh(&cache, 1).await;
        assert_ne!(new, old, "{damage}");
        assert!(matches!(heard.recv().await, Some(Notification::Missed)));
        db.sql(&add(1, "1 00")).await;
        assert_eq!(fresh(&cache, 1).await, new, "{damage}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn nothing_is_trusted_past_the_last_poll() {
    let postgres = Postgres::start();
    let (proxy, url) = Proxy::before_postgres(&postgres);
    let (here, there) = (process(&postgres.url()).await, process(&url).await);
    let old = stock(&there, 1).await;
    proxy.stall(Links::All);
    here.emit(changed(ACME, 1)).await.unwrap().settled().await;

    // A miss needs no poll. It reads the tokens of this process, and that proves nothing.
    stock(&there, 2).await;
    for item in [1, 2] {
        assert!(there.stock(&ACME.into(), &item.into()).peek().is_none());
    }
    let mut read = std::pin::pin!(stock(&there, 1));
    assert!(tokio::time::timeout(LOCAL_TTL, &mut read).await.is_err());
    proxy.restore(Links::All);
    assert_ne!(read.await, old);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_outage_fails_no_read_and_loses_no_emit() {
    let postgres = Postgres::start();
    let (proxy, url) = Proxy::before_postgres(&postgres);
    let here = process(&postgres.url()).await;
    let cut_off = process_within(&url, Duration::from_secs(1)).await;
    let is_back = async || !cut_off.stats().breaker_open;
    eventually_async("the first poll", is_back).await;
    let old = [stock(&here, 1).await, stock(&cut_off, 2).await];

    proxy.block(Links::All);
    let receipt = cut_off.emit(changed(ACME, 1)).await.unwrap();
    assert!(receipt.is_deferred() && cut_off.stats().breaker_open);
    here.emit(changed(ACME, 2)).await.unwrap().settled().await;
    assert_eq!(stock(&cut_off, 2).await, old[1], "within outage_ttl");
    assert_ne!(fresh(&cut_off, 3).await, fresh(&cut_off, 3).await);

    proxy.restore(Links::All);
    receipt.applied().await;
    eventually_async("the breaker to close", is_back).await;
    assert_ne!(fresh(&here, 1).await, old[0]);
    assert_ne!(stock(&cut_off, 2).await, old[1]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn an_entry_that_a_failover_loses_unread_leaves_nothing_stale() {
    let postgres = Postgres::start();
    let (proxy, url) = Proxy::before_postgres(&postgres);
    let (here, there) = (process(&postgres.url()).await, process(&url).await);
    let old = stock(&there, 1).await;

    proxy.stall(Links::All);
    here.emit(changed(ACME, 1)).await.unwrap();
    here.shutdown().await.unwrap();
    postgres.sql(
        &postgres.url(),
        "DELETE FROM cache_invalidations WHERE seq > 1",
    );
    postgres.restart();
    proxy.restore(Links::All);
    tokio::time::sleep(LOCAL_TTL).await;
    assert_ne!(fresh(&there, 1).await, old);
    assert!(!there.stats().breaker_open);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_role_needs_only_the_documented_rights_and_is_told_if_it_lacks_them() {
    let postgres = Postgres::start();
    let sql = |sql| postgres.sql(&postgres.url(), sql);
    sql("CREATE ROLE app LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC");
    let url = postgres.url().replace("postgres@", "app@");
    let builder = Cache::builder(Loads::default()).invalidation_log(log(&url).await);
    let error = builder.build().await.unwrap_err();
    assert!(matches!(error, Error::Config { .. }));
    let said = error.to_string();
    assert!(said.contains("`cache_invalidations`") && said.contains("permission denied"));

    let page = include_str!("../../../../../docs/redis.md");
    sql(page
        .split("```sql")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap());
    let (here, there) = (process(&url).await, process(&url).await);
    let old = stock(&there, 1).await;
    assert!(!here.emit(changed(ACME, 1)).await.unwrap().is_deferred());
    assert_ne!(fresh(&there, 1).await, old);

    let error = DatabaseLog::connect("oracle://x").await.unwrap_err();
    assert!(error.to_string().contains("`postgres:`"), "{error}");
}
