//! The README as a new user follows it. `tests/manual` compiles the rest of the manual.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::project::{
    Project, SERDE_AND_TOKIO, cargo, checkout, emptied, files_in, quoted, read, scratch,
    shared_features, write,
};
use crate::run::{Run, flush_left};

/// The fenced blocks of a page that are marked with just this language, but for manifests.
fn blocks(page: &str, language: &str) -> Vec<String> {
    let text = read(checkout().join(page));
    let (mut lines, mut blocks) = (text.lines(), Vec::new());
    while let Some(marked) = lines.find_map(|line| line.trim_start().strip_prefix("```")) {
        let body = lines.by_ref().take_while(|line| line.trim() != "```");
        let body: String = body.flat_map(|line| [line, "\n"]).collect();
        if marked == language && !body.starts_with("[dependencies]") {
            blocks.push(body);
        }
    }
    assert!(!blocks.is_empty(), "{page} has no {language} block");
    blocks
}

#[test]
fn a_crate_outside_the_checkout_runs_the_readme_and_prints_its_orphan_error() {
    let [schemas, code, errors] =
        ["toml", "rust", "text"].map(|language| blocks("README.md", language));
    let folder = tempfile::tempdir().unwrap();
    let project = Project::at(folder.path().to_owned());
    let url = quoted(Path::new(&format!("file://{}", repository().display())));
    project.manifest(&format!(
        r#"package = {{ name = "outside", edition = "2024" }}
[workspace]
[dependencies]
cache-outbox = {{ git = {url} }}
cache-runtime = {{ git = {url}, features = ["sql"] }}
sqlx = {{ version = "0.9", default-features = false }}{SERDE_AND_TOKIO}{}"#,
        shared_features(false)
    ));
    write(&project.root.join("cache.toml"), &schemas[0]);
    write(&project.root.join("src/main.rs"), &code[0]);

    // Offline, Cargo refuses even a local clone. The lock file has settled everything else.
    let run = Run::of(&mut cargo(&project.root, &["run"]));
    assert!(!run.passes().stderr.contains("warning"), "{}", run.stderr);
    let (old, new) = (r#"["old name"]"#, r#"["new name"]"#);
    let printed = [old, old, new, "the plan of org 7"];
    assert_eq!(Vec::from_iter(run.stdout.lines()), printed);

    // The program above was all of the page's schema and code.
    assert_eq!((schemas.len(), code.len()), (1, 1));
    let (schema, error) = (&schemas[0], &errors[0]);
    let (orphaned, _event) = schema.split_once("[events.").unwrap();
    write(&project.root.join("cache.toml"), orphaned);
    let run = project.cargo(&["build"]);
    let printed = flush_left(&run.fails().stderr);
    assert!(error.contains("orphan-key"), "{error}");
    assert!(printed.contains(&flush_left(error)), "{}", run.stderr);
}

/// A git repository of the working tree. Equal files give an equal commit, which Cargo has built.
fn repository() -> PathBuf {
    let root = emptied(scratch().join("repository"));
    for file in files_in(checkout()) {
        let copy = root.join(file.strip_prefix(checkout()).unwrap());
        write(&copy, std::fs::read(file).unwrap());
    }
    let commit = ["commit", "--message", "The working tree"];
    for arguments in [&["init"][..], &["add", "--all"], &commit] {
        let mut git = Command::new("git");
        // Nothing of the user's settings, nor of the repository whose hook may be running this.
        git.env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        git.env("GIT_CONFIG_NOSYSTEM", "1");
        for role in ["AUTHOR", "COMMITTER"] {
            git.env(format!("GIT_{role}_NAME"), "tests")
                .env(format!("GIT_{role}_EMAIL"), "tests@example.invalid")
                .env(format!("GIT_{role}_DATE"), "2020-01-01T00:00:00Z");
        }
        Run::of(git.current_dir(&root).args(arguments)).passes();
    }
    root
}
