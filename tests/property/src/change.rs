//! What the trigger of a key with `sql` records of a row, and on the next line the stored plan by
//! which a relay reads that.

use cache_outbox::plumbing::read_change;
use cache_runtime::plumbing::wire;

use crate::{Target, within};

/// Its guards are well formed, and nothing in a row or a plan leaves its quotes in a lookup.
pub const TARGET: Target = Target {
    check,
    seeds: || {
        let rows = [
            r#"{"write":"update","changed":"10","fields":[7,["a","{b}"],"it's"]}"#,
            r#"{"write":"insert","fields":[null,[],{"hex":"00ff"}]}"#,
            r#"{"write":"delete","fields":[{},[null,"\\"],-9]}"#,
            "{}",
        ];
        let plan = PLAN.replace(['\n', ' '], "");
        Vec::from(rows.map(|row| format!("{row}\n{plan}").into_bytes()))
    },
    words: b"[ ] { } , : \" ' ` ; \\\\ \\\" \\u0000 \\ud800 {} [] null true 0 1 .5 1e999 \
        9223372036854775808 {\"hex\":\"\"} \"all\" \"uuid\" \"date\" \"bool\" \"9999-12-31\" \xc3\xa9",
};

const PLAN: &str = r#"{"table": "a", "edges": [
    {"event": "e", "key": "k", "leading_id": "org", "tenant": "org", "edge": {
        "on_insert": true, "on_delete": true, "on_update": {"only": ["org", "tags"]}, "lookup": [], "ids": [
        {"id": "org", "form": "int", "cell": {"step": 0, "column": "org", "elements": false}},
        {"id": "tag", "form": "string", "cell": {"step": 0, "column": "tags", "elements": true}}]}},
    {"event": "f", "key": "l", "leading_id": null, "tenant": null, "edge": {
        "on_insert": true, "on_delete": true, "on_update": "all", "lookup": [
        {"table": "s.b", "on": [["b", "id"]]}, {"table": "c", "on": [["c", "id"]]}], "ids": [
        {"id": "day", "form": "date", "cell": {"step": 2, "column": "day", "elements": false}},
        {"id": "name", "form": "string", "cell": null}]}}]}"#;

fn check(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let (row, plan) = text.split_once('\n').unwrap_or_default();
    // A row with a few short arrays can honestly name 10,000 entries for each edge.
    let Some((guards, lookups)) = within(64 << 20, || read_change(plan, row)) else {
        return false;
    };
    for name in guards.iter().map(wire::foreign_guard) {
        let braces: String = name.matches(['{', '}']).collect();
        assert!(name.starts_with('{') && braces == "{}", "{name}");
        // A space would end the name in the log of invalidations.
        assert!(!name.contains(char::is_whitespace), "{name}");
    }
    lookups.iter().for_each(|sql| assert_is_one_statement(sql));
    if serde_json::from_str::<serde_json::Value>(row).is_err() {
        // It stands for every row of the table, as `{}` does.
        let (widest, _) = read_change(plan, "{}").unwrap();
        let names = [&guards, &widest].map(|it| Vec::from_iter(it.iter().map(wire::foreign_guard)));
        assert_eq!(names[0], names[1]);
    }
    true
}

fn assert_is_one_statement(sql: &str) {
    let mut quote = None;
    for c in sql.chars() {
        match (quote, c) {
            (None, '\'' | '"' | '`') => quote = Some(c),
            (None, _) => assert!(c.is_ascii() && !";\\".contains(c), "{sql}"),
            (Some(open), _) => quote = (open != c).then_some(open),
        }
    }
    assert_eq!(quote, None, "{sql}");
}
