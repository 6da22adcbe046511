//! `cachegraph graph`.

use std::io::{self, Write};

use cache_schema::plumbing::view;

use crate::failure::Result;
use crate::schema_file::SchemaFile;

#[derive(clap::Args)]
pub struct Args {
    /// What to print
    #[arg(long, value_enum, default_value_t = Format::Json)]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// For programs
    Json,
    /// For Graphviz
    Dot,
    /// For Markdown that shows Mermaid
    Mermaid,
    /// One page for a browser, which works offline
    Html,
}

impl Args {
    pub fn run(self, schema: &SchemaFile) -> Result {
        let opened = schema.open()?;
        let graph = view(opened.draft()?, opened.checked.diagnostics());
        let text = match self.format {
            Format::Json => graph.to_json(),
            Format::Dot => graph.to_dot(),
            Format::Mermaid => graph.to_mermaid(),
            Format::Html => graph.to_html(),
        };
        io::stdout().write_all(text.as_bytes())?;
        if opened.checked.schema().is_none() {
            writeln!(
                io::stderr(),
                "warning: this schema does not build; `cachegraph check` says why"
            )?;
        }
        Ok(())
    }
}
