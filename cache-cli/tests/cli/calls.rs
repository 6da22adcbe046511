//! What all commands share.

use crate::support::{Folder, ORPHAN, Run, SAAS, assert_has};

#[test]
fn a_wrong_call_exits_with_2() {
    let run = Folder::empty().run(&["--no-such-option"]).exits(2);
    assert_has(&run.stderr, "--no-such-option");
    assert_eq!(run.stdout, "");
}

#[test]
fn the_nearest_schema_is_found_from_a_folder_below() {
    let folder = Folder::with(SAAS);
    folder.write("src/deep/file", "");
    let mut command = folder.command(&["check"]);
    let run = Run::of(command.current_dir(folder.path().join("src/deep"))).exits(0);
    assert_has(&run.stdout, "../../cache.toml: 18 keys");
}

#[test]
fn a_missing_schema_is_a_failure_that_names_it() {
    let run = Folder::empty()
        .run(&["check", "--schema", "gone.toml"])
        .exits(1);
    assert_has(&run.stderr, "cannot read gone.toml");
}

#[test]
fn each_shell_gets_a_script_that_knows_the_commands_and_options() {
    let folder = Folder::empty();
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let script = folder.run(&["completions", shell]).exits(0).stdout;
        assert_has(&script, "json-schema");
        assert_has(&script, "deny-warnings");
    }
    assert_has(&folder.run(&["completions", "dos"]).exits(2).stderr, "bash");
}

#[test]
fn expand_prints_formatted_rust() {
    let folder = Folder::with(SAAS);
    let code = folder.run(&["expand"]).exits(0).stdout;
    syn::parse_file(&code).unwrap();
    assert_has(&code, "\npub mod events {\n");
    assert_has(&code, "\n    pub struct MemberAdded {\n");
    let code = folder.run(&["expand", "--pub-crate"]).exits(0).stdout;
    assert_has(&code, "\npub(crate) mod events {\n");
}

#[test]
fn expand_prints_no_code_for_a_schema_that_the_build_refuses() {
    let run = Folder::with(ORPHAN).run(&["expand"]).exits(1);
    assert_has(&run.stderr, "error[orphan-key]");
    assert_eq!(run.stdout, "");
}
