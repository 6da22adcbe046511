//! `cachegraph check`.

mod github;
mod mentions;
mod nesting;
mod sources;

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use cache_schema::plumbing::{Diagnostic, Severity};
use serde_json::json;

use super::wording::counted;
use crate::failure::{Failure, Result};
use crate::schema_file::{Opened, SchemaFile};

/// Report the schema's errors and warnings, as the build would
#[derive(clap::Args)]
pub struct Args {
    /// Print them as one JSON array
    #[arg(long, conflicts_with = "github")]
    json: bool,
    /// Print them as annotations for GitHub Actions
    #[arg(long)]
    github: bool,
    /// Exit with 1 for a warning too
    #[arg(long)]
    deny_warnings: bool,
    /// Also warn of events that neither a table nor the Rust in this folder raises; repeatable
    #[arg(long, value_name = "DIR")]
    sources: Vec<PathBuf>,
}

impl Args {
    pub fn run(self, file: &SchemaFile) -> Result {
        let mut opened = file.open()?;
        if !self.sources.is_empty() {
            let built = sources::names_built_in(&self.sources)?;
            opened
                .checked
                .warn_of_unraised_events(|event| built.contains(&event.name.camel));
        }
        let fails = |found: &Diagnostic| self.deny_warnings || found.severity() == Severity::Error;
        let printed = self.print(&opened).map_err(Failure::from);
        match printed {
            // A closed pipe must not turn a failed check into a pass.
            Ok(()) | Err(Failure::OutputClosed)
                if opened.checked.diagnostics().iter().any(fails) =>
            {
                Err(Failure::Finding)
            }
            printed => printed,
        }
    }

    fn print(&self, opened: &Opened) -> io::Result<()> {
        let found = opened.checked.diagnostics();
        let mut out = BufWriter::new(io::stdout());
        if self.json {
            writeln!(
                out,
                "{:#}",
                found.iter().map(as_json).collect::<serde_json::Value>()
            )?;
        } else if self.github {
            github::annotate(found, &mut out)?;
        } else {
            for found in found {
                writeln!(anstream::stderr(), "{}\n", found.render_in_color())?;
            }
            writeln!(out, "{}: {}", opened.source.shown_as(), summary(opened))?;
        }
        out.flush()
    }
}

fn as_json(found: &Diagnostic) -> serde_json::Value {
    let labels = found.labels().iter().map(|label| {
        json!({
            "message": label.text(),
            "file": label.place().file(),
            "line": label.place().line(),
            "column": label.place().column(),
        })
    });
    json!({
        "code": found.code().to_string(),
        "severity": found.severity().to_string(),
        "subject": found.subject(),
        "message": found.message(),
        "file": found.file(),
        "line": found.line(),
        "column": found.column(),
        "labels": Vec::from_iter(labels),
    })
}

fn summary(opened: &Opened) -> String {
    let found = opened.checked.diagnostics();
    let errors = found
        .iter()
        .filter(|found| found.severity() == Severity::Error)
        .count();
    let mut counts = Vec::new();
    if let Some(schema) = opened.checked.schema() {
        counts.extend([
            counted(schema.keys.len(), "key"),
            counted(schema.declared_events().len(), "event"),
        ]);
        let derived = schema.derived_events().count();
        counts.extend((derived > 0).then(|| counted(derived, "derived edge")));
    }
    counts.extend([
        counted(errors, "error"),
        counted(found.len() - errors, "warning"),
    ]);
    counts.join(", ")
}
