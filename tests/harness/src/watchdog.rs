//! Clean-up that still happens when the test process is killed.
//!
//! A shell reads a pipe that only this process can write to, and acts if the pipe closes with no
//! line sent. `PR_SET_PDEATHSIG` would not do: it fires when the spawning *thread* exits.

use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

/// Runs a shell command if this process dies before dropping it.
#[derive(Debug)]
pub(crate) struct Watchdog(Child);

impl Watchdog {
    /// `action` sees `argument` as `$1`.
    pub(crate) fn arm(action: &str, argument: impl AsRef<OsStr>) -> Self {
        let shell = Command::new("/bin/sh")
            .arg("-c")
            .arg(format!("read -r line || {{ {action}; }}"))
            .arg("watchdog")
            .arg(argument)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            // Out of reach of a Ctrl-C, or of a test runner that kills the test's group.
            .process_group(0)
            .spawn()
            .expect("cannot start /bin/sh");
        Self(shell)
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        if let Some(mut pipe) = self.0.stdin.take() {
            let _ = pipe.write_all(b"\n");
        }
        let _ = self.0.wait();
    }
}

/// A temporary directory that is removed however the test ends.
#[derive(Debug)]
pub(crate) struct Scratch {
    dir: TempDir,
    _watchdog: Watchdog,
}

impl Scratch {
    pub(crate) fn new() -> Self {
        let dir = TempDir::with_prefix("cachegraph-").expect("cannot make a temporary directory");
        // The pause lets the server that writes here die first.
        let watchdog = Watchdog::arm(r#"sleep 1; rm -rf -- "$1""#, dir.path());
        Self {
            dir,
            _watchdog: watchdog,
        }
    }

    pub(crate) fn path(&self) -> &Path {
        self.dir.path()
    }
}
