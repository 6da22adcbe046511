//! MySQL's foreign keys, which change rows without firing triggers.

use cache_sql::Dialect;
use cache_sql::catalog::{Cascade, Kind};

use crate::support::{Database, TABLES};

/// Each is `(child, column, parent)`, and cascades on delete from the parent's `id`.
fn mysql(foreign_keys: &[(&str, &str, &str)]) -> Database {
    let mut database = Database::new(Dialect::MySql, TABLES);
    for (child, column, parent) in foreign_keys {
        database.table(child).cascades.push(Cascade {
            parent: parent.to_string(),
            columns: vec![(column.to_string(), "id".to_owned())],
            unique: true,
            on_delete: true,
            on_update: false,
            generated: Vec::new(),
        });
    }
    database
}

const LIKED: &str =
    "select 1 from likes join topics on id = topic where org = :org and user_id = :user";

#[test]
fn a_parent_keeps_the_ids_that_its_row_supplies() {
    let edges = mysql(&[("topics", "org", "orgs"), ("likes", "user_id", "users")]).edges(LIKED);
    assert_eq!(edges[1], "orgs (cascade): org=id");
    assert_eq!(edges[3], "users (cascade): user=id");
}

#[test]
fn a_parent_on_the_lookups_path_needs_no_further_edge() {
    assert_eq!(
        mysql(&[("likes", "topic", "topics")]).edges(LIKED),
        mysql(&[]).edges(LIKED)
    );
}

#[test]
fn cascades_are_followed_through_any_number_of_tables() {
    let database = mysql(&[
        ("posts", "topic", "topics"),
        ("topics", "author", "users"),
        ("users", "score", "users"),
    ]);
    assert_eq!(
        database.edges("select body from posts where topic = :topic"),
        [
            "posts: topic=topic",
            "topics (cascade): topic=id",
            "users (cascade):"
        ]
    );
}

#[test]
fn a_parent_that_can_have_no_trigger_is_reported() {
    let mut database = mysql(&[("likes", "user_id", "accounts.users")]);
    database.table("accounts.users").kind = Kind::Other;
    let analysis = database.analyse(LIKED).unwrap();
    assert!(analysis.unseen[0].message.contains("`accounts.users`"));
    assert!((analysis.assumptions.iter()).all(|it| it.holds(database.catalog())));
}
