//! Names, placeholders, and what is assumed of the database.

use cache_sql::{Dialect, names, tables_read, with_placeholders};

use crate::support::{Database, postgres, without_catalog};

#[test]
fn names_are_folded_as_the_database_folds_them() {
    let sql = r#"select 1 from Billing."Plans" P where p.ORG = :org"#;
    assert_eq!(
        without_catalog(Dialect::Postgres).edges(sql),
        ["billing.Plans: org=org"]
    );
    let sql = "select 1 from Topics where `ORG` = :org";
    assert_eq!(
        without_catalog(Dialect::MySql).edges(sql),
        ["Topics: org=org"]
    );
    assert_eq!(
        without_catalog(Dialect::Sqlite).edges(sql),
        ["topics: org=org"]
    );
}

#[test]
fn a_common_table_expression_hides_a_table_only_after_it() {
    let sql = "with topics as (select org from topics where rank > 0) select 1 from topics where org = :org";
    assert_eq!(postgres().edges(sql), ["topics: org=org"]);
    let read = tables_read(
        Dialect::Postgres,
        "with a as (select 1 from a, b), c as (select $1 from a) select 1 from c",
    );
    assert_eq!(Vec::from_iter(read.unwrap()), ["a", "b"]);
}

#[test]
fn a_policy_and_a_view_name_tables_and_functions() {
    let found = names(
        Dialect::Postgres,
        "(org IN ( SELECT app.orgs_of(m.id) FROM members m))",
    )
    .unwrap();
    assert_eq!(Vec::from_iter(found.tables), ["members"]);
    assert_eq!(Vec::from_iter(found.functions), ["app.orgs_of"]);
}

#[test]
fn placeholders_are_each_databases_own() {
    let sql = "-- :page\nselect ':user', labels[1:rank] from topics where author = :user and org = :org or rank = :user; -- end";
    let statement = postgres().analyse(sql).unwrap().statements.remove(0);
    let start = "select ':user', labels[1:rank] from topics where";
    for (dialect, filter, order) in [
        (
            Dialect::Postgres,
            "author = $2 and org = $1 or rank = $2",
            &[0, 1][..],
        ),
        (
            Dialect::Sqlite,
            "author = ?2 and org = ?1 or rank = ?2",
            &[0, 1],
        ),
        (
            Dialect::MySql,
            "author = ? and org = ? or rank = ?",
            &[1, 0, 1],
        ),
    ] {
        let written = with_placeholders(dialect, &statement.parts, &statement.ids, 0);
        assert_eq!(written, (format!("{start} {filter}"), order.to_vec()));
    }
}

#[test]
fn layout_and_comments_do_not_change_the_canonical_text() {
    let canonical = |sql| {
        postgres()
            .analyse(sql)
            .unwrap()
            .statements
            .remove(0)
            .canonical
    };
    let plain = canonical("select 'é  b' from topics where org=:org");
    assert_eq!(
        canonical("select /* x */ 'é  b'\n  from topics where org = :org;"),
        plain
    );
    assert_ne!(
        canonical("select 'é b' from topics where org = :org"),
        plain
    );
}

#[test]
fn what_is_assumed_without_a_catalog_can_be_checked_against_one() {
    let false_in = |live: &mut Database, sql: &str| {
        let analysis = without_catalog(Dialect::Postgres).analyse(sql).unwrap();
        let broken = analysis
            .assumptions
            .iter()
            .filter(|it| !it.holds(live.catalog()));
        Vec::from_iter(broken.map(ToString::to_string))
    };
    let mut live = postgres().with_view("ranked", &["org"], "select org from topics");
    let sql =
        "select u.name as title from members m join users u on u.id = m.user_id where m.org = :org";
    assert_eq!(false_in(&mut live, sql), [""; 0]);
    for (sql, expected) in [
        (
            "select 1 from users where nick = :name",
            "`users.nick` compares exactly",
        ),
        (
            "select 1 from topics where :name = any (slug)",
            "each element of `topics.slug` compares",
        ),
        ("select age from users", "`users` has a column `age`"),
        ("select 1 from ranked", "`ranked` is a plain table"),
        (
            "select org as rank from topics group by rank",
            "`topics` has no column `rank`",
        ),
        (
            "select 1 from topics t join users u on u.nick = t.slug where t.org = :org",
            "`users.nick` and `topics.slug` have the same",
        ),
    ] {
        let broken = false_in(&mut live, sql);
        assert!(
            broken.iter().any(|it| it.starts_with(expected)),
            "{sql}: {broken:?}"
        );
    }
    live.table("users").policies.push("(score > 0)".to_owned());
    assert_eq!(false_in(&mut live, "select 1 from users").len(), 1);
}

#[test]
fn a_wildcard_is_assumed_not_to_gain_an_outer_columns_name() {
    let sql = "select 1 from topics where exists (select 1 from (select * from likes) l where org = :org)";
    let assumptions = postgres().analyse(sql).unwrap().assumptions;
    let hold_in = |mut live: Database| assumptions.iter().all(|it| it.holds(live.catalog()));
    assert!(hold_in(postgres()));
    let mut migrated = postgres();
    let org = migrated.table("members").columns[0].clone();
    migrated.table("likes").columns.push(org);
    assert!(!hold_in(migrated));
}
