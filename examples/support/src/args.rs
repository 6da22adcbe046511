use std::net::SocketAddr;

use cache_runtime::{Audit, Builder, Schema};

/// A cachegraph example. Prints a short tour, or serves HTTP.
#[derive(Debug, clap::Parser)]
pub struct Args {
    /// Serve HTTP until interrupted, instead of printing the tour
    #[arg(long)]
    pub serve: bool,
    /// Where to serve; port 0 picks a free one
    #[arg(long, value_name = "ADDR", requires = "serve")]
    #[arg(default_value = "127.0.0.1:3000")]
    pub listen: SocketAddr,
    /// Keep the cache in Redis instead of in memory
    #[arg(long, value_name = "URL")]
    pub redis: Option<String>,
    /// Use postgres://… or sqlite://FILE instead of a temporary SQLite file
    #[arg(long, value_name = "URL")]
    pub database: Option<String>,
    /// Load this share of hits again, from 0 to 1, and report those that were stale
    #[arg(long, value_name = "SHARE", requires = "serve", value_parser = share)]
    pub audit: Option<f64>,
}

impl Args {
    /// Gives `cache` the store and the audit that were asked for.
    pub fn configure<S: Schema>(&self, mut cache: Builder<S>) -> Builder<S> {
        if let Some(url) = &self.redis {
            cache = cache.redis(url);
        }
        if let Some(share) = self.audit {
            cache = cache.audit(Audit::sample(share));
        }
        cache
    }
}

fn share(text: &str) -> Result<f64, &'static str> {
    let share = text
        .parse()
        .ok()
        .filter(|share| (0.0..=1.0).contains(share));
    share.ok_or("expected a number from 0 to 1, such as 0.01")
}
