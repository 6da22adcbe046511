//! `cachegraph diff`.

use crate::support::{Folder, SAAS, assert_has};

fn edited(edits: &[(&str, &str)]) -> Folder {
    let folder = Folder::with(SAAS);
    let new = edits.iter().fold(SAAS.to_owned(), |text, (old, new)| {
        assert_has(&text, old);
        text.replacen(old, new, 1)
    });
    folder.write("new.toml", new);
    folder
}

#[test]
fn it_lists_edges_with_what_they_reach_and_lifetimes() {
    let folder = edited(&[
        // Leaves a table unwatched, which is just what a reviewer should see.
        (r#"["members", "memberships"]"#, r#"["memberships"]"#),
        (
            r#"["workflows"]"#,
            r#"["workflows", { key = "mail_views", every = ["user"] }]"#,
        ),
        (r#"ttl = "30d""#, r#"ttl = "1 week""#),
        (r#"ttl = "10m""#, r#"ttl = "90s""#),
    ]);
    let run = folder.run(&["diff", "cache.toml", "new.toml"]).exits(0);
    assert_eq!(
        run.stdout,
        "\
Edges
- member.added -> members
+ workflow.published -> mail_views for every user

Reach
- member.added reaches members
- member.added reaches overages
- member.added reaches role_map
+ workflow.published reaches mail_views

Lifetimes
~ key features ttl: 30d -> 7d
~ key settings ttl: 30d -> 7d
~ token csrf ttl: 10m -> 1m 30s
"
    );
    let strict = folder
        .run(&["diff", "--exit-code", "cache.toml", "new.toml"])
        .exits(1);
    assert_eq!(strict.stdout, run.stdout);
}

#[test]
fn it_lists_declarations_tables_and_settings() {
    let folder = edited(&[
        ("org.deleted", "org.closed"),
        ("insert = \"member.added\"\n", ""),
        (r#"["name", "email"]"#, r#"["name"]"#),
        ("local_only = true", "version = 2"),
        (r#"["features", "members"]"#, r#"["features", "role_map"]"#),
    ]);
    let run = folder.run(&["diff", "cache.toml", "new.toml"]).exits(0);
    assert_eq!(
        run.stdout,
        "\
Declarations
+ event org.closed
- event org.deleted

Edges
+ org.closed flushes org
- org.deleted flushes org
- overages derives from members
+ overages derives from role_map

Tables
- members insert raises member.added
+ members insert raises member.changed

Settings
~ key mail_credentials local_only: true, weighing 1024 -> false
~ key mail_credentials version: 0 -> 2
~ table users watch: email, name -> name
"
    );
}

#[test]
fn layout_and_spelling_are_no_difference() {
    let folder = edited(&[
        ("# Global", "\n\n"),
        (r#""1d""#, r#"{ ttl = "24 Hours" }"#),
        (
            r#"["members", "memberships"]"#,
            r#"[{ key = "memberships" }, "members"]"#,
        ),
    ]);
    let run = folder
        .run(&["diff", "--exit-code", "cache.toml", "new.toml"])
        .exits(0);
    assert_eq!(run.stdout, "No differences.\n");
}

#[test]
fn a_schema_that_cannot_be_understood_is_a_failure() {
    let run = edited(&[("[ids]", "[ids")])
        .run(&["diff", "cache.toml", "new.toml"])
        .exits(1);
    assert_has(&run.stderr, "--> new.toml:5:");
    assert_eq!(run.stdout, "");
}
