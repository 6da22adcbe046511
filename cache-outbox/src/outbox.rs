use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use cache_runtime::plumbing::{self, Untyped};
use cache_runtime::{Handle, Schema};
use tokio::sync::Notify;

use crate::db::{Held, Pool};
use crate::derived::Plans;
use crate::meter::Meter;
use crate::own_ids::OwnIds;
use crate::raised::LastCommit;
use crate::{Database, Error, layout};

/// The outbox in one database, for one cache. Clones are cheap.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, outbox, pool| {
/// use cache_outbox::Outbox;
///
/// let outbox = Outbox::new(pool.clone(), &cache);
/// outbox.install().await?; // the outbox's tables, and the schema's triggers
///
/// let (org, item) = (OrgId::from("acme"), ItemId::from(7));
/// assert_eq!(*cache.stock(&org, &item).await?, 5);
/// sqlx::query("UPDATE stock SET amount = 4").execute(&pool).await?;
///
/// outbox.relay().run_once().await?; // a service calls `start` instead
/// assert_eq!(*cache.stock(&org, &item).await?, 4);
/// # Ok(()) });
/// ```
///
/// # Columns that hold ids
///
/// | Form | The column may hold |
/// |-|-|
/// | `uuid` | A native UUID, 16 bytes in the order that sqlx writes, or text in either case, with or without hyphens or braces |
/// | `int` | A whole number that fits an `i64`, as an integer, a decimal or text |
/// | `string` | Anything that reads as text |
/// | `date` | A date, a timestamp, or text that starts with `YYYY-MM-DD`. SQLite's may also be Unix seconds from 1973 to 2286. |
///
/// A column whose type can hold no such id is refused, except on SQLite, whose columns take any value.
/// Triggers compare values byte for byte, so a change of case counts under any collation.
///
/// The session's time zone has no effect. An instant, such as a `timestamptz`, gives its date in UTC,
/// and any other timestamp gives the date that it shows. The end of a range is rounded up to a whole
/// day. Text that looks like a date but is none, such as `2027-02-31`, may become a dead letter.
///
/// # Deploys and migrations
///
/// While triggers are being replaced, each write fires the old ones or the new ones, and on MySQL
/// perhaps both. For declared tables the last schema to be installed wins, so an older build that
/// calls `install` puts its own triggers back.
///
/// If a migration removes a column in `watch`, every update raises its event. If it removes the column
/// of an id, the event has only the tenant, or no id at all if that was the tenant's column. Keys with
/// `sql` are cleared completely by each write. This lasts until the new schema is installed.
///
/// After you rename a namespace, empty the table `cache_outbox_owner`. After logical replication,
/// `install` moves the outbox's counters past its rows. Until then, `record` can fail on a duplicate
/// key, and a relay of version 0.1 can lose events.
///
/// # PostgreSQL
///
/// - A statement writes one outbox row for each distinct set of ids. A table that has partitions,
///   children or a parent writes one for each changed row instead.
/// - An update that moves a row to another partition raises the events for a delete and an insert.
/// - After you add a partition, keys with `sql` that read its table are not cached until `install` runs.
/// - Changing triggers locks their tables in one transaction. If that deadlocks with a writer, the
///   server fails one of the two, and you can call `install` again.
/// - Behind PgBouncer, sqlx needs `ignore_startup_parameters = extra_float_digits`.
/// - With a SQL schema for each tenant, install once without a tenant, and then once with each
///   `search_path`, such as `acme, public`. All tenants then share the outbox in `public`. A lookup
///   sees only the tables on its own pool's path, so write queries that need no lookup.
/// - Several services, each with an outbox in its own SQL schema, can watch the same tables.
/// - A backfill needs `SELECT` on the table and on `cache_outbox_layout`, `INSERT` on `cache_outbox`,
///   and `TEMPORARY` on the database. If the table has row security, it needs `BYPASSRLS` too.
///
/// # MySQL and MariaDB
///
/// - A table with triggers must be in the same database as the outbox. Each changed row writes one
///   outbox row.
/// - `commit` may also apply events that others have committed since `begin`.
/// - Give `watch` to a table whose updates often change nothing. Without it, each such row costs a
///   query of `information_schema`, which is how the trigger notices new columns.
/// - A dump cannot be restored while a trigger names a missing column, so install after a migration.
/// - Under `LOCK TABLES`, MariaDB 10.11 can fail a trigger's insert with error 1442. Make dumps with
///   `--skip-add-locks`, or stop the relays and run `FLUSH TABLES` before you restore one.
/// - The triggers of a script can make concurrent writers deadlock under MariaDB's default
///   `innodb_autoinc_lock_mode = 1`. Set it to 2, or use `install`.
/// - A script waits for open transactions that have fired a trigger. If it deadlocks, apply it again.
/// - `check` sees that a trigger's definer is gone only if it has `SELECT` on the database `mysql`.
///   Only on MariaDB does it also see that a definer has lost its privileges.
/// - On MySQL, `check` cannot see an edit to a trigger that names a column with a backtick in its name.
///   If that name also has characters outside ASCII, version 8.0.33 may refuse the trigger.
/// - If a relay is cut off in the middle of a step, its batch stays locked until the server drops the
///   connection, at the latest after `wait_timeout`.
///
/// # SQLite
///
/// - A table with triggers must be in the same database as the outbox. Each changed row writes one
///   outbox row.
/// - Without `watch`, the update trigger names every column, so SQLite refuses to drop any. Start such
///   a migration with `DROP TRIGGER IF EXISTS cachegraph_<table>_update`.
/// - An upsert with `ON CONFLICT DO UPDATE` fires triggers for all that it changes, unlike `REPLACE`.
pub struct Outbox<DB: Database> {
    pub(crate) pool: sqlx::Pool<DB>,
    pub(crate) core: Core,
}

