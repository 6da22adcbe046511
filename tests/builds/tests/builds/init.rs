//! A new crate, set up by doing only what `cachegraph init` prints.

use std::process::Command;

use crate::project::{Project, cargo, read, shared_features, write};
use crate::run::Run;

/// The indented text under a numbered step.
fn step(printed: &str, heading: &str) -> String {
    let (_, rest) = printed.split_once(heading).expect(heading);
    let lines = rest
        .lines()
        .take_while(|line| line.is_empty() || line.starts_with("    "));
    lines
        .flat_map(|line| [line.get(4..).unwrap_or(""), "\n"])
        .collect()
}

#[test]
fn following_what_init_prints_gives_a_working_cache() {
    let folder = tempfile::tempdir().unwrap();
    let new = ["init", "--name", "from_init", "--vcs", "none"];
    Run::of(&mut cargo(folder.path(), &new)).passes();
    let project = Project::at(folder.path().to_owned());
    let mut init = Command::new(cache_locate::cachegraph());
    let init = Run::of(init.arg("init").current_dir(&project.root));
    let printed = &init.passes().stdout;

    let dependencies = step(printed, "Add to [dependencies] in Cargo.toml:");
    project.manifest(
        &(read(project.root.join("Cargo.toml")) + &dependencies + &shared_features(true)),
    );
    write(
        &project.root.join("src/main.rs"),
        step(printed, "Put this in src/main.rs:"),
    );
    assert_eq!(step(printed, "Run it:").trim(), "cargo run");

    // The starter uses none of these. With them it shares the other tests' compiled dependencies.
    let shared = "--features=cache-runtime/chrono,cache-runtime/time,cache-runtime/testing";
    let run = project.cargo(&["run", shared]);
    assert!(!run.passes().stderr.contains("warning"), "{}", run.stderr);
    assert_eq!(
        run.stdout,
        r#"loading the members of org 7
cached: Some(Member { user: UserId(1), role: "owner" })
loading the members of org 7
"#
    );
}
