//! Writes through other drivers. Each recipe of the manual's "Other drivers" has these steps.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use cache_harness::{PgBouncer, eventually_async};
use cache_outbox::{
    Aggregate, Dialect, Error, EventRow, MySqlOutbox, Outbox, PostgresOutbox, SqliteOutbox,
};
use cache_runtime::{BoxError, Date};
use diesel::dsl::sql;
use diesel::sql_types::Text;
use diesel_async::{AsyncConnection, AsyncPgConnection, RunQueryDsl, SimpleAsyncConnection};
use sqlx::AssertSqlSafe;

use self::cache::{Cache, ItemId, OrgId, StockProvider, events};
use crate::queries::build::Source;
use crate::support::{Backend, Database, Db, Probe, dialect, many, options, pick};

mod cache {
    cache_runtime::schema!("tests/outbox/drivers.toml");
}

on_databases!(
    tokio_postgres_records_and_reads_its_writes,
    diesel_records_and_reads_its_writes,
    only_the_transactions_own_events_are_applied: any_postgres
);
everywhere!(
    any_text_survives_the_statement_and_the_query,
    many_events_widen_to_their_tenant,
    the_lookups_of_keys_with_sql_are_run,
    each_database_has_an_outbox_that_connects_by_itself,
);
on_databases!(bad_input_is_an_error: any_sqlite);

const WRITE: &str = "INSERT INTO stock VALUES ('acme', 1)";

/// Each load gives a new number.
#[derive(Default)]
struct Loads(AtomicU64);

impl StockProvider for Loads {
    async fn stock(&self, _: &OrgId, _: &ItemId) -> Result<u64, BoxError> {
        Ok(self.0.fetch_add(1, SeqCst))
    }
}

async fn start(db: &Database) -> (Cache, Outbox<sqlx::Any>) {
    db.sql("CREATE TABLE stock (org TEXT, item BIGINT)").await;
    let cache = Cache::builder(Loads::default()).build().await.unwrap();
    let outbox = Outbox::new(db.pool.clone(), &cache);
    outbox.install().await.unwrap();
    (cache, outbox)
}

fn changed(org: &str, item: i64) -> EventRow {
    EventRow::new(events::StockChanged {
        org: org.into(),
        item: item.into(),
    })
}

/// Which of `entries` are loaded again after `work`.
async fn cleared(cache: &Cache, entries: &[(&str, i64)], work: impl Future) -> Vec<bool> {
    let read = async || {
        let mut loads = Vec::new();
        for &(org, item) in entries {
            loads.push(*cache.stock(&org.into(), &item.into()).await.unwrap());
        }
        loads
    };
    let old = read().await;
    work.await;
    Vec::from_iter(old.iter().zip(read().await).map(|(old, new)| *old != new))
}

/// The first is written under a trigger, and the second is recorded.
const ENTRIES: [(&str, i64); 3] = [("acme", 1), ("acme", 2), ("acme", 3)];

/// A transaction that the outbox knows nothing of.
async fn write_externally(db: &Database, outbox: &Outbox<sqlx::Any>, sql: &str) {
    let write = outbox.external_write().await.unwrap();
    let mut transaction = db.pool.begin().await.unwrap();
    sqlx::Any::run(&mut transaction, sql).await.unwrap();
    let query = sqlx::query_scalar(AssertSqlSafe(write.query()));
    let raised: Vec<String> = query.fetch_all(&mut *transaction).await.unwrap();
    transaction.commit().await.unwrap();
    assert!(!write.committed(raised).await.unwrap().is_deferred());
}

