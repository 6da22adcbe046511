//! Prints the tour, or serves HTTP.

use std::process::ExitCode;

use cache_runtime::BoxError;
use example_support::{Args, Db, Operations, http};
use saas::{Helpdesk, SETUP, routes, tour};

#[tokio::main]
async fn main() -> ExitCode {
    example_support::run(run).await
}

async fn run(args: Args) -> Result<(), BoxError> {
    // Before the cache is built, so that its counters are exported from zero.
    let operations = args.serve.then(Operations::install).transpose()?;
    let db = Db::open(args.database.as_deref(), &SETUP).await?;
    let desk = Helpdesk::new(db, |cache| args.configure(cache)).await?;
    if desk.db.is_new() {
        // Redis may hold values from an earlier database.
        desk.cache.flush_all().await?;
    }
    let relay = desk.outbox.relay().start().await?;
    let outcome = if let Some(operations) = operations {
        let operations = operations.router(&desk.cache, &desk.outbox);
        let router = routes::router(desk.clone()).merge(operations);
        let served = http::serve(router, args.listen).await;
        served.map_err(BoxError::from)
    } else {
        tour::run(&desk).await
    };
    // The relay first, since its last batch needs the cache.
    relay.shutdown().await;
    desk.cache.shutdown().await?;
    outcome
}
