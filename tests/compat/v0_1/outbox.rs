//! Installing, recording, relaying and the operations, on SQLite.

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cache_outbox::{
    Aggregate, Backlog, Database, DeadLetter, DeadLetters, Dialect, Drift, Error, Message, Monitor, Outbox,
    OutboxTransaction, Recording, Relay, RelayBuilder, Sink, SinkError, SinkName, SinkOptions, SinkStatus, Status,
    Summary, TableProblem, TriggerProblem, record, sql,
};
use cache_runtime::{BoxError, EventId, Notification, Receipt, TraceContext};
use sqlx::{AssertSqlSafe, Sqlite, SqlitePool};

use super::app::*;
use crate::support::DEADLINE;

pub const PARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
pub const HOUR: Duration = Duration::from_secs(3600);
const TABLES: &str = "CREATE TABLE members (org_id TEXT, user_id INTEGER, role TEXT);
    CREATE TABLE bookings (org_id TEXT, item_id INTEGER, check_in TEXT, check_out TEXT)";

pub struct Site {
    pub cache: Cache,
    pub outbox: Outbox<Sqlite>,
    pub pool: SqlitePool,
    pub url: String,
    _folder: tempfile::TempDir,
}

impl Site {
    pub async fn empty(cache: Cache) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let url = format!("sqlite://{}/app.db?mode=rwc", folder.path().display());
        let options = url.parse::<sqlx::sqlite::SqliteConnectOptions>().unwrap();
        let options = options.pragma("journal_mode", "WAL").pragma("synchronous", "OFF").busy_timeout(DEADLINE);
        let pool = SqlitePool::connect_with(options).await.unwrap();
        Self { outbox: Outbox::new(pool.clone(), &cache), cache, pool, url, _folder: folder }
    }

    pub async fn with_tables(cache: Cache) -> Self {
        let site = Self::empty(cache).await;
        site.run(TABLES).await;
        site
    }

    pub async fn installed() -> Self {
        let site = Self::with_tables(in_memory().await).await;
        site.outbox.install().await.unwrap();
        site
    }

    pub async fn run(&self, sql: &str) {
        sqlx::raw_sql(AssertSqlSafe(sql.to_owned())).execute(&self.pool).await.unwrap();
    }

    /// A trigger raises `booked()`.
    pub async fn book(&self) {
        self.run(&format!("INSERT INTO bookings VALUES ('{ORG}', 3, '2027-02-01', '2027-02-03')")).await;
    }

    pub async fn add(&self) -> EventId {
        let mut transaction = self.pool.begin().await.unwrap();
        let id = record(&mut transaction, added()).await.unwrap();
        transaction.commit().await.unwrap();
        id
    }

    /// Records `added()`, and makes it a dead letter of the sink `search`.
    pub async fn add_dead(&self) -> EventId {
        let id = self.add().await;
        let refuses = Calls::answering(|_| Err(SinkError::reject("no such index")));
        self.outbox.relay().sink(options("search"), refuses).run_once().await.unwrap();
        id
    }

    /// How often `members` has been loaded, after one more read.
    pub async fn loads(&self) -> u64 {
        self.cache.members(&org()).fresh().await.unwrap();
        self.cache.stats().key("members").unwrap().loads
    }
}

pub fn name(sink: &str) -> SinkName {
    sink.parse().unwrap()
}

pub fn options(sink: &str) -> SinkOptions {
    SinkOptions::new(name(sink))
}

#[derive(Clone)]
struct Calls(Arc<Mutex<Vec<Message>>>, fn(&Message) -> Result<(), SinkError>);

impl Calls {
    fn answering(answer: fn(&Message) -> Result<(), SinkError>) -> Self {
        Self(Arc::default(), answer)
    }

