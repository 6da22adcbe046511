//! What both examples need that is not about caching: arguments, a database and an HTTP server.

mod args;
mod db;
pub mod http;
mod loads;
mod outbox;
pub mod row;
#[cfg(feature = "testing")]
pub mod testing;
mod text;

use std::error::Error;
use std::process::ExitCode;

use cache_runtime::BoxError;

pub use args::Args;
pub use db::{Db, Dialect, OpenError, Setup, Transaction};
pub use loads::{LoadCounts, Loads};
pub use outbox::{Outbox, relayed};
pub use text::Text;

/// Parses the arguments, logs warnings to standard error, and reports how `program` ended.
pub async fn run(program: impl AsyncFnOnce(Args) -> Result<(), BoxError>) -> ExitCode {
    let args = <Args as clap::Parser>::parse();
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_max_level(tracing::Level::WARN)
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
