//! `cargo xtask bench-outbox`: the outbox on a PostgreSQL that syncs each commit, and a real Redis.
//!
//! The relay has its default settings. Eight writers commit for 10 s, and one relay then works off what
//! they left. After that, both run at once. The time until a value is fresh is taken 500 times, and
//! includes the wait for the relay's next poll. Updates are timed in turn on two tables of 100,000 rows,
//! of which one has triggers.

mod app;
mod freshness;
mod throughput;
mod triggers;

use std::process::Command;

use cache_harness::{Postgres, Redis};

use crate::app::{App, ORGS, ROWS, Result};

#[tokio::main]
async fn main() -> Result {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if let [database, redis] = &arguments[..] {
        return freshness::read(App::connect(database, redis).await?).await;
    }
    let (postgres, redis) = (Postgres::start_durable(), Redis::start());
    let (database, redis) = (postgres.create_database(), redis.url());
    for table in ["plain", "watched"] {
        let create = format!(
            "CREATE TABLE {table} (item BIGINT PRIMARY KEY, org BIGINT NOT NULL, amount BIGINT NOT NULL);
             INSERT INTO {table} SELECT n, n % {ORGS}, 0 FROM generate_series(0, {ROWS} - 1) n;
             ANALYZE {table}"
        );
        postgres.sql(&database, &create);
    }
    let app = App::connect(&database, &redis).await?;
    app.outbox.install().await?;
    let settings = "SELECT current_setting('server_version'), current_setting('fsync')";
    println!("PostgreSQL|fsync: {}", postgres.sql(&database, settings));

    load()?;
    throughput::measure(&app).await?;
    load()?;
    freshness::measure(&app, &database, &redis).await?;
    load()?;
    triggers::measure(&app).await?;
    load()
}

fn load() -> Result {
    let uptime = String::from_utf8(Command::new("uptime").output()?.stdout)?;
    let load = uptime.find("load").map_or("", |at| uptime[at..].trim());
    println!("({} cores, {load})", std::thread::available_parallelism()?);
    Ok(())
}
