//! Prints the tour, or serves HTTP.

use std::process::ExitCode;

use bookings::{Rentals, SETUP, routes, tour};
use cache_runtime::BoxError;
use example_support::{Args, Db, Operations, http};

#[tokio::main]
async fn main() -> ExitCode {
    example_support::run(run).await
}

async fn run(args: Args) -> Result<(), BoxError> {
    // Before the cache is built, so that its counters are exported from zero.
    let operations = args.serve.then(Operations::install).transpose()?;
    let db = Db::open(args.database.as_deref(), &SETUP).await?;
    let rentals = Rentals::new(db, |cache| args.configure(cache)).await?;
    if rentals.db.is_new() {
        // Redis may hold values from an earlier database.
        rentals.cache.flush_all().await?;
    }
    let relay = rentals.outbox.relay().start().await?;
    let outcome = if let Some(operations) = operations {
        let operations = operations.router(&rentals.cache, &rentals.outbox);
        let router = routes::router(rentals.clone()).merge(operations);
        let served = http::serve(router, args.listen).await;
        served.map_err(BoxError::from)
    } else {
        tour::run(&rentals).await
    };
    // The relay first, since its last batch needs the cache.
    relay.shutdown().await;
    rentals.cache.shutdown().await?;
    outcome
}
