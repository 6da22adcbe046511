//! A relay for tests to kill: `outbox_relay <database> <redis> [hang]`. With `hang` it has a sink
//! `search`, which prints each event's idempotency key and never returns.

use std::time::Duration;

use cache_outbox::{Message, Outbox, Sink, SinkError, SinkOptions};
use cache_outbox_tests::app::{Cache, Loads};
use cache_runtime::BoxError;

struct Hang;

impl Sink for Hang {
    async fn deliver(&self, message: &Message) -> Result<(), SinkError> {
        println!("{}", message.idempotency_key());
        std::future::pending().await
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), BoxError> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [database, redis, rest @ ..] = &arguments[..] else {
        return Err("usage: outbox_relay <database> <redis> [hang]".into());
    };
    sqlx::any::install_default_drivers();
    let cache = Cache::builder(Loads::default()).redis(redis);
    let cache = cache.build().await?;
    let outbox = Outbox::new(sqlx::AnyPool::connect(database).await?, cache.handle());
    let mut relay = outbox.relay().lease(Duration::from_millis(500));
    if !rest.is_empty() {
        relay = relay.sink(SinkOptions::new("search".parse()?), Hang);
    }
    let _relay = relay.start().await?;
    // On this one thread, it is printed before any sink runs.
    println!("started");
    std::future::pending().await
}
