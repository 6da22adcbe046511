//! `cachegraph check --sources`.

use crate::support::{Folder, assert_has};

/// A schema with these events. Each reaches its one key.
fn schema(events: &[&str]) -> String {
    let key =
        "scopes.all = []\ntiers.t = '1h'\nkeys.k = { scope = 'all', tier = 't', type = 'u8' }\n";
    let events = events
        .iter()
        .map(|name| format!("events.'{name}'.invalidates = ['k']\n"));
    key.to_owned() + &events.collect::<String>()
}

fn unraised(folder: &Folder) -> Vec<String> {
    let found = folder
        .run(&["check", "--json", "--sources", "."])
        .exits(0)
        .json();
    let found = found.as_array().unwrap().iter();
    let found = found.filter(|found| found["code"] == "unraised-event");
    found
        .map(|found| found["subject"].as_str().unwrap().to_owned())
        .collect()
}

/// Whether `member.added` counts as raised.
fn is_raised_by(files: &[(&str, &str)]) -> bool {
    let folder = Folder::with(schema(&["member.added"]));
    folder.write("src/main.rs", "fn main() {}");
    for (path, code) in files {
        syn::parse_file(code).unwrap();
        folder.write(path, code);
    }
    unraised(&folder).is_empty()
}

#[test]
fn building_the_event_counts() {
    for code in [
        "fn f() { cache.emit(events::MemberAdded { org }); }",
        "fn f() { cache.emit(MemberAdded); }",
        "fn f() { Event::MemberAdded(events::MemberAdded { org }); }",
        "use events::MemberAdded as Joined; fn f() { Joined { org }; }",
        "type A = events::MemberAdded; type B = A; fn f() { B { org }; }",
        "impl From<Row> for MemberAdded { fn from(row: Row) -> Self { Self { org } } }",
        "fn f() { vec![MemberAdded { org }; 2]; }",
        "fn f() { tokio::try_join!(a(), emit(MemberAdded { org })); }",
        "fn f() { select! { _ = emit(events::MemberAdded { org }) => {} } }",
        "fn f() { select! { _ = tick() => emit(MemberAdded { org }).await, } }",
        "macro_rules! m { ($org:expr) => { emit(events::MemberAdded { org: $org }) }; }",
        "fn f() { match x { _ if emit(MemberAdded) => {} } }",
        "#[cfg(not(test))] fn f() { MemberAdded; }",
        "#[cfg(any(test, unix))] fn f() { MemberAdded; }",
        "fn f() { #[cfg(test)] g(); MemberAdded; #[cfg(test)] let a = 1; }",
        "#[test] fn t() {} fn f() { MemberAdded; } #[cfg(test)] mod tests {}",
    ] {
        assert!(is_raised_by(&[("src/lib.rs", code)]), "{code}");
    }
}

#[test]
fn only_naming_the_event_or_building_it_in_a_test_does_not_count() {
    for code in [
        "use events::MemberAdded; use events::MemberAdded as Joined;",
        "/// MemberAdded { org }\nfn f() { /* MemberAdded */ log!(\"MemberAdded\"); }",
        "fn f(e: MemberAdded) -> Vec<MemberAdded> { let MemberAdded { org } = e; }",
        "fn f() { match e { Event::MemberAdded(MemberAdded { org }) | events::MemberAdded => {} } }",
        "fn f() { if let Event::MemberAdded(e) = e {} }",
        "fn f() { assert!(matches!(e, Some(MemberAdded { .. }))); }",
        "fn f() { select! { e = next() => match e { events::MemberAdded { org } => {} } } }",
        "fn f() { select! { Event::MemberAdded(e) = next() => {} } }",
        "macro_rules! m { ($e:expr) => { match $e { MemberAdded { org } => {} } }; }",
        "fn f() { Audit::MemberAdded { org }; MemberAddedTwice { org }; }",
        "#[test] fn f() { MemberAdded; }",
        "#[tokio::test(start_paused = true)] async fn f() { vec![MemberAdded]; }",
        "#[cfg(test)] mod tests { fn f() { MemberAdded; } }",
        "#[cfg(all(unix, test))] fn f() { MemberAdded; }",
        "impl Db { #[cfg(test)] fn f() { MemberAdded; } }",
        "fn f() { #[cfg(test)] emit(MemberAdded); }",
        "fn f() { #[cfg(test)] { emit(MemberAdded); } }",
        "#![cfg(test)] fn f() { MemberAdded; }",
    ] {
        assert!(!is_raised_by(&[("src/lib.rs", code)]), "{code}");
    }
}

#[test]
fn files_that_only_tests_compile_do_not_count() {
    let emit = "fn f() { MemberAdded; }";
    for path in [
        "tests/a.rs",
        "app/benches/a.rs",
        "target/a.rs",
        ".git/a.rs",
        "src/a.txt",
    ] {
        assert!(!is_raised_by(&[(path, emit)]), "{path}");
    }
    for (parent, item, path) in [
        ("src/lib.rs", "mod fakes;", "src/fakes.rs"),
        ("src/lib.rs", "mod fakes;", "src/fakes/deep/mod.rs"),
        ("src/db.rs", "mod fakes;", "src/db/fakes.rs"),
        (
            "src/db.rs",
            "#[path = \"db_test.rs\"] mod fakes;",
            "src/db_test.rs",
        ),
    ] {
        assert!(is_raised_by(&[(parent, item), (path, emit)]), "{path}");
        assert!(
            !is_raised_by(&[(parent, &format!("#[cfg(test)] {item}")), (path, emit)]),
            "{path}"
        );
    }
}

