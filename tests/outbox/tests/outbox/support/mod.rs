//! Shared by the tests.

mod client;
mod database;
mod probe;
mod site;
mod stall;

pub use client::{apply_by_client, client, dump};
pub use database::{Backend, Database, Db, TestDb, dialect, generated_kind, pick, run, triggers};
pub use probe::{Probe, item, options};
pub use site::{ACME, Site, changed, many, name, redis_cache};
pub use stall::Stall;

/// Makes tests of each `async fn name<DB: Db>(db: TestDb<DB>)`, one for each database. With `any:`
/// first, they also run through `sqlx::Any`.
macro_rules! on_every_database {
    (any: $($name:ident),+ $(,)?) => {$(
        on_databases!($name: postgres, mariadb, sqlite, any_postgres, any_mariadb, any_sqlite);
    )+};
    ($($name:ident),+ $(,)?) => {$(
        on_databases!($name: postgres, mariadb, sqlite);
    )+};
}

/// Makes tests of each `async fn name(db: Database)`, through `sqlx::Any` so that it compiles once.
macro_rules! everywhere {
    ($($name:ident),+ $(,)?) => {$(
        on_databases!($name: any_postgres, any_mariadb, any_sqlite);
    )+};
}

/// The same for some functions and databases: `on_databases!(one, two: postgres, mariadb)`.
macro_rules! on_databases {
    ($first:ident, $($rest:ident),+: $($database:ident),+) => {
        on_databases!($first: $($database),+);
        on_databases!($($rest),+: $($database),+);
    };
    ($name:ident: $($database:ident),+) => {
        mod $name {$(
            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn $database() {
                super::$name($crate::support::TestDb::$database().await).await;
            }
        )+}
    };
}
