//! The subcommands. Each has a module, with its `Args` and their `run`.

// The schema alone

// Pictures
mod graph;

// Live servers
mod emit;
mod flush;
mod inspect;
mod outbox;
mod purge;
mod relay;
mod sql;
mod watch;

use crate::failure::Result;
use crate::schema_file::SchemaFile;

#[derive(clap::Subcommand)]
pub enum Command {
    // The schema alone

    // Pictures
    /// Draw the tables, events and keys, even if some keys are orphans
    Graph(graph::Args),

    // Live servers
    /// Emit an event
    Emit(emit::Args),
    /// Invalidate all entries of an id or a key, or everything
    Flush(flush::Args),
    /// Flush a tenant, and remove its keys from Redis
    Purge(purge::Args),
    /// Show what Redis has of one entry, and whether it is valid
    Inspect(inspect::Args),
    /// Print the events of all processes as they pass
    Watch(watch::Args),
    /// Print, apply or check the outbox's tables and triggers
    Sql(sql::Args),
    /// Deliver the outbox's events to Redis
    Relay(relay::Args),
    /// Look after the outbox
    Outbox(outbox::Args),
}

impl Command {
    pub fn run(self, schema: &SchemaFile) -> Result {
        match self {
            // The schema alone

            // Pictures
            Self::Graph(args) => args.run(schema),

            // Live servers
            Self::Emit(args) => args.run(schema),
            Self::Flush(args) => args.run(schema),
            Self::Purge(args) => args.run(schema),
            Self::Inspect(args) => args.run(schema),
            Self::Watch(args) => args.run(schema),
            Self::Sql(args) => args.run(schema),
            Self::Relay(args) => args.run(schema),
            Self::Outbox(args) => args.run(schema),
        }
    }
}
