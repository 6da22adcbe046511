//! The source of truth, in files so that every process sees it.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;

/// One number that every value is made from, and a record of the loads of all processes.
#[derive(Debug, Clone)]
pub struct Database {
    path: PathBuf,
    _owned: Option<Arc<TempDir>>,
}

impl Database {
    /// A new one at version 1, which is removed with its last clone.
    pub fn create() -> Self {
        let dir = TempDir::new().expect("a temporary directory");
        let database = Self {
            path: dir.path().to_owned(),
            _owned: Some(Arc::new(dir)),
        };
        File::create(database.path.join("loads")).expect("a new file");
        database.write(1);
        database
    }

    /// The one that another process has created at `path`.
    pub fn open(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            _owned: None,
        }
    }

    /// What to [`open`](Self::open).
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Commits a version, atomically.
    pub fn write(&self, version: u64) {
        let draft = self.path.join("draft");
        fs::write(&draft, version.to_string()).expect("a writable file");
        fs::rename(draft, self.path.join("version")).expect("a file to rename");
    }

    /// Reads the version for `key`, and only then counts the load.
    pub fn load(&self, key: &str) -> u64 {
        let version = fs::read_to_string(self.path.join("version")).expect("a version");
        let log = File::options().append(true).open(self.path.join("loads"));
        log.and_then(|mut log| log.write_all(format!("{key}\n").as_bytes()))
            .expect("a writable file");
        version.parse().expect("a number")
    }

    /// How often `key` has been loaded.
    pub fn loads(&self, key: &str) -> usize {
        let log = fs::read_to_string(self.path.join("loads")).expect("a record of loads");
        log.lines().filter(|line| *line == key).count()
    }
}
