//! `cachegraph expand`.

use std::io::{self, Write};

use cache_schema::plumbing::{Visibility, generate};

use crate::failure::{Failure, Result};
use crate::schema_file::SchemaFile;

/// Print the Rust code that the schema generates
#[derive(clap::Args)]
pub struct Args {
    /// Make the items pub(crate), as `schema!(pub(crate) "…")` does
    #[arg(long)]
    pub_crate: bool,
}

impl Args {
    pub fn run(self, file: &SchemaFile) -> Result {
        let opened = file.open()?;
        let visibility = if self.pub_crate {
            Visibility::Crate
        } else {
            Visibility::Public
        };
        let code =
            generate(opened.valid()?, &opened.source, visibility).map_err(Failure::failed)?;
        Ok(write!(
            io::stdout(),
            "use cache_runtime as __cache_runtime;\n{code}"
        )?)
    }
}
