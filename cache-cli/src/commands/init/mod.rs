//! `cachegraph init`.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{self, Path};

use serde_json::json;

use crate::failure::{Failure, Result};
use crate::schema_file::{FILE_NAME, SchemaFile};

const STARTER: &str = include_str!("starter.toml");
const PROGRAM: &str = include_str!("starter.rs.txt");
/// What the starter's `#:schema` line names.
const JSON_SCHEMA_NAME: &str = "cache.schema.json";

/// Write a starter cache.toml, and print the Rust that uses it; overwrites nothing
#[derive(clap::Args)]
pub struct Args {}

impl Args {
    pub fn run(self, file: &SchemaFile) -> Result {
        let path = file.given.as_deref().unwrap_or(Path::new(FILE_NAME));
        if !create(path, STARTER)? {
            return Err(Failure::failed(format!(
                "{} already exists; nothing was written",
                path.display()
            )));
        }
        let beside = path.with_file_name(JSON_SCHEMA_NAME);
        let is_new = create(&beside, cache_schema::plumbing::JSON_SCHEMA)?;

        let mut out = io::stdout().lock();
        writeln!(out, "Wrote {}.", path.display())?;
        if is_new {
            writeln!(
                out,
                "Wrote {}, with which an editor completes and checks it.",
                beside.display()
            )?;
        } else {
            writeln!(
                out,
                "Kept {}; `cachegraph json-schema` prints the current one.",
                beside.display()
            )?;
        }
        let in_crate = match path_in_crate(path)? {
            Some(in_crate) => in_crate,
            None => {
                writeln!(
                    out,
                    "There is no crate here yet: make one with `cargo init`."
                )?;
                path.to_string_lossy().into_owned()
            }
        };

        writeln!(out, "\n1. Add to [dependencies] in Cargo.toml:\n")?;
        for line in runtime_dependency(Path::new(env!("CARGO_MANIFEST_DIR"))).lines() {
            writeln!(out, "    {line}")?;
        }
        writeln!(
            out,
            r#"    serde = {{ version = "1", features = ["derive"] }}"#
        )?;
        writeln!(
            out,
            r#"    tokio = {{ version = "1", features = ["macros", "rt-multi-thread"] }}"#
        )?;

        writeln!(out, "\n2. Put this in src/main.rs:\n")?;
        let program = PROGRAM.replace(&format!("{FILE_NAME:?}"), &format!("{in_crate:?}"));
        for line in program.lines() {
            writeln!(out, "{}", format!("    {line}").trim_end())?;
        }
        Ok(writeln!(out, "\n3. Run it:\n\n    cargo run")?)
    }
}

/// The `cache-runtime` that matches a binary built from the folder `source`.
fn runtime_dependency(source: &Path) -> String {
    // Only a checkout has this name: a package's folder is named for the crate.
    if !source.ends_with("cache-cli") {
        return format!("cache-runtime = {}", json!(env!("CARGO_PKG_VERSION")));
    }
    let runtime = source.with_file_name("cache-runtime");
    let note = match runtime.is_dir() {
        true => "",
        false => "# This folder is gone: change the path to your copy of cachegraph's source.\n",
    };
    // A JSON string is also a TOML string.
    let path = json!(runtime.to_string_lossy());
    format!("{note}cache-runtime = {{ path = {path} }}")
}

/// Gives false, and changes nothing, if something is at `path` already.
fn create(path: &Path, text: &str) -> Result<bool> {
    let failed = |error| Failure::failed(format!("cannot write {}: {error}", path.display()));
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder).map_err(failed)?;
    }
    match File::create_new(path).and_then(|mut file| file.write_all(text.as_bytes())) {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
        Err(error) => Err(failed(error)),
    }
}

/// The path as the macro takes it: from the nearest `Cargo.toml` above the file.
fn path_in_crate(path: &Path) -> Result<Option<String>> {
    let path = path.canonicalize()?;
    let root = path
        .ancestors()
        .find(|folder| folder.join("Cargo.toml").is_file());
    let within = root.and_then(|root| path.strip_prefix(root).ok());
    Ok(within.map(|within| within.to_string_lossy().replace(path::MAIN_SEPARATOR, "/")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_package_names_its_version_and_a_checkout_its_folder() {
        let folder = tempfile::tempdir().unwrap();
        let from = |name| runtime_dependency(&folder.path().join(name));
        let version = env!("CARGO_PKG_VERSION");
        assert_eq!(
            from(format!("cachegraph-{version}")),
            format!("cache-runtime = \"{version}\"")
        );

        assert!(from("cache-cli".into()).starts_with("# This folder is gone"));
        let runtime = folder.path().join("cache-runtime");
        fs::create_dir(&runtime).unwrap();
        assert_eq!(
            from("cache-cli".into()),
            format!("cache-runtime = {{ path = {} }}", json!(runtime))
        );
    }
}
