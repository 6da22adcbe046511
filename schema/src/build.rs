//! The front end for `build.rs`.

use std::error::Error;
use std::path::PathBuf;

use crate::check::check;
use crate::diagnostic::Diagnostic;
use crate::emit::{Visibility, generate};
use crate::expand::{in_manifest_dir, variable};
use crate::files::Files;
use crate::source::Source;

/// Checks the schema at `path`, relative to the crate's `Cargo.toml`, and generates its code for
/// `cache_runtime::include_schema!` with the same path. Call it from `build.rs`.
///
/// ```no_run
/// cache_schema::build("cache.toml");
/// ```
///
/// Cargo runs the script again when the file changes, or one that it names. If the schema has
/// errors, this prints them and ends the script with a failure.
pub fn build(path: &str) {
    if let Err(error) = write_code(path) {
        eprintln!("{error}");
        std::process::exit(1);
    }
}

/// The lines that make Cargo watch the files. Their names are paths from the crate's folder.
fn watch(files: &Files) -> String {
    let line = |file: &Source| format!("cargo::rerun-if-changed={}\n", file.shown_as());
    files.all().iter().map(line).collect()
}

fn write_code(typed: &str) -> Result<(), Box<dyn Error>> {
    // The path goes into a line that Cargo reads.
    if typed.contains(char::is_control) {
        return Err(format!(
            "error: the schema's path {typed:?} must not hold a control character"
        )
        .into());
    }
    let source =
        Source::read(&in_manifest_dir(typed), typed).map_err(|error| format!("error: {error}"))?;
    let checked = check(&source);
    print!("{}", watch(checked.files()));
    let reports: Vec<String> = checked.for_build().map(Diagnostic::render).collect();
    let schema = checked.schema().ok_or_else(|| reports.join("\n\n"))?;
    for line in reports.iter().flat_map(|report| report.lines()) {
        println!("cargo::warning={line}");
    }

    let folder = std::env::var_os("OUT_DIR")
        .ok_or("error: cache_schema::build must be called from build.rs")?;
    // `include_schema!` picks the visibility, so both are written.
    for visibility in [Visibility::Public, Visibility::Crate] {
        let variable = variable(typed, visibility);
        let file = PathBuf::from(&folder).join(format!("{}.rs", variable.to_lowercase()));
        let code = generate(schema, &source, visibility)?;
        std::fs::write(&file, code)
            .map_err(|error| format!("error: cannot write {}: {error}", file.display()))?;
        println!("cargo::rustc-env={variable}={}", file.display());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_front_ends_watch_every_file_that_was_loaded() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("parts")).unwrap();
        let files: [(_, &[u8]); 4] = [
            (
                "cache.toml",
                b"include = ['parts/a.toml', 'absent', 'latin']",
            ),
            ("parts/a.toml", b"include = ['../not_toml']"),
            ("latin", b"\xE9"),
            ("not_toml", b"["),
        ];
        for (name, bytes) in files {
            std::fs::write(folder.path().join(name), bytes).unwrap();
        }
        let source = Source::read(&folder.path().join("cache.toml"), "db/cache.toml").unwrap();
        let checked = check(&source);

        let code = crate::expand::watch(checked.files()).unwrap().to_string();
        assert_eq!(code.matches("include_bytes").count(), files.len(), "{code}");
        for (name, _) in files {
            let path = format!("{:?}", folder.path().join(name));
            assert!(code.contains(&path), "{code}");
        }
        let lines = files.map(|(name, _)| format!("cargo::rerun-if-changed=db/{name}\n"));
        assert_eq!(watch(checked.files()), lines.concat());
    }
}
