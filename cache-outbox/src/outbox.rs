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
