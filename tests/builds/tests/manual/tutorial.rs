//! The tutorial's programs, as processes that must print what the page shows.

use std::path::Path;
use std::process::{Command, Output};

use cache_harness::{Links, Proxy, Redis};

use crate::page::{Block, pages};

/// Set in a copy of this test binary that is to be the program.
const AS_PROGRAM: &str = "MANUAL_AS_PROGRAM";
/// Sets the program's output apart from the test runner's.
const MARK: &str = "\u{1}";

/// The test of the `main` in the block at `line`: it plays the next `console` block.
pub fn program(line: usize, main: fn()) {
    if std::env::var_os(AS_PROGRAM).is_some() {
        print!("{MARK}");
        main();
        return print!("{MARK}");
    }
    let folder = tempfile::tempdir().unwrap();
    let (mut redis, mut played) = (None, String::new());
    let shown = block_after(line, "console").text;
    for command in shown.lines().filter_map(|line| line.strip_prefix("$ ")) {
        played += &format!("$ {command}\n");
        if command.starts_with("export REDIS_URL=") {
            redis = Some(Redis::start());
        } else if command == "cargo run" {
            let output = run(line, folder.path(), redis.as_ref().map(Redis::url));
            assert!(output.status.success(), "{output:?}");
            played += &printed(&output);
        } else {
            let mut shell = Command::new("sh");
            let status = shell.args(["-c", command]).current_dir(&folder).status();
            assert!(status.unwrap().success(), "{command}");
        }
    }
    assert!(played.contains("$ cargo run\n"), "{shown}");
    assert_eq!(played, shown);
}

#[test]
fn without_its_redis_the_last_program_reads_and_then_reports_its_emit() {
    let mut blocks = blocks().into_iter();
    let last = blocks.rfind(|block| block.text.contains("fn main("));
    let (folder, redis) = (tempfile::tempdir().unwrap(), Redis::start());
    let proxy = Proxy::start(&redis);
    proxy.refuse(Links::All);

    let output = run(last.unwrap().line, folder.path(), Some(proxy.url()));
    let load = "loading the members of org 7";
    let expected = format!("{load}\nfree seats: 5\n{load}\nfree seats: 4\n");
    assert!(printed(&output).starts_with(&expected), "{output:?}");
    let error = String::from_utf8_lossy(&output.stderr);
    assert!(error.contains("Undelivered"), "{output:?}");
}

fn blocks() -> Vec<Block> {
    let page = pages().into_iter().find(|page| page.name() == "tutorial");
    page.unwrap().blocks()
}

fn block_after(line: usize, label: &str) -> Block {
    let mut blocks = blocks().into_iter();
    let found = blocks.find(|block| block.line > line && block.label == label);
    found.unwrap_or_else(|| panic!("no {label} block follows line {line}"))
}

fn run(line: usize, folder: &Path, redis: Option<String>) -> Output {
    let test = format!("pages::tutorial::runs_main_{line}");
    Command::new(std::env::current_exe().unwrap())
        .args(["--exact", &test, "--nocapture"])
        .current_dir(folder)
        .env(AS_PROGRAM, "1")
        .env_remove("REDIS_URL")
        .envs(redis.map(|url| ("REDIS_URL", url)))
        .output()
        .unwrap()
}

fn printed(output: &Output) -> String {
    let all = String::from_utf8_lossy(&output.stdout);
    all.split(MARK).nth(1).expect("it did not start").to_owned()
}
