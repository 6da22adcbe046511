//! The commands on a schema in several files.

use std::io::Write;

use serde_json::json;

use crate::support::{Folder, Run, SAAS, assert_has};

/// The saas schema with its events in a file of their own, in the folder `root`.
fn split(folder: &Folder, root: &str, schema: &str) {
    let (main, events) = schema.split_at(schema.find("[events.").unwrap());
    let main = format!("include = ['parts/events.toml']\n{main}");
    folder.write(&format!("{root}/cache.toml"), main);
    folder.write(&format!("{root}/parts/events.toml"), events);
}

#[test]
fn check_names_the_file_of_each_place_from_the_working_folder() {
    let folder = Folder::with("include = ['parts/a.toml']\ntiers.slow = '1h'");
    folder.write("parts/a.toml", "\n\ntiers.slow = '2h'");
    let mut command = folder.command(&["check", "--json"]);
    let run = Run::of(command.current_dir(folder.path().join("parts")));
    let found = run.exits(1).json();
    let place = |at: &serde_json::Value| json!([at["file"], at["line"]]);
    assert_eq!(place(&found[0]), json!(["../parts/a.toml", 3]));
    assert_eq!(place(&found[0]["labels"][0]), json!(["../cache.toml", 2]));
}

#[test]
fn explain_names_an_included_file() {
    let folder = Folder::with("include = ['keys.toml']\nevents.e.invalidates = ['k']");
    let key = "keys.k = { scope = 's', tier = 't', type = 'u8' }";
    folder.write("keys.toml", format!("scopes.s = []\ntiers.t = '1h'\n{key}"));
    let explain = |name| folder.run(&["explain", name]).exits(0).stdout;
    assert_has(&explain("k"), "key k (keys.toml, line 3)\n");
    assert_has(&explain("e"), "event e (line 2)\n");
}

#[test]
fn diff_sees_a_change_to_an_included_file_and_none_in_a_split() {
    let folder = Folder::with(SAAS);
    split(&folder, "old", SAAS);
    let run = folder
        .run(&["diff", "cache.toml", "old/cache.toml"])
        .exits(0);
    assert_eq!(run.stdout + &run.stderr, "No differences.\n");

    let edited = SAAS.replacen(r#"["members", "memberships"]"#, r#"["memberships"]"#, 1);
    split(&folder, "new", &edited);
    let run = folder
        .run(&["diff", "old/cache.toml", "new/cache.toml"])
        .exits(0);
    assert_has(&run.stdout, "Edges\n- member.added -> members\n");
    assert_eq!(run.stderr, "");
}

#[test]
fn diff_says_when_the_old_schema_has_no_files_of_its_own() {
    let folder = Folder::empty();
    split(&folder, ".", SAAS);
    folder.write("old.toml", folder.read("cache.toml"));
    let run = folder.run(&["diff", "old.toml", "cache.toml"]).exits(0);
    assert_has(&run.stderr, "both schemas read parts/events.toml");

    let (reader, mut writer) = std::io::pipe().unwrap();
    writer
        .write_all(b"include = ['parts/events.toml']")
        .unwrap();
    drop(writer);
    let mut command = folder.command(&["diff", "/dev/stdin", "cache.toml"]);
    let run = Run::of(command.stdin(reader)).exits(1);
    assert_has(&run.stderr, "a pipe has no folder");
}
