use crate::SinkName;

/// Why an outbox operation failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The database failed.
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    /// The cache refused an event, or has shut down.
    #[error(transparent)]
    Cache(#[from] cache_runtime::Error),
    /// The database has ended the transaction after an earlier error, such as a deadlock.
    #[error("the database has aborted the transaction, after an earlier error in it")]
    Aborted,
    /// [`ExternalWrite::committed`](crate::ExternalWrite::committed) was given other rows than its query's.
    #[error("a row is not from `ExternalWrite::query`: {0}")]
    ForeignRow(String),
    /// The outbox's tables are missing.
    #[error(
        "the outbox's tables are missing; call `Outbox::install` or apply `cachegraph sql`: {0}"
    )]
    NotInstalled(#[source] sqlx::Error),
    /// A later release has changed the outbox's tables. Events can still be recorded.
    #[error(
        "the outbox's tables have layout {found}, and this build knows layout {known}; \
         their events are kept for a newer build"
    )]
    #[non_exhaustive]
    Layout {
        /// The database's version.
        found: i64,
        /// This build's.
        known: i64,
    },
    /// A table cannot have its triggers, or a backfill.
    #[error("the table `{table}` {problem}")]
    #[non_exhaustive]
    Table {
        /// Its name in the schema.
        table: String,
        /// What is wrong.
        problem: crate::TableProblem,
    },
    /// The database is not as the keys with `sql` need it. Those that it concerns are not cached.
    #[error("{0}")]
    Drift(crate::Drift),
    /// The outbox serves a schema with another `namespace`.
    #[error(
        "this outbox belongs to the namespace `{owner}`; give each service its own database, or on \
         PostgreSQL its own SQL schema at the start of its search path; if the namespace was \
         renamed, empty the table `cache_outbox_owner`"
    )]
    #[non_exhaustive]
    Taken {
        /// That namespace.
        owner: String,
    },
    /// The outbox is from version 0.1, which noted no owner, and seems to be another service's.
    #[error(
        "this outbox has only the triggers of another schema, which version 0.1 installed; if that is \
         another service, give each its own database, or on PostgreSQL its own SQL schema at the start \
         of its search path; if it is an earlier schema of this one, drop the triggers whose names \
         start with `cachegraph_`"
    )]
    OtherSchema,
    /// The database differs from the schema, and the role may not repair that.
    #[error(
        "{}; this role may not repair that, so run `cachegraph sql --apply` as the tables' owner ({source})",
        Vec::from_iter(drift.iter().map(ToString::to_string)).join("; ")
    )]
    #[non_exhaustive]
    Denied {
        /// The differences.
        drift: Vec<crate::Drift>,
        /// The database's refusal.
        source: sqlx::Error,
    },
    /// MySQL did not grant the lock that lets one process install at a time.
    #[error("gave up waiting for another process to install the outbox")]
    InstallLocked,
    /// A sink's name is not 1 to 64 lower-case ASCII letters, digits, `_` and `-`.
    #[error("the sink name {0:?} must be 1 to 64 lower-case ASCII letters, digits, `_` or `-`")]
    SinkName(String),
    /// No relay has registered a sink with this name.
    #[error("there is no sink `{0}`")]
    NoSuchSink(SinkName),
    /// A sink cannot be set up or removed as asked.
    #[error("the sink `{sink}` {problem}")]
    #[non_exhaustive]
    Sink {
        /// Its name.
        sink: SinkName,
        /// What is wrong.
        problem: String,
    },
    /// A run to the end stopped, because Redis or the log did not take an invalidation. Its events are kept.
    #[error("Redis or the log did not take the invalidations; their events stay in the outbox")]
    CacheUnavailable,
}

impl From<crate::Drift> for Error {
    fn from(drift: crate::Drift) -> Self {
        match drift {
            crate::Drift::Table { table, problem } => Self::Table { table, problem },
            drift => Self::Drift(drift),
        }
    }
}

impl Error {
    /// For a statement on the outbox's own tables.
    pub(crate) fn reading(error: sqlx::Error) -> Self {
        match lacks_table(&error) {
            true => Self::NotInstalled(error),
            false => Self::Database(error),
        }
    }
}

/// Whether the database failed for lack of a table.
pub(crate) fn lacks_table(error: &sqlx::Error) -> bool {
    error.as_database_error().is_some_and(|error| {
        matches!(error.code().as_deref(), Some("42P01" | "42S02"))
            || error.message().starts_with("no such table")
    })
}
