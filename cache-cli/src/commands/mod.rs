//! The subcommands. Each has a module, with its `Args` and their `run`.

// The schema alone

// Pictures

// Live servers

use crate::failure::Result;
use crate::schema_file::SchemaFile;

#[derive(clap::Subcommand)]
pub enum Command {
    // The schema alone

    // Pictures

    // Live servers
}

impl Command {
    pub fn run(self, schema: &SchemaFile) -> Result {
        match self {
            // The schema alone

            // Pictures

            // Live servers
        }
    }
}
