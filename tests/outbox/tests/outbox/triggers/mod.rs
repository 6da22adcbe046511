//! Generated triggers, their check and the backfill.

/// Makes tests of each `async fn name(db: Database)`, through `sqlx::Any` so that it compiles once.
macro_rules! everywhere {
    ($($name:ident),+ $(,)?) => {$(
        on_databases!($name: any_postgres, any_mariadb, any_sqlite);
    )+};
}

mod backfill;
mod check;
mod examples;
mod ids;
mod install;
mod kit;
mod names;
mod postgres;
mod relayed;
mod schema;
mod writes;
