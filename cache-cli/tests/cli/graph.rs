//! `cachegraph graph`.

use serde_json::{Value, json};

use crate::support::{BOOKINGS, Folder, Run, SAAS, assert_has};

const FORMATS: [&str; 4] = ["json", "dot", "mermaid", "html"];

const HEAD: &str = r#"
tenant = "org"
ids = { org = "uuid", user = "uuid" }
scopes = { member = ["org", "user"] }
tiers = { slow = "1h" }
"#;

fn draw(schema: &str, format: &str) -> Run {
    Folder::with(schema).run(&["graph", "--format", format])
}

fn key(name: &str) -> String {
    format!("keys.{name} = {{ scope = 'member', tier = 'slow', type = 'String' }}\n")
}

#[test]
fn json_says_what_each_event_reaches() {
    let run = draw(SAAS, "json").exits(0);
    let events = &run.json()["events"];
    assert_eq!(
        events["plan.edited"]["reaches"],
        json!(["features", "overages", "plans"])
    );
    assert_eq!(events["org.deleted"]["reaches"], json!([]));
    assert_eq!(run.stderr, "");
    assert_eq!(
        run.stdout,
        include_str!("../../../cache-view/tests/view/saas.json")
    );
}

#[test]
fn no_format_depends_on_the_path_or_the_layout() {
    let event =
        |edges| format!("events.left = {{ ids = ['org', 'user'], invalidates = {edges} }}\n");
    let folder = Folder::with([HEAD, &key("a"), &key("b"), &event("['a', 'b']")].concat());
    folder.write(
        "deep/other.toml",
        [
            "# Moved\n\n",
            &event("['b', 'a']"),
            &key("b"),
            &key("a"),
            HEAD,
        ]
        .concat(),
    );
    for format in FORMATS {
        let here = folder.run(&["graph", "--format", format]).exits(0);
        let there = folder
            .run(&["graph", "--format", format, "--schema", "deep/other.toml"])
            .exits(0);
        assert_eq!(here.stdout, there.stdout);
    }
}

#[test]
fn edges_say_how_wide_they_are() {
    let events = r#"
        events.one = { ids = ["org", "user"], invalidates = ["a"] }
        events.users = { ids = ["org"], invalidates = [{ key = "a", every = ["user"] }], flush = ["org"] }
        events.orgs = { ids = ["user"], invalidates = [{ key = "a", every = ["org"] }], flush = ["user"] }
        events.vague = { ids = ["org"], invalidates = ["a"] }
    "#;
    let graph = draw(&[HEAD, &key("a"), events].concat(), "json")
        .exits(0)
        .json();
    let events = &graph["events"];
    assert_eq!(events["one"]["invalidates"][0]["width"], "exact");
    assert_eq!(events["users"]["invalidates"][0]["width"], "wide");
    assert_eq!(
        events["users"]["flush"]["org"],
        json!({ "width": "wide", "keys": ["a"] })
    );
    assert_eq!(events["orgs"]["invalidates"][0]["width"], "all_tenants");
    assert_eq!(events["orgs"]["flush"]["user"]["width"], "all_tenants");
    assert_eq!(
        events["vague"]["invalidates"][0]["missing"],
        json!(["user"])
    );
}

#[test]
fn ranges_and_tags_leave_no_id_missing() {
    let graph = draw(BOOKINGS, "json").exits(0).json();
    let events = graph["events"].as_object().unwrap().values();
    let edges: Vec<&Value> = events
        .flat_map(|event| event["invalidates"].as_array().unwrap())
        .collect();
    assert!(edges.iter().any(|edge| edge["width"] == "tagged"));
    assert!(edges.iter().all(|edge| edge["missing"] == json!([])));
}

#[test]
fn dot_and_mermaid_mark_wide_edges() {
    let dot = draw(SAAS, "dot").exits(0).stdout;
    assert_has(&dot, r#"e11 [label="settings.changed""#);
    assert_has(&dot, r#"k6 [label="mail_views\nttl 1day""#);
    assert_has(&dot, r#"e11 -> k6 [label="every user""#);
    let mermaid = draw(SAAS, "mermaid").exits(0).stdout;
    assert_has(&mermaid, r#"e11 ==>|"every user"| k6"#);
    assert_has(&mermaid, r#"k10 -.->|"every org, ALL TENANTS"| k3"#);
}

#[test]
fn a_schema_with_an_orphan_is_drawn_with_a_warning() {
    let marks = [r#""orphan": true"#, "ORPHAN", "ORPHAN", r#""orphan": true"#];
    let starts = ["{", "digraph", "flowchart", "<!doctype html>"];
    for ((format, mark), start) in FORMATS.into_iter().zip(marks).zip(starts) {
        let run = draw(&[HEAD, &key("alone")].concat(), format).exits(0);
        assert!(run.stdout.starts_with(start), "{}", run.stdout);
        assert_has(&run.stdout, mark);
        assert_has(&run.stderr, "does not build");
    }
}

#[test]
fn every_format_marks_a_key_that_reads_an_unwatched_table() {
    let rest = "
        keys.seats = { scope = 'member', tier = 'slow', type = 'u8', reads = ['seats'] }
        events.left = { ids = ['org', 'user'], invalidates = ['seats'] }
        tables.seats = { delete = 'left' }
    ";
    let schema = [HEAD, rest].concat();
    let mut found = draw(&schema, "json").exits(0).json()["diagnostics"].take();
    assert_has(found[0]["message"].take().as_str().unwrap(), "reads table");
    assert_eq!(
        found,
        json!([{ "severity": "error", "code": "unwatched-table", "subject": "seats", "kind": "key", "message": null }])
    );
    for format in ["dot", "mermaid"] {
        let text = draw(&schema, format).exits(0).stdout;
        assert_eq!(text.matches("ERROR unwatched").count(), 1, "{text}");
    }
}

#[test]
fn a_schema_that_cannot_be_understood_gives_its_errors_and_no_graph() {
    let run = draw(&[HEAD, &key("a").replace("slow", "slwo")].concat(), "html").exits(1);
    assert_has(&run.stderr, "unknown-name");
    assert_eq!(run.stdout, "");
}

#[test]
fn an_unknown_format_is_a_wrong_call() {
    assert_has(
        &draw(SAAS, "png").exits(2).stderr,
        "json, dot, mermaid, html",
    );
}
