//! `cachegraph relay`.

mod routes;

use std::io::{Write, stderr, stdout};
use std::net::SocketAddr;

use cache_outbox::{Outbox, SinkName};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use self::routes::Routes;
use crate::failure::{Failure, Result};
use crate::live::store::StoreArgs;
use crate::live::{Live, block_on, interruption, progress};
use crate::schema_file::SchemaFile;

#[derive(clap::Args)]
pub struct Args {
    /// Deliver all that is due, and exit; with 1 if an event became a dead letter
    #[arg(long)]
    once: bool,
    /// How long delivered events are kept for replays [default: 24h]
    #[arg(long, value_name = "DURATION")]
    retention: Option<humantime::Duration>,
    /// Serve /metrics and /health at this address, such as 127.0.0.1:9090
    #[arg(long, value_name = "IP:PORT", conflicts_with = "once")]
    listen: Option<SocketAddr>,
    #[command(flatten)]
    store: StoreArgs,
}

impl Args {
    pub fn run(self, schema: &SchemaFile) -> Result {
        let live = Live::read(schema)?;
        block_on(async {
            let routes = match self.listen {
                Some(address) => Some(Routes::bind(address).await?),
                None => None,
            };
            let cache = self.store.connect(live).await?;
            let outbox = self.store.database.outbox_of(&cache).await?;
            // A line for each event would bury the failures.
            let filter = Targets::new()
                .with_default(LevelFilter::INFO)
                .with_target("cache_runtime::invalidation", LevelFilter::OFF);
            tracing_subscriber::fmt()
                .with_writer(stderr)
                .with_ansi(false)
                .with_target(false)
                .finish()
                .with(filter)
                .init();
            for id in live.own_text_ids {
                writeln!(
                    stderr(),
                    "warning: this relay cannot convert the id `{id}` through its type; if that \
                     changes an id's text, run the relay in the application"
                )?;
            }
            let relay = self
                .retention
                .into_iter()
                .fold(outbox.relay(), |relay, time| relay.retention(time.into()));
            let summary = if self.once {
                progress::showing(relay.run_once(), async || left(&outbox).await).await?
            } else {
                let (interruption, relay) = (interruption()?, relay.start().await?);
                writeln!(
                    stderr(),
                    "relaying to the namespace `{}`",
                    self.store.namespace(live)
                )?;
                if let Some(routes) = routes {
                    writeln!(stdout(), "listening on {}", routes.url()?)?;
                    tokio::spawn(routes.serve(cache.0.clone(), relay.health()));
                }
                interruption.await;
                relay.shutdown().await
            };
            writeln!(
                stdout(),
                "{} delivered, {} postponed, {} dead",
                summary.delivered,
                summary.postponed,
                summary.dead
            )?;
            match self.once && summary.dead > 0 {
                true => Err(Failure::Finding),
                false => Ok(()),
            }
        })
    }
}

async fn left(outbox: &Outbox<sqlx::Any>) -> String {
    let status = outbox.status().await.ok();
    let cache = status.and_then(|mut status| status.sinks.remove(&SinkName::cache()));
    cache.map_or("relaying".to_owned(), |cache| {
        format!("relaying: {} left", cache.total.pending)
    })
}
