//! Keeps what has been released from being edited, and makes the programs grow with the product.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use cache_harness::locate::files_in;
use serde_json::Value;

use crate::support::Shell;

fn here() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The files in the folders that are named for a release, and the outbox's fixtures.
fn frozen_files() -> Vec<PathBuf> {
    let is_released = |file: &PathBuf| {
        let path = file.strip_prefix(here()).unwrap();
        path.to_string_lossy().starts_with('v')
    };
    let programs = files_in(here()).into_iter().filter(is_released);
    let outbox = files_in(&here().with_file_name("outbox").join("fixtures"));
    programs.chain(outbox).collect()
}

fn text_of(extension: &str) -> String {
    let files = frozen_files().into_iter();
    let files = files.filter(|file| file.extension().is_some_and(|own| own == extension));
    files
        .map(|file| fs::read_to_string(file).unwrap())
        .collect()
}

#[test]
fn no_frozen_file_is_edited_or_removed() {
    let line = |file: PathBuf| {
        let hash = xxhash_rust::xxh3::xxh3_64(&fs::read(&file).unwrap());
        let path = file.strip_prefix(here().parent().unwrap()).unwrap();
        format!("{hash:016x} {}", path.display())
    };
    let found = BTreeSet::from_iter(frozen_files().into_iter().map(line));
    let listed = BTreeSet::from_iter(include_str!("../../frozen.txt").lines().map(str::to_owned));
    let lost = Vec::from_iter(listed.difference(&found));
    assert!(lost.is_empty(), "put these back as they were: {lost:#?}");
    let new = Vec::from_iter(found.difference(&listed).cloned());
    assert!(new.is_empty(), "add to frozen.txt:\n{}", new.join("\n"));
}

fn words(text: &str) -> BTreeSet<&str> {
    let is_part = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    text.split(|c| !is_part(c)).collect()
}

#[test]
fn each_field_of_the_schema_language_is_in_a_frozen_schema() {
    fn fields(node: &Value) -> Vec<String> {
        let own = node["properties"]
            .as_object()
            .into_iter()
            .flat_map(|all| all.keys().cloned());
        let children = node.as_object().into_iter().flat_map(|all| all.values());
        let children = children.chain(node.as_array().into_iter().flatten());
        own.chain(children.flat_map(fields)).collect()
    }
    let language = Shell::with("", &[]).exits(0, "json-schema");
    let mut fields = fields(&serde_json::from_str(&language).unwrap());
    assert!(fields.contains(&"ttl_only".to_owned()), "{fields:?}");
    let schemas = text_of("toml");
    fields.retain(|field| !words(&schemas).contains(field.as_str()));
    assert!(fields.is_empty(), "{fields:?}");
}

#[test]
fn each_command_and_flag_is_in_a_frozen_program() {
    let (shell, programs) = (Shell::with("", &[]), text_of("rs"));
    let (mut commands, mut flags) = (vec![String::new()], 0);
    while let Some(command) = commands.pop() {
        let help = shell.exits(0, &format!("{command}--help"));
        let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
        let listed = listed.map_while(|line| line.split_whitespace().next());
        commands.extend(
            listed
                .filter(|name| *name != "help")
                .map(|name| format!("{command}{name} ")),
        );

        // Each call is a string that starts with its command.
        let start = format!("\"{}", command.trim_end());
        let calls: String = programs
            .lines()
            .filter(|line| line.contains(&start))
            .collect();
        assert!(!calls.is_empty(), "{command}");
        let options = help
            .lines()
            .filter(|line| line.trim_start().starts_with('-'));
        let options =
            options.filter_map(|line| line.split(' ').find(|word| word.starts_with("--")));
        for flag in options {
            let shared = ["--help", "--schema", "--redis", "--namespace", "--database"];
            let text = if shared.contains(&flag) {
                &programs
            } else {
                &calls
            };
            assert!(words(text).contains(flag), "{command}{flag}");
            flags += 1;
        }
    }
    assert!(flags > 50, "{flags}");
}