/// Through PgBouncer, which gives each transaction any of its connections.
async fn tokio_postgres_records_and_reads_its_writes(db: Database) {
    let ((cache, _), pooler) = (start(&db).await, PgBouncer::start(&db.url));
    let outbox = PostgresOutbox::connect(&pooler.url(), &cache)
        .await
        .unwrap();
    let connected = tokio_postgres::connect(&pooler.url(), tokio_postgres::NoTls).await;
    let (mut client, connection) = connected.unwrap();
    tokio::spawn(connection);

    let tx = client.transaction().await.unwrap();
    let insert = changed("acme", 3).insert_sql(Dialect::Postgres).unwrap();
    tx.batch_execute(&insert).await.unwrap();
    tx.rollback().await.unwrap();

    let event = changed("acme", 2).correlation_id("request-1");
    let (id, insert) = (event.id(), event.insert_sql(Dialect::Postgres).unwrap());
    let work = async {
        let write = outbox.external_write().await?;
        let tx = client.transaction().await?;
        tx.batch_execute(WRITE).await?;
        tx.batch_execute(&insert).await?;
        let raised = tx.query_typed(write.query(), &[]).await?;
        tx.commit().await?;
        write.committed(raised.iter().map(|row| row.get(0))).await?;
        Ok::<_, BoxError>(())
    };
    let work = async { sendable(work).await.unwrap() };
    assert_eq!(cleared(&cache, &ENTRIES, work).await, [true, true, false]);

    let sink = Probe::new();
    let relay = outbox.relay().sink(options("search"), sink.clone());
    relay.run_once().await.unwrap();
    assert_eq!(sink.items(), [1, 2]);
    let recorded = sink.messages().remove(1);
    assert_eq!(recorded.id, id);
    assert_eq!(recorded.correlation_id.unwrap().as_str(), "request-1");
}

/// As a web framework's handler must be.
fn sendable<F: Future + Send>(work: F) -> F {
    work
}

async fn diesel_records_and_reads_its_writes(db: Database) {
    let (cache, _) = start(&db).await;
    let outbox = PostgresOutbox::connect(&db.url, &cache).await.unwrap();
    let mut connection = AsyncPgConnection::establish(&db.url).await.unwrap();
    let insert = changed("acme", 2).insert_sql(Dialect::Postgres).unwrap();

    let failed = connection.transaction(async |connection| {
        connection.batch_execute(&insert).await?;
        Err::<(), _>(diesel::result::Error::RollbackTransaction)
    });
    failed.await.unwrap_err();
    assert_eq!(db.count("cache_outbox").await, 0);

    let work = async {
        let write = outbox.external_write().await?;
        let raised = connection.transaction(async |connection| {
            diesel::sql_query(WRITE).execute(connection).await?;
            connection.batch_execute(&insert).await?;
            sql::<Text>(write.query()).load::<String>(connection).await
        });
        let raised = raised.await?;
        write.committed(raised).await?;
        Ok::<_, BoxError>(())
    };
    let work = async { work.await.unwrap() };
    assert_eq!(cleared(&cache, &ENTRIES, work).await, [true, true, false]);

    let relay = outbox.relay().start().await.unwrap();
    eventually_async("both events", async || relay.summary().delivered == 2).await;
}

async fn only_the_transactions_own_events_are_applied(db: Database) {
    let (cache, outbox) = start(&db).await;
    let work = async {
        let write = outbox.external_write().await.unwrap();
        db.sql(&many("acme", 2..3)).await;
        let mut transaction = db.pool.begin().await.unwrap();
        let nested = format!("SAVEPOINT a; {WRITE}; RELEASE a; {}", write.query());
        let raised = sqlx::Any::run(&mut transaction, &nested).await.unwrap();
        transaction.commit().await.unwrap();
        write.committed(raised).await.unwrap();
    };
    assert_eq!(cleared(&cache, &ENTRIES, work).await, [true, false, false]);
}

async fn any_text_survives_the_statement_and_the_query(db: Database) {
    const ORG: &str = "\\'); DROP TABLE stock; -- é\"日🙂 ? $1 \n\0";
    let (cache, outbox) = start(&db).await;
    let aggregate = Aggregate::new("\\", "'?").version(i64::MIN);
    let event = changed(ORG, 1).aggregate(aggregate.clone());
    let insert = event.insert_sql(dialect(&db)).unwrap();
    let work = write_externally(&db, &outbox, &insert);
    let entries = [(ORG, 1), (ORG, 2), ("acme", 1)];
    assert_eq!(cleared(&cache, &entries, work).await, [true, false, false]);

    let sink = Probe::new();
    let relay = outbox.relay().sink(options("search"), sink.clone());
    relay.run_once().await.unwrap();
    let [message] = sink.messages().try_into().unwrap();
    assert_eq!(message.tenant.as_deref(), Some(ORG));
    assert_eq!(message.aggregate, Some(aggregate));
}

