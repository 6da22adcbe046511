//! Schemas and crates that are legal but awkward. `crates/awkward` has them, with their own tests.

use std::env;
use std::path::PathBuf;
use std::process::Command;

use crate::project::{FrontEnd, Member, Project, files_in, fixture, read, shared_features, target};
use crate::run::Run;

const SMALL: &str = r#"scopes.global = []
tiers.slow = "1h"
[keys.greeting]
doc = """
Grüße.
日本語 🎉"""
scope = "global"
tier = "slow"
type = "String"
ttl_only = "It never changes."
"#;

/// The crate for each front end and edition, with `cache-runtime` renamed.
fn project(stem: &str) -> (Project, Vec<Member>) {
    let project = Project::new(stem);
    let mut members = Vec::new();
    for front_end in FrontEnd::BOTH {
        for edition in ["2021", "2024"] {
            let stem = format!("{stem}_{edition}");
            let mut member = project.custom_member(&stem, front_end, edition, "renamed");
            member.copy("crates/awkward");
            write_odd_files(&member);
            members.push(member);
        }
    }
    (project, members)
}

/// Those that an editor or git might put right, were they checked in.
fn write_odd_files(member: &Member) {
    let utf16 = |bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
        let marked = format!("\u{feff}{SMALL}");
        marked.encode_utf16().flat_map(bytes).collect()
    };
    member.file("empty.toml", "# It declares nothing, on purpose.\n");
    member.file("bom.toml", format!("\u{feff}{SMALL}"));
    member.file("crlf.toml", SMALL.replace('\n', "\r\n"));
    member.file("utf16le.toml", utf16(u16::to_le_bytes));
    member.file("utf16be.toml", utf16(u16::to_be_bytes));
    member.file("a folder/{my} caché=1.toml", SMALL);
    member.file("../../above.toml", SMALL);
}

#[test]
fn they_compile_and_work() {
    let (project, members) = project("working");
    let sources = files_in(&fixture("crates/awkward")).into_iter().map(read);
    let tests: usize = sources.map(|code| code.matches("test]").count()).sum();
    let run = project.cargo(&["test", "--no-fail-fast"]);
    run.passes_tests(tests * members.len());
    assert!(!run.stderr.contains("warning"), "{}", run.stderr);
}

#[test]
#[ignore = "it needs Rust 1.88, whose folder of programs is CACHEGRAPH_OLDEST_RUST"]
fn they_work_on_the_oldest_rust() {
    let programs = PathBuf::from(env::var_os("CACHEGRAPH_OLDEST_RUST").unwrap());
    let (project, members) = project("oldest");
    for member in &members {
        let manifest = read(member.root.join("Cargo.toml")).replace(&shared_features(true), "");
        let all = r#""testing", "json", "opentelemetry", "sql", "tls"]"#;
        member.file("Cargo.toml", manifest.replace(r#""testing"]"#, all));
    }
    let path = format!("{}:{}", programs.display(), env::var("PATH").unwrap());
    let mut cargo = Command::new(programs.join("cargo"));
    cargo.current_dir(&project.root).env("PATH", path);
    cargo.env("CARGO_TARGET_DIR", target().join("oldest-rust"));
    let version = Run::of(Command::new(programs.join("rustc")).arg("-V"));
    assert!(version.passes().stdout.starts_with("rustc 1.88."));
    let sources = files_in(&fixture("crates/awkward")).into_iter().map(read);
    let tests: usize = sources.map(|code| code.matches("test]").count()).sum();
    Run::of(cargo.env("RUSTC", programs.join("rustc")).arg("test"))
        .passes_tests(tests * members.len());
}

#[test]
fn pedantic_clippy_finds_nothing() {
    let (project, _) = project("linted");
    let lints = ["-D", "warnings", "-D", "clippy::pedantic"];
    let arguments = [&["clippy", "--keep-going", "--"], &lints[..]].concat();
    project.cargo(&arguments).passes();
}

#[test]
fn rustdoc_is_clean_and_shows_each_keys_ttl_and_events() {
    let (project, members) = project("documented");
    project
        .cargo(&["doc", "--no-deps", "--keep-going"])
        .passes();
    for member in members {
        let pages = target().join("doc").join(&member.name);
        let shows = |page: &str, texts: &[&str]| {
            let html = read(pages.join(page));
            for text in texts {
                assert!(html.contains(text), "{page} lacks {text}:\n{html}");
            }
            assert!(!html.contains("KeyValue"), "{page} shows a private alias");
        };
        let derived = ["at most 2h 30m", "Invalidated by <code>note.edited</code>"];
        shows("text/keys/struct.Summary.html", &derived);
        shows("text/struct.Cache.html", &derived);
        shows("text/trait.SummaryProvider.html", &["Loads the key"]);
        shows("text/events/struct.NoteEdited.html", &["<code>note</code>"]);
        shows(
            "text/keys/struct.Motto.html",
            &[
                "at most 30d",
                "No event reaches it: */ [a] &lt;b&gt; {c} `d`",
            ],
        );
        shows("files/utf16be/keys/struct.Greeting.html", &["日本語 🎉"]);
    }
}
