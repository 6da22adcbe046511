//! Which Rust files count for `--sources`, and what they build between them.

use std::collections::HashSet;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

use super::mentions::Mentions;
use super::nesting;
use crate::failure::{Failure, Result};

const SKIPPED_FOLDERS: [&str; 3] = ["tests", "benches", "target"];

/// The names of the structs that non-test code under these folders builds.
pub fn names_built_in(folders: &[PathBuf]) -> Result<HashSet<String>> {
    nesting::with_room(|| scan(folders))?
}

fn scan(folders: &[PathBuf]) -> Result<HashSet<String>> {
    let (mut files, mut test_modules) = (Vec::new(), HashSet::new());
    for folder in folders {
        for path in rust_files(folder)? {
            let bytes = fs::read(&path).map_err(|error| unreadable(&path, error))?;
            match nesting::parse(&String::from_utf8_lossy(&bytes)) {
                Ok(file) => {
                    let mentions = Mentions::of(&file, &path);
                    test_modules.extend(
                        mentions
                            .test_modules
                            .iter()
                            .filter_map(|path| path.canonicalize().ok()),
                    );
                    files.push((path, mentions));
                }
                // Leaving it out can add a warning, but never hide one.
                Err(error) => writeln!(
                    io::stderr(),
                    "note: skipped {}, which does not parse as Rust: {error}",
                    path.display()
                )?,
            }
        }
    }
    let (mut built, mut aliases) = (HashSet::new(), Vec::new());
    for (path, mentions) in files {
        if !path.ancestors().any(|path| test_modules.contains(path)) {
            built.extend(mentions.built);
            aliases.extend(mentions.aliases);
        }
    }
    // Again and again, for an alias of an alias.
    while let Some(at) = aliases.iter().position(|alias| built.contains(&alias.name)) {
        built.insert(aliases.swap_remove(at).of);
    }
    Ok(built)
}

fn rust_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let root = folder
        .canonicalize()
        .map_err(|error| unreadable(folder, error))?;
    let mut files = Vec::new();
    for entry in WalkDir::new(root)
        .sort_by_file_name()
        .into_iter()
        .filter_entry(is_wanted)
    {
        let path = entry.map_err(Failure::failed)?.into_path();
        if path.extension().is_some_and(|extension| extension == "rs") && path.is_file() {
            files.push(path);
        }
    }
    if files.is_empty() {
        return Err(Failure::failed(format!(
            "no Rust files in {}, outside tests",
            folder.display()
        )));
    }
    Ok(files)
}

fn is_wanted(entry: &DirEntry) -> bool {
    let name = entry.file_name().to_string_lossy();
    entry.depth() == 0 || !(name.starts_with('.') || SKIPPED_FOLDERS.contains(&&*name))
}

fn unreadable(path: &Path, error: io::Error) -> Failure {
    Failure::failed(format!("cannot read {}: {error}", path.display()))
}
