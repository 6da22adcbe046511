//! The checkout, and what has been built from it.

use std::env::consts::EXE_SUFFIX;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

/// The root of the workspace.
pub fn checkout() -> &'static Path {
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    package.ancestors().nth(2).unwrap()
}

/// The command line that `cargo test --workspace` has built. Building it in a test would take minutes.
pub fn cachegraph() -> PathBuf {
    let test = env::current_exe().unwrap();
    let name = format!("cachegraph{EXE_SUFFIX}");
    let binary = test.parent().unwrap().with_file_name(name);
    assert!(binary.is_file(), "run `cargo build -p cachegraph` first");
    binary
}

/// The files at any depth, sorted, but for those in hidden and `target` folders.
pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = entry.file_name();
        if name == "target" || name.as_encoded_bytes().starts_with(b".") {
            continue;
        }
        match entry.file_type().unwrap().is_dir() {
            true => files.extend(files_in(&entry.path())),
            false => files.push(entry.path()),
        }
    }
    files.sort();
    files
}

/// Cargo, without what another Cargo has set for this program. Build scripts that watch those
/// variables, such as ring's, would be run again at each switch between the two.
pub fn cargo() -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    for name in package_variables() {
        cargo.env_remove(name);
    }
    cargo
}

/// The variables that [`cargo`] leaves out.
pub fn package_variables() -> impl Iterator<Item = OsString> {
    let is_set_by_cargo = |name: &OsString| {
        let starts = ["CARGO_PKG_", "CARGO_MANIFEST_", "OUT_DIR"];
        starts
            .iter()
            .any(|it| name.to_string_lossy().starts_with(it))
    };
    env::vars_os().map(|(name, _)| name).filter(is_set_by_cargo)
}
