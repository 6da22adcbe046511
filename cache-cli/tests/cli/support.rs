//! Running the binary in a folder of its own.

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

pub const SAAS: &str = include_str!("../../../schema/tests/schemas/saas.toml");
pub const BOOKINGS: &str = include_str!("../../../schema/tests/schemas/bookings.toml");
pub const BOARD: &str = include_str!("../../../schema/tests/schemas/board.toml");
/// One error, at 4:7.
pub const ORPHAN: &str = "scopes.global = []
tiers.slow = '1h'

[keys.topPlans]
scope = 'global'
tier = 'slow'
type = 'u8'
";

/// A temporary working folder.
pub struct Folder(TempDir);

impl Folder {
    pub fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder with this `cache.toml`.
    pub fn with(schema: impl AsRef<[u8]>) -> Self {
        let folder = Self::empty();
        folder.write("cache.toml", schema);
        folder
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, path: &str, contents: impl AsRef<[u8]>) {
        let path = self.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path().join(path)).unwrap()
    }

    /// The binary, with no environment: the caller's could name a server, or ask for colour.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cachegraph"));
        command.current_dir(self.path()).env_clear().args(arguments);
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Run {
        Run::of(&mut self.command(arguments))
    }
}

/// What a finished command printed.
#[derive(Debug)]
#[must_use]
pub struct Run {
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Run {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self {
            status: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, Some(status), "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}