    fn take(&self) -> Vec<Message> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

impl Sink for Calls {
    async fn deliver(&self, message: &Message) -> Result<(), SinkError> {
        self.0.lock().unwrap().push(message.clone());
        self.1(message)
    }
}

fn counts(Summary { delivered, skipped, postponed, dead, .. }: Summary) -> [u64; 4] {
    [delivered, skipped, postponed, dead]
}

#[tokio::test]
async fn the_outbox_is_installed_and_checked() -> Result<(), BoxError> {
    let site = Site::empty(in_memory().await).await;
    let outbox = site.outbox.clone();
    assert!(matches!(outbox.status().await, Err(Error::NotInstalled(_))));
    assert!(matches!(outbox.install().await, Err(Error::Table { problem: TableProblem::Missing, .. })));
    site.run(TABLES).await;
    assert_eq!(outbox.check().await?[0], Drift::NoOutbox);

    site.run(&sql::<Cache>(Dialect::Sqlite)).await;
    assert_eq!(outbox.check().await?, []);
    site.run("DROP TRIGGER cachegraph_members_insert").await;
    let [drift]: [Drift; 1] = outbox.check().await?.try_into().unwrap();
    assert!(drift.to_string().contains("members"));
    let Drift::Trigger { table, trigger, problem: TriggerProblem::Missing, .. } = drift else { panic!() };
    assert_eq!([table, trigger], ["members", "cachegraph_members_insert"]);
    outbox.install().await?;
    assert_eq!(outbox.check().await?, []);

    site.book().await;
    let mut steps: Vec<u64> = Vec::new();
    assert_eq!(outbox.backfill("bookings", |so_far| steps.push(so_far)).await?, 1);
    assert_eq!((steps, outbox.status().await?.waiting.pending), (vec![1], 2));
    for (table, expected) in [("users", TableProblem::NoColumns), ("other", TableProblem::Undeclared)] {
        let Err(Error::Table { table: named, problem, .. }) = outbox.backfill(table, drop).await else { panic!() };
        assert_eq!((&*named, problem), (table, expected));
    }
    for dialect in [Dialect::Postgres, Dialect::MySql] {
        assert!(sql::<Cache>(dialect).contains("cachegraph_members_insert"), "{dialect}");
    }

    site.run("INSERT INTO cache_outbox_layout (version) VALUES (1000000)").await;
    assert!(matches!(outbox.install().await, Err(Error::Layout { found: 1000000, known: 1.., .. })));
    Ok(())
}

#[tokio::test]
async fn a_transaction_invalidates_when_it_commits() -> Result<(), BoxError> {
    let site = Site::installed().await;
    assert_eq!(site.loads().await, 1);
    let mut transaction: OutboxTransaction<Sqlite> = site.outbox.begin().await?;
    record(&mut transaction, added()).await?;
    transaction.rollback().await?;
    assert_eq!(site.loads().await, 1);

    let mut transaction = site.outbox.begin().await?;
    let reversed = events::BookingChanged { day: day(3)..day(1), ..booked() };
    assert!(matches!(record(&mut transaction, reversed).await, Err(Error::Cache(_))));
    sqlx::query("INSERT INTO members VALUES (?, 1, 'owner')").bind(ORG).execute(&mut **transaction).await?;
    let receipt: Receipt = transaction.commit().await?;
    assert!(!receipt.is_deferred());
    assert_eq!((site.loads().await, site.outbox.status().await?.waiting.pending), (2, 1));
    Ok(())
}

#[tokio::test]
async fn a_relay_brings_an_event_to_the_cache_and_to_a_sink() -> Result<(), BoxError> {
    let (site, sink) = (Site::installed().await, Calls::answering(|_| Ok(())));
    let (trace, about) = (TraceContext::new(PARENT, None)?, Aggregate::new("member", -5).version(2));
    let mut transaction = site.pool.begin().await?;
    let recording: Recording<'_> = record(&mut transaction, Event::from(added()));
    let id: EventId = recording.correlation_id("one").trace_context(trace.clone()).aggregate(about.clone()).await?;
    transaction.commit().await?;
    assert_eq!(site.loads().await, 1);

    let builder: RelayBuilder = site.outbox.relay().poll_interval(Duration::from_millis(5)).batch_size(10);
    let builder = builder.lease(HOUR).retention(HOUR).unknown_event_grace(HOUR).database_timeout(HOUR);
    let search = options("search").matching("member.*").timeout(DEADLINE).concurrency(2);
    let (mut subscription, _monitor): (_, Monitor) = (site.cache.subscribe(), site.outbox.monitor());
    let relay: Relay = builder.sink(search, sink.clone()).start().await?;
    let done = async {
        while relay.summary().delivered < 2 {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(DEADLINE, done).await?;
    assert_eq!(counts(relay.shutdown().await), [2, 0, 0, 0]);
    assert!(matches!(subscription.recv().await, Some(Notification::Event(heard)) if heard.id == id));
    assert_eq!(site.loads().await, 2);

    let [message] = sink.take().try_into().unwrap();
    assert_eq!(message.event::<Cache>(), Some(added().into()));
    assert_eq!(message.idempotency_key(), format!("{id}:search"));
    assert_eq!((message.id, message.name, message.sink.as_str(), message.failures), (id, "member.added", "search", 0u32));
    assert_eq!(serde_json::from_str::<serde_json::Value>(&message.payload)?, serde_json::json!({ "org": ORG, "user": -5 }));
    assert_eq!((message.tenant.as_deref(), message.trace), (Some(ORG), Some(trace)));
    assert_eq!(message.correlation_id.unwrap().as_str(), "one");
    assert!(message.created < SystemTime::now() + HOUR);
    assert_eq!(message.aggregate, Some(about.clone()));
    let Aggregate { kind, id, version, .. } = about;
    assert_eq!((kind, id, version), ("member".to_owned(), "-5".to_owned(), Some(2i64)));
    Ok(())
}

#[tokio::test]
async fn sinks_retry_skip_and_follow() -> Result<(), BoxError> {
    let site = Site::installed().await;
    for version in [2, 1] {
        let mut transaction = site.pool.begin().await?;
        record(&mut transaction, added()).aggregate(Aggregate::new("member", 1).version(version)).await?;
        transaction.commit().await?;
    }
    let accepts = Calls::answering(|_| Ok(()));
    let fails = Calls::answering(|_| Ok(Err(std::io::Error::other("down"))?));
    let pauses = Calls::answering(|_| Err(SinkError::retry_after(HOUR, "slow down")));
    let relay = site.outbox.relay()
        .sink(options("picky").skip_duplicates().skip_older_versions(), accepts.clone())
        .sink(options("fails").max_attempts(2).backoff(Duration::ZERO, Duration::ZERO), fails.clone())
        .sink(options("pauses"), pauses.clone())
        .sink(options("cdn").after(SinkName::cache(), HOUR), accepts.clone());
    assert_eq!(counts(relay.run_once().await?), [3, 1, 3, 2]);
    assert_eq!([accepts, fails, pauses].map(|sink| sink.take().len()), [1, 4, 1]);
    assert_eq!(SinkError::from("down").to_string(), "down");

    let cdn = &site.outbox.status().await?.sinks[&name("cdn")];
    assert_eq!((&cdn.follows, cdn.total.pending), (&Some(SinkName::cache()), 2));
    let taken = site.outbox.relay().sink(options("cache"), Calls::answering(|_| Ok(()))).start().await;
    assert!(matches!(taken, Err(Error::Sink { sink, problem, .. }) if sink == SinkName::cache() && !problem.is_empty()));
    assert!(matches!("No name".parse::<SinkName>(), Err(Error::SinkName(text)) if text == "No name"));
    assert_eq!(HashSet::from([name("cache"), SinkName::cache()]).len(), 1);
    Ok(())
}

#[tokio::test]
async fn an_operator_lists_replays_and_discards() -> Result<(), BoxError> {
    let site = Site::installed().await;
    let (outbox, search) = (&site.outbox, name("search"));
    let ids = [site.add_dead().await, site.add_dead().await];
    site.book().await;

    let Status { waiting, sinks, .. } = outbox.status().await?;
    let Backlog { pending: 1u64, oldest: Some(age), dead: 0u64, .. } = waiting else { panic!("{waiting:?}") };
    assert!(age < HOUR);
    let SinkStatus { follows: None, total, tenants, .. } = sinks[&search].clone() else { panic!() };
    assert_eq!((total.pending, total.dead), (1, 2));
    assert_eq!(tenants, BTreeMap::from([(Some(ORG.to_owned()), total)]));

    let first = DeadLetters::all().sink(search.clone()).event(ids[0]).tenant(org());
    let [letter] = outbox.dead_letters(&first, 10u32).await?.try_into().unwrap();
    let DeadLetter { id, sink, name: event, payload, tenant, created, attempts, error, .. } = letter;
    assert_eq!((id, &sink, &*event, tenant.as_deref()), (Some(ids[0]), &search, "member.added", Some(ORG)));
    assert_eq!((attempts, &*error), (1u64, "no such index"));
    assert!(payload.contains(ORG));
    assert_eq!(outbox.replay_dead(&first).await?, 1u64);
    assert_eq!(outbox.discard_dead(&DeadLetters::all()).await?, 1u64);
    assert_eq!(outbox.replay_window(created..created + HOUR, Some(&search)).await?, 1u64);
    assert_eq!(outbox.replay_window(UNIX_EPOCH..created + HOUR, None).await?, 2);
    assert_eq!(outbox.remove_sink(&search).await?, 2u64);
    assert!(matches!(outbox.remove_sink(&search).await, Err(Error::NoSuchSink(sink)) if sink == search));
    Ok(())
}

/// What SQLite alone cannot bring about must still compile.
fn rest(error: Error, drift: Drift) -> Result<String, BoxError> {
    fn shared<T: Send + Sync + std::fmt::Debug + 'static>() {}
    fn database<DB: Database>() {
        shared::<Outbox<DB>>();
    }
    let _ = [database::<sqlx::Postgres>, database::<sqlx::MySql>, database::<sqlx::Any>, shared::<Relay>];
    let _ = [Error::from(sqlx::Error::PoolClosed), Error::from(cache_runtime::Error::Closed)];
    let _ = (Status::default(), SinkStatus::default(), Backlog::default(), Summary::default());
    match error {
        Error::Database(sqlx::Error::PoolClosed) | Error::Aborted | Error::InstallLocked | Error::CacheUnavailable => {}
        other => return Err(other.into()),
    }
    use {TableProblem::*, TriggerProblem::*};
    Ok(match drift {
        Drift::Cascade { table, constraint, parent, .. } => table + &constraint + &parent,
        Drift::Table { table, problem: MissingColumn(column), .. } => table + &column,
        Drift::Table { problem: problem @ (NoEvent | Elsewhere), .. } => problem.to_string(),
        Drift::Trigger { problem: problem @ (Changed | Disabled | Obsolete | Unrestorable), .. } => problem.to_string(),
        _ => String::new(),
    })
}
