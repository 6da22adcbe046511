//! Prints the tour, or serves HTTP.

use std::process::ExitCode;

use cache_runtime::BoxError;
use example_support::{Args, Db, http};
use saas::{Helpdesk, SETUP, routes, tour};

#[tokio::main]
async fn main() -> ExitCode {
    example_support::run(run).await
}

async fn run(args: Args) -> Result<(), BoxError> {
    let db = Db::open(args.database.as_deref(), &SETUP).await?;
    let desk = Helpdesk::new(db, |cache| match &args.redis {
        Some(url) => cache.redis(url),
        None => cache,
    })
    .await?;
    if desk.db.is_new() {
        // Redis may hold values from an earlier database.
        desk.cache.flush_all().await?;
    }
    let relay = desk.outbox.relay().start().await?;
    let outcome = if args.serve {
        let served = http::serve(routes::router(desk.clone()), args.listen).await;
        served.map_err(BoxError::from)
    } else {
        tour::run(&desk).await
    };
    // The relay first, since its last batch needs the cache.
    relay.shutdown().await;
    desk.cache.shutdown().await?;
    outcome
}
