//! A multi-tenant helpdesk. `cache.toml` declares what is cached, [`providers`] loads it, and
//! [`writes`] changes the database and says what happened.

mod accessors;
mod error;
pub mod model;
pub mod providers;
mod queries;
pub mod routes;
pub mod tour;
pub mod writes;

/// Generated from `cache.toml`.
pub mod cache {
    cache_runtime::schema!("cache.toml");
}

use cache_runtime::Builder;
use example_support::{Db, Outbox, Setup};

use crate::cache::Cache;
pub use crate::error::{Entity, Error};
use crate::providers::Providers;

/// The tables and their sample rows.
pub const SETUP: Setup = Setup {
    name: "saas",
    tables: include_str!("../sql/tables.sql"),
    postgres: "",
    sqlite: "",
    seed: include_str!("../sql/seed.sql"),
};

/// The application. Clones share one cache and one pool.
#[derive(Debug, Clone)]
pub struct Helpdesk {
    /// Where all reads go.
    pub cache: Cache,
    /// Where all writes go.
    pub outbox: Outbox,
    /// The database under both.
    pub db: Db,
}

impl Helpdesk {
    /// Builds the cache over `db`, on the store that `configure` picks, and installs the outbox
    /// with its triggers. The caller runs a relay.
    pub async fn new(
        db: Db,
        configure: impl FnOnce(Builder<Cache>) -> Builder<Cache>,
    ) -> Result<Self, Error> {
        let providers = Providers { db: db.clone() };
        let cache = configure(Cache::builder(providers)).build().await?;
        let outbox = Outbox::new(db.pool().clone(), &cache);
        outbox.install().await?;
        Ok(Self { cache, outbox, db })
    }
}
