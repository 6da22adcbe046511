//! What `cargo package` makes, and an application that has nothing else of the checkout.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write as _;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::project::{
    Project, SERDE_AND_TOKIO, cargo, checkout, files_in, fixture, quoted, read, shared_features,
    target, write,
};
use crate::run::Run;

const VERSION: &str = env!("CARGO_PKG_VERSION");

const RELEASED: [&str; 8] = [
    "cache-admin",
    "cache-macros",
    "cache-outbox",
    "cache-runtime",
    "cache-schema",
    "cache-sql",
    "cache-view",
    "cachegraph",
];

const NEED_SQLX: [&str; 2] = ["cache-outbox", "cachegraph"];

/// The members that crates.io would accept, by name. It refuses one that has no description.
fn publishable() -> BTreeMap<String, Value> {
    let arguments = ["metadata", "--no-deps", "--format-version=1"];
    let run = Run::of(&mut cargo(checkout(), &arguments));
    let metadata: Value = serde_json::from_str(&run.passes().stdout).unwrap();
    let packages = metadata["packages"].as_array().unwrap().iter();
    packages
        .filter(|package| package["publish"].is_null() && !package["description"].is_null())
        .map(|package| (package["name"].as_str().unwrap().into(), package.clone()))
        .collect()
}

#[test]
fn only_the_released_crates_can_be_published_and_each_has_its_metadata() {
    let packages = publishable();
    assert_eq!(Vec::from_iter(packages.keys()), RELEASED);
    for (name, package) in &packages {
        assert_eq!(package["version"], VERSION, "{name}");
        assert_eq!(package["license"], "MIT OR Apache-2.0", "{name}");
        let rust = if NEED_SQLX.contains(&&**name) {
            "1.94"
        } else {
            "1.88"
        };
        assert_eq!(package["rust_version"], rust, "{name}");
        for field in ["readme", "keywords", "categories"] {
            let is_set = package[field].is_string() || package[field][0].is_string();
            assert!(is_set, "{name} has no {field}");
        }
    }
}

/// Clippy checks our own code against `rust-version`.
#[test]
fn no_dependency_needs_a_newer_compiler_than_its_user_states() {
    let output = |arguments: &str| {
        let run = Run::of(&mut cargo(
            checkout(),
            &Vec::from_iter(arguments.split(' ')),
        ));
        run.passes().stdout.clone()
    };
    let all = output("metadata --format-version=1 --all-features --filter-platform=host-tuple");
    let all: Value = serde_json::from_str(&all).unwrap();
    let minor = |it: &Value| {
        it["rust_version"]
            .as_str()?
            .split('.')
            .nth(1)?
            .parse::<u32>()
            .ok()
    };
    for (name, package) in publishable() {
        // Its feature `outbox` needs what that crate does.
        let features = if name == "cache-admin" {
            ""
        } else {
            " --all-features"
        };
        let tree = output(&format!(
            "tree --package={name} --edges=no-dev --prefix=none{features}"
        ));
        for used in all["packages"].as_array().unwrap() {
            let line = format!("{} v{}", used["name"], used["version"]).replace('"', "");
            let is_used = tree.lines().any(|it| it.starts_with(&line));
            assert!(
                !is_used || minor(used) <= minor(&package),
                "{name} uses {line}"
            );
        }
    }
}

#[test]
fn the_admin_page_links_no_parser() {
    let tree = "tree --package=cache-admin --edges=normal,no-proc-macro --prefix=none --locked";
    let run = Run::of(&mut cargo(checkout(), &Vec::from_iter(tree.split(' '))));
    let lines = run.passes().stdout.lines();
    let linked = BTreeSet::from_iter(lines.filter_map(|line| line.split(' ').next()));
    assert!(linked.contains("cache-view"), "{linked:?}");
    for parser in ["cache-schema", "toml", "syn", "sqlparser"] {
        assert!(!linked.contains(parser), "{parser}");
    }
}

#[test]
fn the_packages_are_whole_and_an_application_runs_on_them() {
    // With `--no-verify`, which saves compiling each member once more.
    let package = ["package", "--workspace", "--no-verify", "--allow-dirty"];
    Run::of(cargo(checkout(), &package).arg("--locked")).passes();

    let folder = tempfile::tempdir().unwrap();
    let project = Project::at(folder.path().to_owned());
    let mut patches = String::new();
    for (name, package) in publishable() {
        let unpacked = unpack(&name, &project.root);
        let manifest = Path::new(package["manifest_path"].as_str().unwrap());
        assert_is_whole(&unpacked, manifest.parent().unwrap());
        if name != "cachegraph" {
            writeln!(patches, "{name} = {{ path = {} }}", quoted(&unpacked)).unwrap();
        }
    }
    project.manifest(&format!(
        r#"package = {{ name = "packaged", edition = "2024" }}
[workspace]
[patch.crates-io]
{patches}
[build-dependencies]
cache-schema = "{VERSION}"
[dependencies]
axum = {{ version = "0.8", default-features = false }}
cache-admin = {{ version = "{VERSION}", features = ["outbox"] }}
cache-outbox = "{VERSION}"
cache-runtime = "{VERSION}"
sqlx = {{ version = "0.9", default-features = false }}
tower-service = "0.3"{SERDE_AND_TOKIO}{}"#,
        shared_features(true)
    ));
    let application = fixture("crates/packaged");
    for file in relative_files(&application) {
        write(&project.root.join(&file), read(application.join(file)));
    }

    let run = project.cargo(&["run"]);
    assert!(!run.passes().stderr.contains("warning"), "{}", run.stderr);
    assert_eq!(
        run.stdout,
        "by script: 7
loaded: 0
after a commit: 1
with no event: 1
DELETE /7: 200 OK, JSON
GET /outbox: 200 OK, JSON
GET /graph: 200 OK, HTML
GET /graph?part=graph: 200 OK, JSON
GET /script/graph?part=graph: 200 OK, JSON
after a purge: 2
"
    );
}

fn unpack(name: &str, into: &Path) -> PathBuf {
    let stem = format!("{name}-{VERSION}");
    let archive = target().join(format!("package/{stem}.crate"));
    // `-m` dates the files now. With the archive's fixed date, Cargo would keep an earlier build.
    let mut tar = Command::new("tar");
    Run::of(tar.arg("-xzmf").arg(archive).current_dir(into)).passes();
    into.join(stem)
}

/// Also covers what the application does not compile: other features, doc tests and the command.
fn assert_is_whole(unpacked: &Path, source: &Path) {
    let mut expected = relative_files(source);
    expected.retain(|file| !file.starts_with("tests"));
    expected.extend(["Cargo.lock", "Cargo.toml.orig"].map(PathBuf::from));
    let found = relative_files(unpacked);
    let odd = Vec::from_iter(expected.symmetric_difference(&found));
    assert!(odd.is_empty(), "{}: {odd:?}", source.display());
    for licence in ["LICENSE-APACHE", "LICENSE-MIT"] {
        assert_eq!(read(unpacked.join(licence)), read(checkout().join(licence)));
    }
}

fn relative_files(folder: &Path) -> BTreeSet<PathBuf> {
    let files = files_in(folder).into_iter();
    files
        .map(|file| file.strip_prefix(folder).unwrap().to_owned())
        .collect()
}
