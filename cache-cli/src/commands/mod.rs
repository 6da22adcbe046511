//! The subcommands. Each has a module, with its `Args` and their `run`.

// The schema alone
mod check;
mod completions;
mod diff;
mod expand;
mod explain;
mod init;
mod json_schema;
mod wording;

// Pictures
mod graph;

// Live servers
mod emit;
mod flush;
mod inspect;
mod mode;
mod outbox;
mod prepare;
mod purge;
mod relay;
mod sql;
mod watch;

use crate::failure::Result;
use crate::schema_file::SchemaFile;

#[derive(clap::Subcommand)]
pub enum Command {
    // The schema alone
    Init(init::Args),
    Check(check::Args),
    Explain(explain::Args),
    Diff(diff::Args),
    Expand(expand::Args),
    JsonSchema(json_schema::Args),
    Completions(completions::Args),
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
    /// Show the keys' modes, or set one for all processes
    Mode(mode::Args),
    /// Print the events of all processes as they pass
    Watch(watch::Args),
    /// Write cache.catalog.toml: what the database says about the names in the queries
    Prepare(prepare::Args),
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
            Self::Init(args) => args.run(schema),
            Self::Check(args) => args.run(schema),
            Self::Explain(args) => args.run(schema),
            Self::Diff(args) => args.run(),
            Self::Expand(args) => args.run(schema),
            Self::JsonSchema(args) => args.run(),
            Self::Completions(args) => args.run(),
            // Pictures
            Self::Graph(args) => args.run(schema),
            // Live servers
            Self::Emit(args) => args.run(schema),
            Self::Flush(args) => args.run(schema),
            Self::Purge(args) => args.run(schema),
            Self::Inspect(args) => args.run(schema),
            Self::Mode(args) => args.run(schema),
            Self::Watch(args) => args.run(schema),
            Self::Prepare(args) => args.run(schema),
            Self::Sql(args) => args.run(schema),
            Self::Relay(args) => args.run(schema),
            Self::Outbox(args) => args.run(schema),
        }
    }
}
