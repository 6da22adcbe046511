//! Holiday rentals. `cache.toml` declares what is cached, [`providers`] loads it, and [`writes`]
//! changes the database and says what happened.

mod accessors;
mod error;
pub mod model;
pub mod providers;
mod queries;
pub mod routes;
mod stay;
pub mod tour;
pub mod writes;

/// Generated from `cache.toml` by `build.rs`.
pub mod cache {
    cache_runtime::include_schema!("cache.toml");
}

use cache_runtime::Builder;
use example_support::{Db, Outbox, Setup};

use crate::cache::Cache;
pub use crate::error::{Entity, Error};
use crate::providers::Providers;
pub use crate::stay::{InvalidStay, Stay};

/// The tables and their sample rows.
pub const SETUP: Setup = Setup {
    name: "bookings",
    tables: include_str!("../sql/tables.sql"),
    postgres: include_str!("../sql/postgres.sql"),
    sqlite: include_str!("../sql/sqlite.sql"),
    seed: include_str!("../sql/seed.sql"),
};

/// The application. Clones share one cache and one pool.
#[derive(Debug, Clone)]
pub struct Rentals {
    /// Where all reads go.
    pub cache: Cache,
    /// Where all writes go.
    pub outbox: Outbox,
    /// The database under both.
    pub db: Db,
}

impl Rentals {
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
