//! The `cachegraph` command.

mod commands;
mod failure;
mod live;
mod schema_file;

use std::process::ExitCode;

use clap::Parser;

use commands::Command;
use schema_file::SchemaFile;

/// Check, explain, draw and operate a cache.toml.
///
/// Exits with 0 for success, 1 for a finding or a failure, and 2 for a wrong call.
#[derive(Parser)]
#[command(name = "cachegraph", version)]
struct Cli {
    #[command(flatten)]
    schema: SchemaFile,
    #[command(subcommand)]
    command: Command,
}

fn main() -> ExitCode {
    let Cli { schema, command } = Cli::parse();
    command
        .run(&schema)
        .map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS)
}
