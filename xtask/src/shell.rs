//! Running other programs.

use std::process::Command;

use crate::Result;

/// Cargo, at the root of the workspace.
pub fn cargo() -> Command {
    let mut cargo = cache_locate::cargo();
    cargo.current_dir(cache_locate::checkout());
    cargo
}

/// Runs `command` to its end, and fails unless it succeeds.
pub fn run(command: &mut Command) -> Result {
    let program = command.get_program().display().to_string();
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(format!("`{program}` failed ({status})").into()),
        Err(error) => Err(format!("cannot run `{program}`: {error}").into()),
    }
}
