//! `cargo xtask features`: what `--all-features` on the whole workspace would hide.

use std::process::Stdio;

use serde_json::Value;

use crate::{Result, Task, shell};

pub const TASK: Task = Task {
    name: "features",
    arguments: "",
    about: "Lints each released crate with no feature, and with each feature alone.",
    run,
};

fn run(arguments: &[String]) -> Result {
    TASK.takes_none(arguments)?;
    let mut failed = Vec::new();
    for (package, feature) in selections()? {
        let features = match &*feature {
            "" => String::new(),
            feature => format!("{package}/{feature}"),
        };
        let selection = format!("--package={package} --no-default-features --features={features}");
        eprintln!("cargo clippy {selection}");
        let mut clippy = shell::cargo();
        // Each selection would fill an incremental cache of its own.
        clippy.env("CARGO_INCREMENTAL", "0");
        clippy.args(["clippy", "--quiet", "--locked"]);
        clippy.args(selection.split(' '));
        // This changes only what macros are built with, which then need no second compilation.
        clippy.arg("--package=cache-shared-features");
        if let Err(error) = shell::run(clippy.args(["--", "-D", "warnings"])) {
            failed.push(format!("{selection}: {error}"));
        }
    }
    match failed.is_empty() {
        true => Ok(()),
        false => Err(failed.join("\nerror: ").into()),
    }
}

/// Each released package with "", and with each of its features.
fn selections() -> Result<Vec<(String, String)>> {
    let output = shell::cargo()
        .args(["metadata", "--no-deps", "--format-version=1"])
        .stderr(Stdio::inherit())
        .output()?;
    if !output.status.success() {
        return Err(format!("`cargo metadata` failed ({})", output.status).into());
    }
    let metadata: Value = serde_json::from_slice(&output.stdout)?;
    let mut selections = Vec::new();
    for package in metadata["packages"].as_array().into_iter().flatten() {
        // The rule of docs/contributing.md.
        if !package["publish"].is_null() || package["description"].is_null() {
            continue;
        }
        let name = package["name"].as_str().ok_or("a package has no name")?;
        let features = package["features"].as_object().into_iter().flatten();
        let features = features.map(|(feature, _)| feature.as_str());
        for feature in std::iter::once("").chain(features.filter(|name| *name != "default")) {
            selections.push((name.to_owned(), feature.to_owned()));
        }
    }
    match selections.is_empty() {
        true => Err("`cargo metadata` lists no released crate".into()),
        false => Ok(selections),
    }
}
