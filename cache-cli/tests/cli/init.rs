//! `cachegraph init`. The build tests compile and run what it prints.

use crate::support::{Folder, assert_has};

#[test]
fn the_starter_passes_and_names_the_json_schema_beside_it() {
    let folder = Folder::empty();
    assert_has(&folder.run(&["init"]).exits(0).stdout, "`cargo init`");
    assert!(
        folder
            .read("cache.toml")
            .starts_with("#:schema ./cache.schema.json\n")
    );
    assert_eq!(
        folder.read("cache.schema.json"),
        folder.run(&["json-schema"]).exits(0).stdout
    );
    assert_eq!(
        folder.run(&["check", "--deny-warnings"]).exits(0).stderr,
        ""
    );
}

#[test]
fn it_overwrites_nothing() {
    let folder = Folder::with("mine");
    assert_has(
        &folder.run(&["init"]).exits(1).stderr,
        "cache.toml already exists",
    );
    assert_eq!(folder.read("cache.toml"), "mine");
    assert!(!folder.path().join("cache.schema.json").exists());

    let folder = Folder::empty();
    folder.write("cache.schema.json", "mine");
    assert_has(
        &folder.run(&["init"]).exits(0).stdout,
        "Kept cache.schema.json",
    );
    assert_eq!(folder.read("cache.schema.json"), "mine");
}

#[test]
fn the_rust_names_the_schema_from_the_root_of_its_crate() {
    let folder = Folder::empty();
    folder.write("app/Cargo.toml", "");
    let run = folder
        .run(&["init", "--schema", "app/config/keys.toml"])
        .exits(0);
    assert_has(&run.stdout, r#"schema!("config/keys.toml")"#);
    assert_has(&folder.read("app/config/keys.toml"), "[keys.members]");
    assert_has(&folder.read("app/config/cache.schema.json"), "draft-04");
}