/// How long a relay or a monitor waits for one statement, by default.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// The outbox without its types.
#[derive(Clone)]
pub(crate) struct Core {
    pub pool: Pool,
    pub cache: Untyped,
    pub plans: Arc<Plans>,
    pub own_ids: OwnIds,
    pub last_commit: Arc<LastCommit>,
    /// Tells a relay in this process of new rows, so that it need not wait for its next poll.
    pub written: Arc<Notify>,
}

impl Core {
    pub fn meter(&self) -> Meter<'_> {
        Meter(&self.cache)
    }

    /// A connection to an outbox whose layout this build knows.
    pub async fn open(&self) -> Result<Held, Error> {
        known(self.pool.acquire().await?).await
    }

    /// The same in a transaction, during which the layout stays as it is.
    pub async fn begin(&self) -> Result<Held, Error> {
        known(self.pool.begin().await?).await
    }

    /// The same for a relay's bookkeeping.
    pub async fn begin_step(&self) -> Result<Held, Error> {
        let mut held = self.pool.acquire_for_step().await?;
        held.begin().await?;
        known(held).await
    }

    /// For work that runs unattended, and so must not wait for ever on a dead connection.
    pub fn with_patience(mut self, patience: Duration) -> Self {
        self.pool.patience = patience;
        self
    }
}

async fn known(mut held: Held) -> Result<Held, Error> {
    layout::require(held.on()).await?;
    Ok(held)
}

impl<DB: Database> Outbox<DB> {
    /// Joins a database and a cache. It does no I/O.
    pub fn new<S: Schema>(pool: sqlx::Pool<DB>, cache: &Handle<S>) -> Self {
        let cache = plumbing::untyped(cache);
        let core = Core {
            pool: Pool::new(pool.clone()),
            plans: Arc::new(Plans::of(cache.graph())),
            own_ids: OwnIds(S::OWN_IDS),
            cache,
            last_commit: Arc::default(),
            written: Arc::default(),
        };
        Self { pool, core }
    }
}

impl<DB: Database> Clone for Outbox<DB> {
    fn clone(&self) -> Self {
        Self {
            pool: self.pool.clone(),
            core: self.core.clone(),
        }
    }
}

impl<DB: Database> fmt::Debug for Outbox<DB> {
    // Without the pool, whose options hold the password.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outbox")
            .field("database", &DB::NAME)
            .finish_non_exhaustive()
    }
}
