//! `cachegraph json-schema`.

use std::io::{self, Write};

use crate::failure::Result;

/// Print the JSON Schema of cache.toml, for an editor
#[derive(clap::Args)]
pub struct Args {}

impl Args {
    pub fn run(self) -> Result {
        Ok(io::stdout().write_all(cache_schema::plumbing::JSON_SCHEMA.as_bytes())?)
    }
}
