//! The outbox's own connections and transactions.
//!
//! sqlx has no time limit for a statement, and its transactions cannot close their connection. So
//! these send `BEGIN` themselves, and see to it that the pool gets no connection back inside one.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use sqlx::pool::PoolConnection;

use super::{Connection, Database, Dialect, Pending, Row, Statement, millis, set_local};

#[derive(Clone)]
pub(crate) struct Pool {
    source: Arc<dyn Source>,
    /// How long a statement may take.
    pub patience: Duration,
}

trait Source: Send + Sync {
    fn lend(&self) -> Pending<'_, Box<dyn Lent>>;
    fn detach(&self) -> Pending<'_, Box<dyn Detached>>;
    fn is_closed(&self) -> bool;
    /// The same for all clones of one pool.
    fn address(&self) -> usize;
}

trait Lent: Send {
    fn on(&mut self) -> &mut dyn Connection;
    fn close_on_drop(&mut self);
}

/// A connection that has left its pool for good. Dropping it closes it.
pub(crate) trait Detached: Send {
    fn on(&mut self) -> &mut dyn Connection;
}

struct Own<DB: Database>(DB::Connection);

impl<DB: Database> Detached for Own<DB> {
    fn on(&mut self) -> &mut dyn Connection {
        DB::erase(&mut self.0)
    }
}

impl<DB: Database> Source for sqlx::Pool<DB> {
    fn lend(&self) -> Pending<'_, Box<dyn Lent>> {
        Box::pin(async { Ok(Box::new(self.acquire().await?) as _) })
    }

    fn detach(&self) -> Pending<'_, Box<dyn Detached>> {
        Box::pin(async { Ok(Box::new(Own::<DB>(self.acquire().await?.detach())) as _) })
    }

    fn is_closed(&self) -> bool {
        sqlx::Pool::is_closed(self)
    }

    fn address(&self) -> usize {
        std::ptr::from_ref(self.options()).addr()
    }
}

impl<DB: Database> Lent for PoolConnection<DB> {
    fn on(&mut self) -> &mut dyn Connection {
        DB::erase(self)
    }

    fn close_on_drop(&mut self) {
        PoolConnection::close_on_drop(self);
    }
}

impl Pool {
    pub fn new<DB: Database>(pool: sqlx::Pool<DB>) -> Self {
        Self {
            source: Arc::new(pool),
            patience: Duration::MAX,
        }
    }

    pub fn is_closed(&self) -> bool {
        self.source.is_closed()
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.source.address() == other.source.address()
    }

    /// Takes a connection out of the pool, which may then open another.
    pub async fn detach(&self) -> Result<Box<dyn Detached>, sqlx::Error> {
        self.source.detach().await
    }

    /// A connection outside any transaction, whose `commit` does nothing.
    pub async fn acquire(&self) -> Result<Held, sqlx::Error> {
        let mut lent = self.source.lend().await?;
        Ok(Held {
            dialect: lent.on().dialect(),
            lent: Some(lent),
            patience: self.patience,
            settings: Settings::Usual,
            state: State::Idle,
            is_waiting: false,
        })
    }

    /// The same for a relay's own bookkeeping.
    pub async fn acquire_for_step(&self) -> Result<Held, sqlx::Error> {
        let mut held = self.acquire().await?;
        held.settings = Settings::Step;
        Ok(held)
    }

    /// See [`Held::begin`].
    pub async fn begin(&self) -> Result<Held, sqlx::Error> {
        let mut held = self.acquire().await?;
        held.begin().await?;
        Ok(held)
    }

    /// For statements that only read, each of which must see all that has committed and no more.
    /// A proxy that sends reads to replicas keeps a transaction on the primary.
    pub async fn begin_reading(&self, on_postgres: &str) -> Result<Held, sqlx::Error> {
        let mut held = self.acquire().await?;
        if held.dialect != Dialect::Sqlite {
            held.begin_with(on_postgres).await?;
        }
        Ok(held)
    }
}

/// What PostgreSQL runs a connection's transactions under.
#[derive(Clone, Copy, PartialEq)]
enum Settings {
    /// The session's own.
    Session,
    /// `READ COMMITTED`, since a `SERIALIZABLE` read of the outbox can abort those who write to it.
    /// And a limit on waits for locks: such a backend outlives its client, so each try would leave one.
    Usual,
    /// Those, and [`STEP`]. A relay that is cut off loses its locks when its patience is over, and
    /// not hours later when TCP notices.
    Step,
}

/// What a relay's steps turn off. A queue's statistics are always out of date, and by them
/// PostgreSQL would read the whole backlog for each batch; this leaves it only lookups by index.
/// Nor does the commit wait for the disk: if a crash loses it, the relay does that step again.
const STEP: [&str; 7] = [
    "synchronous_commit",
    "enable_seqscan",
    "enable_bitmapscan",
    "enable_sort",
    "enable_hashjoin",
    "enable_mergejoin",
    "jit",
];