#[test]
fn a_table_raises_its_events_only_if_it_has_triggers() {
    let tables = "tables.a = { columns = {}, changes = 'triggered' }\ntables.b.changes = 'named'\n";
    let folder = Folder::with(schema(&["triggered", "named", "forgotten"]) + tables);
    folder.write("src/main.rs", "fn main() {}");
    assert_eq!(unraised(&folder), ["named", "forgotten"]);

    let run = folder
        .run(&["check", "--sources", "src", "--deny-warnings"])
        .exits(1);
    assert_has(
        &run.stderr,
        "warning[unraised-event]: nothing raises event `named`\n --> cache.toml:5:8",
    );
    assert_has(&run.stderr, "give table `b` its `columns`");
}

#[test]
fn every_folder_given_is_read_and_a_file_that_does_not_parse_is_named() {
    let folder = Folder::with(schema(&["one", "two"]));
    folder.write("a/lib.rs", "\u{FEFF}fn f() {\r\n One;\r\n}");
    folder.write("b/lib.rs", "fn f() { Two; }");
    folder.write("b/broken.rs", "fn f( {");
    folder.write(
        "b/deep.rs",
        format!("fn f() {}{}", "{".repeat(200_000), "}".repeat(200_000)),
    );
    let run = folder
        .run(&[
            "check",
            "--deny-warnings",
            "--sources",
            "a",
            "--sources",
            "b",
        ])
        .exits(0);
    assert_has(&run.stderr, "broken.rs, which does not parse as Rust");
    assert_has(
        &run.stderr,
        "deep.rs, which does not parse as Rust: it nests too deeply",
    );
}

/// Ways to nest without brackets: what comes before, each level, the middle, each level's end.
const CHAINS: &[[&str; 4]] = &[
    ["let _: ", "Vec<", "u8", ">"],
    ["let _: ", "Map<u8, ", "u8", ", u8>"],
    ["let _: ", "<", "T", ">::U"],
    ["let _: ", "&", "u8", ""],
    ["let _: ", "impl Fn() -> ", "u8", ""],
    ["let ", "&", "a", ""],
    ["", "!", "a", ""],
    ["", "return ", "a", ""],
    ["", "|a, b| ", "a", ""],
    ["", "a = ", "a", ""],
    ["", "", "a", "?"],
    ["", "", "a", " + {1} as u8"],
    ["", "if a {} else ", "{}", ""],
    ["", "for S {} in ", "a", " {}"],
    ["", "match ", "a", " {}"],
    ["use ", "a::", "b", ""],
];

#[test]
fn a_file_is_read_or_skipped_however_deeply_it_nests() {
    let folder = Folder::with(schema(&["one"]));
    let is_read = |code: String| {
        folder.write("lib.rs", code);
        let run = folder.run(&["check", "--sources", "."]).exits(0);
        let skipped = run.stderr.contains("it nests too deeply");
        assert_eq!(
            run.stderr.contains("unraised-event"),
            skipped,
            "{}",
            run.stderr
        );
        !skipped
    };
    for [start, open, middle, close] in CHAINS {
        let chain = |levels| {
            let (open, close) = (open.repeat(levels), close.repeat(levels));
            format!("fn f() {{ One; {start}{open}{middle}{close}; }}")
        };
        // Doubling comes within a half of the limit, whatever a level counts for.
        let refused = (8..20).find(|power| !is_read(chain(1 << power)));
        assert!(matches!(refused, Some(9..)), "{open}{close}: {refused:?}");
    }
    // Short chains that add up, and a first line that is not made of tokens.
    let tails = format!("){}", "?".repeat(500)).repeat(900);
    assert!(!is_read(format!(
        "fn f() {{ {}One{tails} }}",
        "(".repeat(900)
    )));
    let script = |levels| format!("#!/bin/run (\nfn f() {{ {}One }}", "!".repeat(levels));
    assert!(is_read(script(1)) && !is_read(script(500_000)));
}

#[test]
fn a_long_file_is_not_taken_for_a_deep_one() {
    let code = [
        "//! Line.\n".repeat(10_000),
        "/// Line.\nfn f() {}\n".repeat(10_000),
        "impl A for B {}\n".repeat(10_000),
        format!("const A: &[i8] = &[{}];", "-1, ".repeat(20_000)),
        format!("fn f() {{ {} MemberAdded; }}", "a(1);".repeat(10_000)),
    ];
    assert!(is_raised_by(&[("src/lib.rs", &code.concat())]));
}

#[test]
fn a_folder_without_rust_is_a_failure() {
    let folder = Folder::with(schema(&["one"]));
    assert_has(
        &folder.run(&["check", "--sources", "scr"]).exits(1).stderr,
        "cannot read scr",
    );
    assert_has(
        &folder.run(&["check", "--sources", "."]).exits(1).stderr,
        "no Rust files in .",
    );
}
