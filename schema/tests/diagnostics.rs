//! Each `diagnostics/NAME.toml` must print `diagnostics/NAME.txt`. `BLESS=1` rewrites those.

mod common;

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use cache_schema::plumbing::{Code, Severity, Source, check};
use common::{fixture, rendered};

fn cases() -> impl Iterator<Item = (PathBuf, Source)> {
    let paths = fs::read_dir(fixture("diagnostics"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .filter(|path| {
            path.extension()
                .is_some_and(|extension| extension == "toml")
        })
        .map(|path| {
            let source = Source::read(&path, "cache.toml").unwrap();
            (path, source)
        })
}

#[test]
fn each_bad_schema_prints_what_is_expected() {
    for (path, source) in cases() {
        let (printed, expected) = (rendered(&source), path.with_extension("txt"));
        if std::env::var_os("BLESS").is_some() {
            fs::write(&expected, &printed).unwrap();
        }
        let expected = fs::read_to_string(expected).unwrap().replace("\r\n", "\n");
        assert!(
            printed == expected,
            "{} printed:\n{printed}\nexpected:\n{expected}",
            path.display()
        );
    }
}

#[test]
fn each_case_gives_only_the_code_it_is_named_for() {
    let mut seen = BTreeSet::new();
    for (path, source) in cases().filter(|(path, _)| !path.ends_with("three_mistakes.toml")) {
        let name = path
            .file_stem()
            .unwrap()
            .to_str()
            .unwrap()
            .replace('_', "-");
        let checked = check(&source);
        assert!(!checked.diagnostics().is_empty(), "{name} passes");
        for found in checked.diagnostics() {
            assert!(
                name.starts_with(&found.code().to_string()),
                "{name}: {}",
                found.render()
            );
            seen.insert(found.code());
        }
    }
    assert_eq!(seen.len(), 17, "a code has no case: {seen:?}");
}

#[test]
fn a_diagnostic_names_its_subject_and_place() {
    let text = "scopes.all = []\ntiers.t = '1h'\nkeys = { a = { doc = 'é', scope = 'all', tier = 't', type = 'u8', ttl_only = 'x' }, roleMap = { scope = 'all', tier = 't', type = 'u8' } }";
    let source = Source::new("cache.toml", text);
    let checked = check(&source);
    let [found] = checked.diagnostics() else {
        panic!("{}", rendered(&source))
    };
    assert_eq!(
        (found.code(), found.severity()),
        (Code::OrphanKey, Severity::Error)
    );
    assert_eq!(
        (found.subject(), found.line(), found.column()),
        ("roleMap", 3, 85)
    );
    assert!(found.render().contains("--> cache.toml:3:85\n"));
    assert!(found.render_in_color().contains("\x1b["));
}

#[test]
fn only_graph_errors_leave_a_draft() {
    let outcome = |case: &str| {
        let checked =
            check(&Source::read(&fixture(&format!("diagnostics/{case}.toml")), case).unwrap());
        (checked.schema().is_some(), checked.draft().is_some())
    };
    assert_eq!(outcome("unused"), (true, true));
    for case in [
        "orphan_key",
        "unwatched_table",
        "empty_event",
        "missing_id_on_edge",
    ] {
        assert_eq!(outcome(case), (false, true), "{case}");
    }
    for case in ["cycle", "unknown_name_of_key", "syntax", "three_mistakes"] {
        assert_eq!(outcome(case), (false, false), "{case}");
    }
}
