//! What the providers that `driver = "sqlx"` generates call.

mod bind;
mod rows;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use cache_runtime::plumbing::{IdValue, KeyIx};
use cache_runtime::{BoxError, Id, Key, Schema};
use cache_sql::with_placeholders;
#[cfg(feature = "mysql")]
pub use sqlx::MySql;
use sqlx::Pool;
#[cfg(feature = "postgres")]
pub use sqlx::Postgres;
#[cfg(feature = "sqlite")]
pub use sqlx::Sqlite;

use self::bind::{Parameter, Runs};
pub use self::rows::{Optional, Probe, Reader, ReadsColumn, ReadsRow};
use crate::Database;

/// Entries in one statement of a batch. SQLite allows 500 parts in a union.
const BATCH: usize = 100;

/// Gives the pool on which the providers that `driver = "sqlx"` generates run their queries. A type
/// that implements it has all those providers, and a `sqlx::Pool` implements it itself.
///
/// Give the primary. A replica can still have the old row after the invalidation.
///
/// ```
/// # mod app { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/example/app.rs")); }
/// # use app::*;
/// use cache_outbox::{Entry, PoolProvider};
/// use cache_runtime::BoxError;
///
/// struct Db(sqlx::SqlitePool);
///
/// impl PoolProvider<Cache> for Db {
///     type Database = sqlx::Sqlite;
///
///     async fn pool(&self, _: &Entry<'_, Cache>) -> Result<sqlx::SqlitePool, BoxError> {
///         Ok(self.0.clone())
///     }
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` gives no pool for the generated providers",
    note = "implement `cache_outbox::PoolProvider<Cache>` for it, or pass a `sqlx::Pool` instead"
)]
pub trait PoolProvider<S: Schema>: Sync {
    /// The database that the schema's `database` names, such as `sqlx::Postgres`.
    type Database: Database;

    /// The pool from which to load `entry`. Implement it as an `async fn`.
    fn pool(
        &self,
        entry: &Entry<'_, S>,
    ) -> impl Future<Output = Result<Pool<Self::Database>, BoxError>> + Send;
}

impl<S: Schema, DB: Database> PoolProvider<S> for Pool<DB> {
    type Database = DB;

    async fn pool(&self, _: &Entry<'_, S>) -> Result<Self, BoxError> {
        Ok(self.clone())
    }
}

/// The entry that is about to be loaded. A [`PoolProvider`] may choose the pool by its ids.
pub struct Entry<'a, S> {
    key: KeyIx,
    ids: &'a [IdValue<'a>],
    schema: PhantomData<S>,
}

impl<'a, S: Schema> Entry<'a, S> {
    fn of<K: Key<Schema = S>>(ids: &'a [IdValue<'a>]) -> Self {
        Self {
            key: K::INDEX,
            ids,
            schema: PhantomData,
        }
    }

    /// The name of its key.
    pub fn key(&self) -> &'static str {
        S::graph()[self.key].name
    }

    /// Its value of an id, as in `entry.id::<OrgId>()`. It is `None` if the key lacks that id, or if
    /// the id is optional and absent.
    pub fn id<I: Id<S>>(&self) -> Option<I> {
        let mut ids = S::graph()[self.key].ids.iter().zip(self.ids);
        I::from_value(ids.find(|(id, _)| **id == I::INDEX)?.1).ok()
    }
}

impl<S: Schema> fmt::Debug for Entry<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut entry = f.debug_struct("Entry");
        entry.field("key", &self.key()).finish_non_exhaustive()
    }
}

/// A key's query.
pub struct Query {
    /// The text around its ids.
    pub parts: &'static [&'static str],
    /// For each gap between the parts, the position of its id among the key's.
    pub gaps: &'static [usize],
    /// The positions of the UUID ids that it compares with text.
    pub text_uuids: &'static [usize],
}

type RowOf<P, S> = <<P as PoolProvider<S>>::Database as sqlx::Database>::Row;

impl Query {
    /// The rows of one entry.
    pub async fn load<K: Key, P: PoolProvider<K::Schema, Database: Runs>>(
        &self,
        provider: &P,
        ids: &[IdValue<'_>],
    ) -> Result<Vec<RowOf<P, K::Schema>>, BoxError> {
        let pool = provider.pool(&Entry::of::<K>(ids)).await?;
        let mut parameters = Vec::new();
        let sql = self.bound::<K, P::Database>(ids, &mut parameters);
        Ok(P::Database::fetch(&pool, sql, parameters, true).await?)
    }

    /// One value for each of `entries`, from a union of the query for each entry of one pool.
    pub async fn load_many<K: Key, P: PoolProvider<K::Schema, Database: Runs>>(
        &self,
        provider: &P,
        entries: &[K::Ids],
        value: impl Fn(Vec<RowOf<P, K::Schema>>) -> Result<K::Value, BoxError>,
    ) -> Result<Vec<K::Value>, BoxError> {
        let mut by_pool: Vec<(Pool<P::Database>, Vec<usize>)> = Vec::new();
        for (at, ids) in entries.iter().enumerate() {
            let ids = K::to_parts(ids);
            let pool = provider.pool(&Entry::of::<K>(ids.as_ref())).await?;
            // Clones of one pool share their options.
            let options = pool.connect_options();
            match (by_pool.iter_mut()).find(|it| Arc::ptr_eq(&it.0.connect_options(), &options)) {
                Some((_, positions)) => positions.push(at),
                None => by_pool.push((pool, vec![at])),
            }
        }
        let mut rows = Vec::from_iter(entries.iter().map(|_| Vec::new()));
        for (pool, positions) in &by_pool {
            for positions in positions.chunks(BATCH) {
                let mut parameters = Vec::new();
                let selects = positions.iter().map(|at| {
                    let ids = K::to_parts(&entries[*at]);
                    let sql = self.bound::<K, P::Database>(ids.as_ref(), &mut parameters);
                    format!("SELECT q.*, '{at}' AS cachegraph_entry FROM ({sql}) q")
                });
                let union = Vec::from_iter(selects).join("\nUNION ALL ");
                for row in P::Database::fetch(pool, union, parameters, false).await? {
                    let at = P::Database::last_text(&row)?.parse::<usize>()?;
                    rows.get_mut(at).ok_or("a row is of no entry")?.push(row);
                }
            }
        }
        rows.into_iter().map(value).collect()
    }

    /// The text for one entry, whose parameters follow those that are in `parameters` already.
    fn bound<K: Key, DB: Runs>(
        &self,
        ids: &[IdValue<'_>],
        parameters: &mut Vec<Parameter>,
    ) -> String {
        let graph = K::Schema::graph();
        let (sql, order) = with_placeholders(DB::DIALECT, self.parts, self.gaps, parameters.len());
        parameters.extend(order.into_iter().map(|at| {
            let form = graph[graph[K::INDEX].ids[at]].form;
            Parameter::new(form, &ids[at], self.text_uuids.contains(&at))
        }));
        sql
    }
}
