//! The log of invalidations in the application's database, and one process's place in it.

mod sql;

use std::fmt;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::Duration;

use cache_runtime::plumbing::{Log, LogError, LogReply, Polled};
use tokio::sync::Mutex;

use self::sql::{TABLE, Table};
use crate::db::{Connection, Detached, Pool, Row, is_denied};
use crate::error::lacks_table;
use crate::{Database, Error};

/// How many entries stay in the table. A process that falls further behind empties its cache.
const KEPT: i64 = 10_000;
/// Old entries are deleted once there are this many.
const PRUNE_STEP: i64 = 100;
const LARGEST_PAGE: usize = 256;

/// Carries a cache's invalidations to its other processes through a table, so that they need no
/// Redis. Each process keeps its own values. Give it to
/// [`Builder::invalidation_log`](cache_runtime::Builder::invalidation_log) in every process.
///
/// It creates the table `cache_invalidations` if that is missing, and needs no outbox.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |_, _, pool| {
/// use cache_outbox::DatabaseLog;
///
/// let start = || {
///     let log = DatabaseLog::new(pool.clone());
///     Cache::builder(Db(pool.clone())).invalidation_log(log).build()
/// };
/// let (here, there) = (start().await?, start().await?);
/// let (org, item) = (OrgId::from("acme"), ItemId::from(7));
/// assert_eq!(*there.stock(&org, &item).await?, 5);
///
/// sqlx::query("UPDATE stock SET amount = 4").execute(&pool).await?;
/// here.flush(&org).await?.settled().await;
/// assert_eq!(*there.stock(&org, &item).fresh().await?, 4);
/// # Ok(()) });
/// ```
pub struct DatabaseLog {
    pool: Pool,
    timeout: Duration,
    reader: Mutex<Reader>,
    writer: Mutex<Writer>,
    /// The number of the last entry that has been read.
    read_to: AtomicI64,
}

/// A connection is taken out of it for each use, so one whose use fails or is dropped is closed.
type Slot = Option<Box<dyn Detached>>;

#[derive(Default)]
struct Reader {
    slot: Slot,
    place: Option<Place>,
    /// How many entries to ask for. After a failure it starts small, in case they were too long.
    page: usize,
}

#[derive(Default)]
struct Writer {
    slot: Slot,
    pruned_to: i64,
}

/// An entry that has been read. Its number alone could be another's after a restore.
#[derive(PartialEq)]
struct Place {
    seq: i64,
    mark: i64,
    /// A failover can lose entries that this process never saw, and keep the writes that they were for.
    server: String,
}

impl Place {
    fn of(row: &dyn Row) -> Result<Self, sqlx::Error> {
        if row.number(4)? != 0 {
            let problem = "the database is a replica, and the log must be read on the primary";
            return Err(sqlx::Error::Configuration(problem.into()));
        }
        Ok(Self {
            seq: row.number(0)?,
            mark: row.number(1)?,
            server: row.string(3)?,
        })
    }
}

impl DatabaseLog {
    /// The log in the database of `pool`, which must be the primary. It does no I/O.
    ///
    /// It takes two connections out of the pool for good, so that a busy pool holds up no
    /// invalidation. They do not count towards the pool's limit.
    pub fn new<DB: Database>(pool: sqlx::Pool<DB>) -> Self {
        Self {
            pool: Pool::new(pool),
            timeout: Duration::from_secs(1),
            reader: Mutex::default(),
            writer: Mutex::default(),
            read_to: AtomicI64::new(0),
        }
    }

    /// How long a poll or an append may take before the database counts as unreachable. That
    /// includes the time to connect. It is 1 s by default, and is kept between 10 ms and an hour.
    #[must_use]
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout.clamp(Duration::from_millis(10), Duration::from_secs(3600));
        self
    }

    fn table<'a>(&self, connection: &dyn Connection, namespace: &'a str) -> Table<'a> {
        Table {
            dialect: connection.dialect(),
            namespace,
            timeout: self.timeout,
        }
    }

    async fn write(&self, namespace: &str, entry: &str) -> Result<(), sqlx::Error> {
        let writer = &mut *self.writer.lock().await;
        let old = self.read_to.load(Relaxed).saturating_sub(KEPT);
        let prune = (old.abs_diff(writer.pruned_to) >= PRUNE_STEP as u64).then_some(old);
        loop {
            let is_new = writer.slot.is_none();
            let mut own = self.take(&mut writer.slot).await?;
            let append = self.table(own.on(), namespace).append(entry, prune);
            match own.on().execute(append.into()).await {
                Ok(_) => {
                    (writer.slot, writer.pruned_to) =
                        (Some(own), prune.unwrap_or(writer.pruned_to));
                    return Ok(());
                }
                Err(error) if is_new => return Err(error),
                // The server may have closed an idle connection, and an entry can be there twice.
                Err(_) => {}
            }
        }
    }

    async fn read(&self, namespace: &str) -> Result<Polled, sqlx::Error> {
        let reader = &mut *self.reader.lock().await;
        loop {
            let is_new = reader.slot.is_none();
            let mut own = self.take(&mut reader.slot).await?;
            // By the first emit the pool may be busy.
            if reader.place.is_none()
                && let Ok(mut writer) = self.writer.try_lock()
            {
                writer.slot = Some(self.take(&mut writer.slot).await?);
            }
            let table = self.table(own.on(), namespace);
            match reader.poll(own.on(), table, is_new).await {
                Ok(polled) => {
                    reader.slot = Some(own);
                    let seq = reader.place.as_ref().map_or(0, |place| place.seq);
                    self.read_to.store(seq, Relaxed);
                    return Ok(polled);
                }
                Err(error) if is_new => return Err(error),
                Err(_) => {}
            }
        }
    }

    /// The table of modes, after the `change` from one text to another if there is one.
    async fn exchange_modes(
        &self,
        slot: &mut Slot,
        namespace: &str,
        change: Option<(&str, &str)>,
    ) -> Result<String, sqlx::Error> {
        loop {
            let is_new = slot.is_none();
            let mut own = self.take(slot).await?;
            let table = self.table(own.on(), namespace);
            let exchange = async {
                if let Some((old, new)) = change {
                    own.on()
                        .execute(table.replace_modes(old, new).into())
                        .await?;
                }
                let rows = own.on().fetch(table.modes().into()).await?;
                rows.first().map_or(Ok(String::new()), |row| row.string(0))
            };
            match exchange.await {
                Ok(text) => {
                    *slot = Some(own);
                    return Ok(text);
                }
                Err(error) if is_new => return Err(error),
                Err(_) => {}
            }
        }
    }

    async fn take(&self, slot: &mut Slot) -> Result<Box<dyn Detached>, sqlx::Error> {
        match slot.take() {
            Some(own) => Ok(own),
            None => self.pool.detach().await,
        }
    }
}

