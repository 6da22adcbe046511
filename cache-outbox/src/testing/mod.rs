//! Checks the SQL that providers really run against what their keys declare.
//!
//! The build checks that every write to a table in a key's `reads` reaches the key, but it cannot
//! tell whether `reads` is complete, or whether a provider of yours runs its key's `sql`.
//! A [`QueryLog`] can, for providers that use sqlx.

mod capture;
mod declared;
mod finding;

use std::collections::BTreeSet;
use std::sync::Arc;

use cache_runtime::Schema;
use tracing::Subscriber;
use tracing_subscriber::Layer;
use tracing_subscriber::registry::LookupSpan;

pub use finding::Finding;

use self::capture::{Capture, Statements};
use self::declared::Declared;
use crate::Dialect;

/// The statements that sqlx runs while keys are loaded, in one test.
///
/// It sees every load on the tokio runtime that started it, so tests may run side by side. It does
/// not see what a provider runs in a task of its own, unless that task stays in the load's span.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// # run(async |cache, outbox, pool| {
/// use cache_outbox::Dialect;
/// use cache_outbox::testing::QueryLog;
///
/// let queries = QueryLog::start::<Cache>(Dialect::Sqlite)?;
/// cache.stock(&"acme".into(), &7.into()).await?;
/// assert_eq!(queries.findings(), []);
/// assert!(queries.unexercised_keys().is_empty());
/// # Ok(()) });
/// ```
#[derive(Debug)]
pub struct QueryLog {
    dialect: cache_sql::Dialect,
    declared: Declared,
    statements: Arc<Statements>,
}

/// Why a [`QueryLog`] would see nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// There is no tokio runtime whose loads it could watch.
    #[error("start the query log inside the tokio runtime that loads the keys")]
    NoRuntime,
    /// Another tracing subscriber is in the way.
    #[error(
        "the query log cannot see sqlx's statements: use only a global tracing subscriber, add \
         `QueryLog::layer()` to it, and let `sqlx::query` through at DEBUG and `cache_runtime` at INFO"
    )]
    Subscriber,
    /// The schema's generated code does not describe its keys.
    #[error("the schema was generated without the `testing` feature of cache-outbox")]
    NoDescription,
}

impl QueryLog {
    /// Starts recording the loads of the schema `S`, whose providers speak `dialect`.
    ///
    /// It installs a global tracing subscriber unless there is one. That must be global, since
    /// SQLite's statements run and are logged on a thread of their own.
    ///
    /// # Errors
    ///
    /// Outside a tokio runtime, and if your own subscriber lacks the [`layer`](Self::layer) or
    /// filters out what it needs.
    pub fn start<S: Schema>(dialect: Dialect) -> Result<Self, StartError> {
        let runtime = tokio::runtime::Handle::try_current().map_err(|_| StartError::NoRuntime)?;
        let declared = Declared::of::<S>().ok_or(StartError::NoDescription)?;
        Ok(Self {
            dialect: match dialect {
                Dialect::Postgres => cache_sql::Dialect::Postgres,
                Dialect::MySql => cache_sql::Dialect::MySql,
                Dialect::Sqlite => cache_sql::Dialect::Sqlite,
            },
            declared,
            statements: Statements::record(runtime.id()).ok_or(StartError::Subscriber)?,
        })
    }

    /// The layer to add to your global tracing subscriber, if your tests install one.
    pub fn layer<S: Subscriber + for<'a> LookupSpan<'a>>() -> impl Layer<S> {
        Capture
    }

    /// What the statements so far have read without their key saying so, sorted by key.
    ///
    /// A key that is `ttl_only` has accepted that no write reaches it, and may read anything.
    pub fn findings(&self) -> Vec<Finding> {
        let statements = self.statements.all().into_iter();
        let mut findings: Vec<Finding> = statements
            .flat_map(|(key, sql)| self.declared.check(self.dialect, &key, &sql))
            .collect();
        findings.sort();
        findings
    }

    /// The keys that declare tables, but for which no query has been seen. Either the test has not
    /// loaded them, or their statements are not logged. Nothing is known about these.
    pub fn unexercised_keys(&self) -> Vec<&'static str> {
        let seen: BTreeSet<String> = self
            .statements
            .all()
            .into_iter()
            .map(|(key, _)| key)
            .collect();
        let keys = self.declared.keys_with_tables();
        keys.filter(|key| !seen.contains(*key)).collect()
    }
}
