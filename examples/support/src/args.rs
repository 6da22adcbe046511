use std::net::SocketAddr;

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
}
