//! What the examples need beside their schemas: arguments, a database, an HTTP server, and the
//! routes for operators.

mod args;
mod db;
pub mod http;
mod loads;
mod operations;
mod outbox;
pub mod row;
#[cfg(feature = "testing")]
pub mod testing;
mod text;

use std::error::Error;
use std::process::ExitCode;

use cache_runtime::BoxError;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

pub use args::Args;
pub use db::{Db, Dialect, OpenError, Setup, Transaction};
pub use loads::Loads;
pub use operations::Operations;
pub use outbox::{Outbox, relayed};
pub use text::Text;

/// Parses the arguments, logs warnings and admin requests to standard error, and reports how `program` ended.
pub async fn run(program: impl AsyncFnOnce(Args) -> Result<(), BoxError>) -> ExitCode {
    let args = <Args as clap::Parser>::parse();
    let logged = Targets::new()
        .with_default(Level::WARN)
        .with_target("cache_admin", Level::INFO);
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_ansi(false)
        .finish()
        .with(logged)
        .init();
    match program(args).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {}", with_causes(&*error));
            ExitCode::FAILURE
        }
    }
}

fn with_causes(error: &(dyn Error + 'static)) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |&cause| cause.source()) {
        // Some errors print their cause as well as returning it.
        let cause = cause.to_string();
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}
