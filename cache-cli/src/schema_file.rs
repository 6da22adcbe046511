//! Finding, reading and checking the schema.

use std::io::Write;
use std::path::{Path, PathBuf};

use cache_schema::plumbing::model::Schema;
use cache_schema::plumbing::{Checked, Severity, Source, check};

use crate::failure::{Failure, Result};

pub const FILE_NAME: &str = "cache.toml";

#[derive(clap::Args)]
pub struct SchemaFile {
    /// The schema [default: the nearest cache.toml, here or in a folder above]
    #[arg(long = "schema", value_name = "FILE", global = true)]
    pub given: Option<PathBuf>,
}

impl SchemaFile {
    pub fn open(&self) -> Result<Opened> {
        Opened::at(&self.path()?)
    }

    pub fn path(&self) -> Result<PathBuf> {
        self.given.clone().map_or_else(nearest, Ok)
    }
}

/// Relative to the working folder, so that editors and CI can follow it.
fn nearest() -> Result<PathBuf> {
    let here = std::env::current_dir()?;
    let up = here
        .ancestors()
        .position(|folder| folder.join(FILE_NAME).is_file());
    let missing = || {
        Failure::failed(format!(
            "no {FILE_NAME} in {} or above; pass --schema FILE, or run `cachegraph init`",
            here.display()
        ))
    };
    Ok(std::iter::repeat_n("..", up.ok_or_else(missing)?)
        .chain([FILE_NAME])
        .collect())
}

pub struct Opened {
    pub source: Source,
    pub checked: Checked,
}

impl Opened {
    pub fn at(path: &Path) -> Result<Self> {
        let source = Source::read(path, &path.to_string_lossy()).map_err(Failure::failed)?;
        Ok(Self {
            checked: check(&source),
            source,
        })
    }

    /// The schema, or its errors on standard error.
    pub fn valid(&self) -> Result<&Schema> {
        self.checked.schema().map_or_else(|| self.refuse(), Ok)
    }

    /// The schema, even with gaps in its graph such as orphans; or its errors on standard error.
    pub fn draft(&self) -> Result<&Schema> {
        self.checked.draft().map_or_else(|| self.refuse(), Ok)
    }

    fn refuse<T>(&self) -> Result<T> {
        let errors = self
            .checked
            .diagnostics()
            .iter()
            .filter(|diagnostic| diagnostic.severity() == Severity::Error);
        for error in errors {
            writeln!(anstream::stderr(), "{}\n", error.render_in_color())?;
        }
        Err(Failure::Finding)
    }
}
