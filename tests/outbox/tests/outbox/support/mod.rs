//! Shared by the tests.

mod database;
mod probe;
mod site;

pub use database::{Backend, Db, TestDb};
pub use probe::{Probe, item, options};
pub use site::{ACME, Site, changed, name, redis_cache};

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

/// The same for one function and some databases: `on_databases!(name: postgres, mariadb)`.
macro_rules! on_databases {
    ($name:ident: $($database:ident),+) => {
        mod $name {$(
            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn $database() {
                super::$name($crate::support::TestDb::$database().await).await;
            }
        )+}
    };
}
