//! The source of truth that all processes share.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use crate::{Row, Version};

/// A file for each row, whose length is its version: an append is atomic, even under `SIGKILL`.
pub(crate) struct Truth(BTreeMap<Row, File>);

impl Truth {
    pub fn open(dir: &Path) -> io::Result<Self> {
        let open = |(number, row)| Ok((row, appendable(&dir.join(format!("row-{number}")))?));
        let files: io::Result<_> = Row::all().enumerate().map(open).collect();
        files.map(Self)
    }

    pub fn read(&self, row: Row) -> io::Result<(Row, Version)> {
        Ok((row, Version(self.0[&row].metadata()?.len())))
    }

    /// Gives a version that is committed by now, so an emit that follows covers it.
    pub fn write(&self, row: Row) -> io::Result<(Row, Version)> {
        (&self.0[&row]).write_all(b".")?;
        self.read(row)
    }

    /// How many writes there have been.
    pub fn writes(&self) -> io::Result<u64> {
        (self.0.values().map(|file| Ok(file.metadata()?.len()))).sum()
    }
}

pub(crate) fn appendable(path: &Path) -> io::Result<File> {
    (File::options().create(true).read(true).append(true)).open(path)
}