async fn many_events_widen_to_their_tenant(db: Database) {
    let (cache, outbox) = start(&db).await;
    let entries = [("acme", -1), ("Acme", 1), ("Acme", 2), ("idle", 1)];
    let events = format!("{}; {}", many("acme", 0..1500), many("Acme", 1..2));
    let work = write_externally(&db, &outbox, &events);
    let expected = [true, true, false, false];
    assert_eq!(cleared(&cache, &entries, work).await, expected);

    let tenants = (0..1001).map(|org| format!("('{org}', 1)"));
    let tenants = format!(
        "INSERT INTO stock VALUES {}",
        Vec::from_iter(tenants).join(", ")
    );
    let work = write_externally(&db, &outbox, &tenants);
    assert_eq!(cleared(&cache, &entries, work).await, [true; 4]);
}

async fn the_lookups_of_keys_with_sql_are_run(db: Database) {
    db.sql(
        "CREATE TABLE users (id BIGINT PRIMARY KEY, name VARCHAR(9));
         CREATE TABLE members (site_id BIGINT, user_id BIGINT);
         INSERT INTO users VALUES (1, 'a'), (2, 'b'); INSERT INTO members VALUES (1, 1), (2, 2)",
    )
    .await;
    let query =
        "select u.name from members m join users u on u.id = m.user_id where m.site_id = :site";
    let source = Source::new(&db, &[("names", &[], query)]).await;
    let entries = ["names 1", "names 2"];
    let build = source.start(&db).await.warm(&entries).await;
    write_externally(
        &db,
        &build.outbox,
        "UPDATE users SET name = 'c' WHERE id = 2",
    )
    .await;
    assert_eq!(build.reloaded(&entries).await, ["names 2"]);
}

async fn each_database_has_an_outbox_that_connects_by_itself(db: Database) {
    let (cache, _) = start(&db).await;
    db.sql(WRITE).await;
    let (url, cache) = (&db.url, &cache);
    let relay = match db.backend {
        Backend::Postgres => PostgresOutbox::connect(url, cache).await.unwrap().relay(),
        Backend::MariaDb => MySqlOutbox::connect(url, cache).await.unwrap().relay(),
        Backend::Sqlite => SqliteOutbox::connect(url, cache).await.unwrap().relay(),
    };
    assert_eq!(relay.run_once().await.unwrap().delivered, 1);

    let error = match db.backend {
        Backend::Postgres => MySqlOutbox::connect(url, cache).await.unwrap_err(),
        _ => PostgresOutbox::connect(url, cache).await.unwrap_err(),
    };
    let expected = pick(&db, ["`mysql:`", "`postgres:`", "`postgres:`"]);
    assert!(error.to_string().contains(expected), "{error}");
}

async fn bad_input_is_an_error(db: Database) {
    use cache_outbox_tests::app::events::DaysChanged;

    let long = changed(&"x".repeat(1025), 1).insert_sql(Dialect::Sqlite);
    assert!(matches!(long, Err(Error::Cache(_))), "{long:?}");
    let [first, last] = [2, 1].map(|day| Date::new(2027, 2, day).unwrap().into());
    let reversed = EventRow::new(DaysChanged {
        org: "acme".into(),
        day: first..last,
    });
    assert!(reversed.insert_sql(Dialect::Sqlite).is_err());

    let write = start(&db).await.1.external_write().await.unwrap();
    let error = write.committed(["acme".to_owned()]).await.unwrap_err();
    assert!(matches!(error, Error::ForeignRow(_)), "{error}");
}