impl Reader {
    async fn poll(
        &mut self,
        connection: &mut dyn Connection,
        table: Table<'_>,
        is_new: bool,
    ) -> Result<Polled, sqlx::Error> {
        if let Some(from) = self.place.as_ref().map(|place| place.seq) {
            let page = std::mem::take(&mut self.page).max(1);
            let select = table.since(from, page, is_new);
            let rows = unless_missing(connection.fetch(select.into()).await)?;
            let places: Result<Vec<_>, _> = rows.iter().map(|row| Place::of(&**row)).collect();
            let mut places = places?;
            let follows = |pair: &[Place]| pair[0].seq.checked_add(1) == Some(pair[1].seq);
            if places.first() == self.place.as_ref() && places.windows(2).all(follows) {
                let entries: Result<Vec<_>, _> = rows[1..].iter().map(|it| it.string(2)).collect();
                let entries = entries?;
                (self.place, self.page) = (places.pop(), (page * 2).min(LARGEST_PAGE));
                return Ok(match entries.len() < page {
                    true => Polled::Rest(entries),
                    false => Polled::Part(entries),
                });
            }
            tracing::warn!(
                "the database has restarted or failed over, or its log of invalidations has lost \
                 this process's place; emptying the cache"
            );
            self.place = None;
        }
        self.place = Some(join(connection, table).await?);
        Ok(Polled::Gap)
    }
}

/// The last entry. It starts the log if there is none.
async fn join(connection: &mut dyn Connection, table: Table<'_>) -> Result<Place, sqlx::Error> {
    let mut last = connection.fetch(table.last().into()).await;
    if last.as_ref().is_err_and(lacks_table) {
        let created = connection.execute(table.create().into()).await;
        last = connection.fetch(table.last().into()).await;
        // On PostgreSQL it also fails if another process has just done the same.
        if last.is_err() {
            created?;
        }
    }
    let mut last = last?;
    if last.is_empty() {
        let first = table.append(sql::NO_CHANGES, None);
        connection.execute(first.into()).await?;
        last = connection.fetch(table.last().into()).await?;
    }
    Place::of(&*last.pop().ok_or(sqlx::Error::RowNotFound)?)
}

fn unless_missing<T>(rows: Result<Vec<T>, sqlx::Error>) -> Result<Vec<T>, sqlx::Error> {
    match rows {
        Err(error) if lacks_table(&error) => Ok(Vec::new()),
        rows => rows,
    }
}

/// Whether some process has followed the log of `namespace` in this database.
pub async fn has_log<DB: Database>(pool: sqlx::Pool<DB>, namespace: &str) -> Result<bool, Error> {
    let log = DatabaseLog::new(pool);
    let mut held = log.pool.acquire().await?;
    let last = log.table(held.on(), namespace).last();
    Ok(!unless_missing(held.fetch(last.into()).await)?.is_empty())
}

fn explained(error: sqlx::Error) -> LogError {
    let code = error.as_database_error().and_then(|error| error.code());
    let is_login_refused = matches!(code.as_deref(), Some("28000" | "28P01"));
    let problem = format!("cannot use the table `{TABLE}`: {error}");
    match is_login_refused || is_denied(&error) {
        true => LogError::Denied(problem),
        false => LogError::Failed(problem),
    }
}

#[doc(hidden)]
impl Log for DatabaseLog {
    fn time_limit(&self) -> Duration {
        self.timeout
    }

    fn append<'a>(&'a self, namespace: &'a str, entry: &'a str) -> LogReply<'a, ()> {
        Box::pin(async move { self.write(namespace, entry).await.map_err(explained) })
    }

    fn poll<'a>(&'a self, namespace: &'a str) -> LogReply<'a, Polled> {
        Box::pin(async move { self.read(namespace).await.map_err(explained) })
    }

    fn modes<'a>(&'a self, namespace: &'a str) -> LogReply<'a, String> {
        Box::pin(async move {
            let slot = &mut self.reader.lock().await.slot;
            (self.exchange_modes(slot, namespace, None).await).map_err(explained)
        })
    }

    fn replace_modes<'a>(
        &'a self,
        namespace: &'a str,
        old: &'a str,
        new: &'a str,
    ) -> LogReply<'a, String> {
        Box::pin(async move {
            // On the writer's connection, so that a wait for a lock holds up no poll.
            let (slot, change) = (&mut self.writer.lock().await.slot, Some((old, new)));
            (self.exchange_modes(slot, namespace, change).await).map_err(explained)
        })
    }
}

impl fmt::Debug for DatabaseLog {
    // Without the pool, whose options hold the password.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DatabaseLog")
            .field("timeout", &self.timeout)
            .finish_non_exhaustive()
    }
}
