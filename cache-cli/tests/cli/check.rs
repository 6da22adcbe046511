//! `cachegraph check`.

use cache_schema::plumbing::{Source, check};
use serde_json::json;

use crate::support::{BOOKINGS, Folder, ORPHAN, Run, SAAS, assert_has};

const UNUSED_TIER: &str = "tiers.slow = '1h'\n";

#[test]
fn the_example_schemas_pass() {
    for (schema, counts) in [(SAAS, "18 keys, 14 events"), (BOOKINGS, "8 keys, 8 events")] {
        let folder = Folder::with(schema);
        let run = folder.run(&["check", "--deny-warnings"]).exits(0);
        assert_eq!(
            run.stdout,
            format!("cache.toml: {counts}, 0 errors, 0 warnings\n")
        );
        assert_eq!(run.stderr, "");
        assert_eq!(folder.run(&["check", "--json"]).exits(0).stdout, "[]\n");
    }
}

#[test]
fn it_says_what_the_build_says_and_adds_colour_only_where_wanted() {
    let folder = Folder::with(ORPHAN);
    let source = Source::new("cache.toml", ORPHAN);
    let checked = check(&source);
    let run = folder.run(&["check"]).exits(1);
    assert_eq!(run.stderr, checked.diagnostics()[0].render() + "\n\n");
    assert_eq!(run.stdout, "cache.toml: 1 error, 0 warnings\n");

    let run = Run::of(folder.command(&["check"]).env("CLICOLOR_FORCE", "1")).exits(1);
    assert_has(&run.stderr, "\x1b[");
}

#[test]
fn json_is_one_array_with_names_as_typed() {
    let run = Folder::with(format!("ids.spare = 'int'\n{ORPHAN}"))
        .run(&["check", "--json"])
        .exits(1);
    let found = run.json();
    assert_eq!(
        (&found[0]["severity"], &found[0]["code"]),
        (&json!("warning"), &json!("unused"))
    );
    assert_eq!(
        found.as_array().unwrap()[1..],
        [json!({
            "code": "orphan-key",
            "severity": "error",
            "subject": "topPlans",
            "message": "no event invalidates key `topPlans`",
            "file": "cache.toml",
            "line": 5,
            "column": 7,
            "labels": [],
        })]
    );
    assert_eq!(run.stderr, "");
}

#[test]
fn json_and_annotations_name_the_file_of_each_label() {
    let folder = Folder::empty();
    folder.write("db/a.toml", "[tiers.t]\nttl = '1s'\nlocal_ttl = '2s'");
    let check = |format| {
        folder
            .run(&["check", "--schema", "db/a.toml", format])
            .exits(1)
    };
    let found = &check("--json").json()[0];
    assert_eq!(found["file"], "db/a.toml");
    assert_eq!(
        found["labels"],
        json!([{ "file": "db/a.toml", "line": 2, "column": 7, "message": "`ttl` is set here" }])
    );
    assert_has(
        &check("--github").stdout,
        "%0Anote: db/a.toml:2:7: `ttl` is set here%0Ahelp: ",
    );
}

#[test]
fn a_warning_fails_only_when_denied() {
    let folder = Folder::with(UNUSED_TIER);
    assert_has(&folder.run(&["check"]).exits(0).stderr, "warning[unused]");
    assert_has(
        &folder.run(&["check", "--deny-warnings"]).exits(1).stderr,
        "warning[unused]",
    );
}

#[test]
fn an_update_that_only_a_tag_covers_is_a_warning_until_the_schema_says_why() {
    let stated = include_str!("../../../tests/compat/v0_1/tags_suffice.toml");
    assert_eq!(Folder::with(stated).run(&["check"]).exits(0).stderr, "");
    let unstated = stated.replace(
        r#", tags_suffice = "An item keeps its organisation and its date.""#,
        "",
    );
    let run = Folder::with(unstated).run(&["check"]).exits(0);
    assert_has(&run.stderr, "warning[tag-only-update]");
}

#[test]
fn a_closed_pipe_does_not_hide_a_failure() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let run = Run::of(
        Folder::with(ORPHAN)
            .command(&["check", "--json"])
            .stdout(writer),
    )
    .exits(1);
    assert_eq!(run.stderr, "");
}

#[test]
fn an_annotation_is_one_escaped_line_with_a_path_from_the_repository_root() {
    let folder = Folder::empty();
    folder.write("a,b:100%/cache.toml", "namespace = \"5%\\n::error::no\"");
    let mut command = folder.command(&["check", "--github"]);
    command
        .current_dir(folder.path().join("a,b:100%"))
        .env("GITHUB_WORKSPACE", folder.path());
    assert_eq!(
        Run::of(&mut command).exits(1).stdout,
        "::error file=a%2Cb%3A100%25/cache.toml,line=1,col=13,title=invalid-value::\
         `5%25\\n::error::no` cannot be a namespace\
         %0Ahelp: use 1 to 128 of the ASCII letters, digits, `_`, `-`, `.` and `:`\n"
    );
    let run = Folder::with(UNUSED_TIER)
        .run(&["check", "--github"])
        .exits(0);
    assert_has(
        &run.stdout,
        "::warning file=cache.toml,line=1,col=7,title=unused::",
    );
}

#[test]
fn a_file_saved_on_windows_gives_the_same_graph_and_places() {
    for (schema, call) in [
        (SAAS, &["graph", "--format", "json"][..]),
        (ORPHAN, &["check", "--json"]),
    ] {
        let clean = Folder::with(schema).run(call);
        assert_has(&clean.stdout, "{");
        let windows = format!("\u{FEFF}{}", schema.replace('\n', "\r\n"));
        let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [windows.into_bytes(), utf16] {
            let run = Folder::with(bytes).run(call);
            assert_eq!((run.status, &run.stdout), (clean.status, &clean.stdout));
        }
    }
}