/// A connection of the pool. Dropping it rolls back.
pub(crate) struct Held {
    /// None once it has been given up.
    lent: Option<Box<dyn Lent>>,
    dialect: Dialect,
    patience: Duration,
    settings: Settings,
    state: State,
    /// For the answer to a statement.
    is_waiting: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Idle,
    InTransaction,
    /// Dropping it closes the connection.
    InDoubt,
}

impl Held {
    pub fn on(&mut self) -> &mut dyn Connection {
        self
    }

    /// Runs one statement under the session's own settings, which saves two more.
    pub async fn fetch_bare(
        &mut self,
        statement: Statement,
    ) -> Result<Vec<Box<dyn Row>>, sqlx::Error> {
        let settings = std::mem::replace(&mut self.settings, Settings::Session);
        let rows = self.fetch(statement).await;
        self.settings = settings;
        rows
    }

    /// Begins a transaction that may write, and that takes no gap locks to block the application's inserts.
    pub async fn begin(&mut self) -> Result<(), sqlx::Error> {
        self.begin_with("").await
    }

    async fn begin_with(&mut self, on_postgres: &str) -> Result<(), sqlx::Error> {
        let begin = match self.dialect {
            Dialect::Postgres => &format!("BEGIN {} {on_postgres}", self.postgres_settings()),
            Dialect::MySql => "SET TRANSACTION ISOLATION LEVEL READ COMMITTED; BEGIN",
            Dialect::Sqlite => "BEGIN IMMEDIATE",
        };
        self.state = State::InTransaction;
        self.execute(begin.into()).await.map(drop)
    }

    /// What follows `BEGIN` or `SET TRANSACTION`.
    fn postgres_settings(&self) -> String {
        let patience = millis(self.patience).min(i32::MAX.into()).to_string();
        let mut settings = Vec::new();
        if self.patience != Duration::MAX {
            settings.push(("lock_timeout", patience.as_str()));
        }
        if self.settings == Settings::Step {
            settings.push(("idle_in_transaction_session_timeout", &patience));
            settings.extend(STEP.map(|name| (name, "off")));
        }
        let settings = (!settings.is_empty()).then(|| set_local(settings));
        format!(
            "ISOLATION LEVEL READ COMMITTED; {}",
            settings.unwrap_or_default()
        )
    }

    pub async fn commit(mut self) -> Result<(), sqlx::Error> {
        if self.state == State::InTransaction {
            self.execute("COMMIT".into()).await?;
            self.state = State::Idle;
        }
        Ok(())
    }

    async fn roll_back(mut self) {
        match self.execute("ROLLBACK".into()).await {
            Ok(_) => self.state = State::Idle,
            // No transaction had begun. Elsewhere, it may be the error of a dropped statement.
            Err(sqlx::Error::Database(_)) if self.dialect == Dialect::Sqlite => {
                self.state = State::Idle;
            }
            Err(_) => {}
        }
    }

    fn close(&mut self) {
        if let Some(mut lent) = self.lent.take() {
            lent.close_on_drop();
        }
    }

    async fn patiently<T>(
        &mut self,
        mut statement: Statement,
        run: impl FnOnce(&mut dyn Connection, Statement) -> Pending<'_, T>,
    ) -> Result<T, sqlx::Error> {
        // Statements that are sent together share a transaction.
        if (self.dialect, self.state) == (Dialect::Postgres, State::Idle)
            && self.settings != Settings::Session
        {
            statement = statement.spelled_for(self.dialect);
            let settings = format!("SET TRANSACTION {}", self.postgres_settings());
            statement.sql.insert_str(0, &settings);
        }
        self.is_waiting = true;
        if let Some(lent) = &mut self.lent
            && let Ok(answer) = tokio::time::timeout(self.patience, run(lent.on(), statement)).await
        {
            self.is_waiting = false;
            return answer;
        }
        self.close();
        let silence = format!("no answer in {:?}", self.patience);
        Err(io::Error::new(ErrorKind::TimedOut, silence).into())
    }
}

impl Connection for Held {
    fn dialect(&self) -> Dialect {
        self.dialect
    }

    fn execute(&mut self, statement: Statement) -> Pending<'_, u64> {
        Box::pin(self.patiently(statement, |connection, it| connection.execute(it)))
    }

    fn fetch(&mut self, statement: Statement) -> Pending<'_, Vec<Box<dyn Row>>> {
        Box::pin(self.patiently(statement, |connection, it| connection.fetch(it)))
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        match self.state {
            // sqlx may have read half a packet, and would wait for ever for the next.
            _ if self.is_waiting && self.dialect == Dialect::MySql => self.close(),
            State::Idle => {}
            State::InDoubt => self.close(),
            State::InTransaction => {
                let rest = Self {
                    lent: self.lent.take(),
                    state: State::InDoubt,
                    ..*self
                };
                tokio::spawn(rest.roll_back());
            }
        }
    }
}
