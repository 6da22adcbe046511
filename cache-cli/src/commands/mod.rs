//! The subcommands. Each has a module, with its `Args` and their `run`.

// The schema alone

// Pictures
mod graph;

// Live servers

use crate::failure::Result;
use crate::schema_file::SchemaFile;

#[derive(clap::Subcommand)]
pub enum Command {
    // The schema alone

    // Pictures
    /// Draw the tables, events and keys, even if some keys are orphans
    Graph(graph::Args),

    // Live servers
}

impl Command {
    pub fn run(self, schema: &SchemaFile) -> Result {
        match self {
            // The schema alone

            // Pictures
            Self::Graph(args) => args.run(schema),

            // Live servers
        }
    }
}
