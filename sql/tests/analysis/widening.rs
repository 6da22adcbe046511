//! Each rule by which an id is left unbound. Binding it would serve stale answers.

use cache_sql::Dialect;
use cache_sql::analysis::Unbound;

use crate::support::{Database, postgres, without_catalog};

#[track_caller]
fn assert_unbound(database: &Database, table: &str, sql: &str) {
    let edges = database.edges(sql);
    assert!(edges.contains(&format!("{table}:")), "{sql}\n{edges:?}");
}

#[test]
fn an_outer_joins_condition_restricts_only_its_nullable_side() {
    let on = "on m.user_id = u.id and m.org = :org";
    for (from, expected) in [
        (
            "users u left join members m",
            ["members: org=org", "users:"],
        ),
        (
            "members m right join users u",
            ["members: org=org", "users:"],
        ),
        ("users u full join members m", ["members:", "users:"]),
    ] {
        assert_eq!(
            postgres().edges(&format!("select 1 from {from} {on}")),
            expected
        );
    }
}

#[test]
fn the_nullable_sides_own_filter_says_nothing_of_the_joined_rows() {
    let sql =
        "select 1 from users u left join (select user_id from members where org = :org) m on true
        join likes l on l.user_id = u.id";
    assert_unbound(&postgres(), "likes", sql);
    let sql = "select 1 from topics t left join members m on m.org = t.org and m.org = :org
        join likes l on l.topic = t.id";
    assert_unbound(&postgres(), "likes", sql);
}

#[test]
fn no_outer_joins_condition_is_true_of_all_its_rows() {
    for kind in ["left", "right", "full"] {
        let sql = format!(
            "select 1 from topics a {kind} join topics b on a.org = :org and b.org = :org
            join likes l on l.topic = a.id and l.user_id = b.author"
        );
        assert_unbound(&postgres(), "likes", &sql);
    }
}

#[test]
fn a_full_joins_shared_column_is_of_neither_side() {
    let sql = "select 1 from members full join topics using (org) where org = :org";
    assert_eq!(postgres().edges(sql), ["members:", "topics:"]);
}

#[test]
fn only_a_positive_top_level_subquery_restricts_the_outer_table() {
    let members = "from members m where m.user_id = u.id and m.org = :org";
    for filter in [
        format!("not exists (select 1 {members})"),
        format!("not (exists (select 1 {members}))"),
        format!("score > 0 or exists (select 1 {members})"),
        format!("id = :user or exists (select 1 {members})"),
        format!("exists (select count(*) {members})"),
        format!("exists (select 1 {members} having true)"),
        format!("exists (select 1 {members} group by ())"),
        format!("exists (select (select max(m.org)) {members})"),
        format!("exists (select unknown(m.org) {members})"),
        format!("exists (select 1 {members} union select 1)"),
        format!("score in (select count(*) {members})"),
        format!("id not in (select user_id {members})"),
        format!("(select count(*) {members}) = 0"),
    ] {
        assert_unbound(
            &postgres(),
            "users",
            &format!("select 1 from users u where {filter}"),
        );
    }
}

#[test]
fn a_null_in_not_in_matters_whatever_it_is_compared_with() {
    let sql =
        "select 1 from members where org = :org and user_id not in (select author from posts)";
    assert_unbound(&postgres(), "posts", sql);
}

#[test]
fn a_subquery_beside_a_total_matters_even_if_no_row_passes() {
    let sql = "select count(*), (select count(*) from likes where user_id = :user)
        from members where org = :org and user_id = :user";
    assert_eq!(postgres().edges(sql)[0], "likes: user=user_id");
}

#[test]
fn a_filter_does_not_reach_through_limits_windows_or_totals() {
    for from in [
        "select org from topics order by rank limit 5",
        "select org from topics order by rank offset 5",
        "select org from topics order by rank fetch first 5 rows only",
        "select org from topics union select org from topics limit 5",
        "select org, rank() over (order by rank) from topics",
        "select org from topics order by row_number() over ()",
        "select org, count(*) from topics group by rollup (org)",
        "select org, count(*) from topics group by grouping sets ((org), ())",
        "select distinct on (author) org from topics",
        "select max(org) as org from topics",
        "select org + 1 as org from topics",
    ] {
        let sql = format!("select 1 from ({from}) t where org = :org");
        assert_unbound(&postgres(), "topics", &sql);
    }
}

#[test]
fn a_column_that_is_not_grouped_is_of_any_row() {
    let database = Database::new(Dialect::Sqlite, crate::support::TABLES);
    for from in [
        "select org, max(rank) from topics",
        "select org from topics group by author",
    ] {
        assert_unbound(
            &database,
            "topics",
            &format!("select 1 from ({from}) t where org = :org"),
        );
    }
}

#[test]
fn an_or_binds_only_what_each_arm_binds() {
    for filter in [
        "org = :org or rank > 0",
        "org in (:org, 7)",
        "org = :org or org is null",
    ] {
        assert_unbound(
            &postgres(),
            "topics",
            &format!("select 1 from topics where {filter}"),
        );
    }
}

#[test]
fn any_other_predicate_binds_nothing() {
    for filter in [
        "org < :org",
        "org >= :org",
        "org <> :org",
        "not org = :org",
        "org not in (:org)",
        "slug like :name",
        ":name <> any (labels)",
        ":name = all (labels)",
    ] {
        assert_unbound(
            &postgres(),
            "topics",
            &format!("select 1 from topics where {filter}"),
        );
    }
}

#[test]
fn a_comparison_under_which_nulls_match_is_no_equality() {
    for (dialect, same) in [
        (Dialect::Postgres, "is not distinct from"),
        (Dialect::MySql, "<=>"),
        (Dialect::Sqlite, "is"),
    ] {
        let sql = format!(
            "select 1 from topics t join users u on u.score {same} t.author where t.org = :org"
        );
        assert_unbound(&without_catalog(dialect), "users", &sql);
    }
}

#[test]
fn more_ors_than_can_be_told_apart_bind_less() {
    let filter = vec!["(author = :user or rank = :user)"; 40].join(" and ");
    let edges = postgres().edges(&format!(
        "select 1 from topics where {filter} and org = :org"
    ));
    assert_eq!(
        edges,
        ["topics: org=org user=author", "topics: org=org user=rank"]
    );
}

#[test]
fn an_equality_that_is_not_the_ids_binds_nothing() {
    let users = |dialect, column: &str| Database::new(dialect, &[&format!("users({column})")]);
    for (database, filter) in [
        (postgres(), "nick = :name"),
        (postgres(), "lower(name) = :name"),
        (postgres(), "name = lower(:name)"),
        (postgres(), "name = :name collate nocase"),
        (postgres(), "name = :name::citext"),
        (postgres(), "name = :name::varchar(3)"),
        (postgres(), "id = :name::bigint"),
        (postgres(), "name is not distinct from :name"),
        (users(Dialect::Postgres, "name citext"), "name = :name"),
        (users(Dialect::Postgres, "name character"), "name = :name"),
        (users(Dialect::Sqlite, "name text nocase"), "name = :name"),
        (users(Dialect::Sqlite, "name integer"), "name = :name"),
        (
            users(Dialect::MySql, "name varchar utf8mb4_general_ci"),
            "name = :name",
        ),
        (
            users(Dialect::MySql, "name varchar utf8mb4_bin"),
            "name = :name",
        ),
        (
            users(Dialect::MySql, "name varchar utf8mb4_0900_bin"),
            "name = :user",
        ),
        (without_catalog(Dialect::MySql), "name = :name"),
    ] {
        assert_unbound(
            &database,
            "users",
            &format!("select 1 from users where {filter}"),
        );
    }
    let exact = users(Dialect::MySql, "name varchar utf8mb4_0900_bin");
    assert_eq!(
        exact.edges("select 1 from users where name = :name"),
        ["users: name=name"]
    );
}

#[test]
fn a_join_of_unlike_columns_is_not_followed() {
    let sql = "select 1 from topics t join users u on u.nick = t.slug where t.org = :org";
    assert_unbound(&postgres(), "users", sql);
    let sql =
        "select 1 from (select slug from topics union select nick from users) s where slug = :name";
    assert_eq!(postgres().edges(sql), ["topics:", "users:"]);
}

#[test]
fn a_filter_does_not_reach_into_a_recursive_query() {
    let tree = "tree as (select id, org from topics where rank = 0
        union all select t.id, t.org from topics t join tree on t.author = tree.id)
        select id from tree where org = :org";
    assert_unbound(&postgres(), "topics", &format!("with recursive {tree}"));
    // SQLite needs no keyword for it.
    let sqlite = Database::new(Dialect::Sqlite, crate::support::TABLES);
    assert_unbound(&sqlite, "topics", &format!("with {tree}"));
}

#[test]
fn a_wildcards_columns_are_not_taken_by_position() {
    let sql = "select 1 from (select * from likes) l (a, b) where a = :topic";
    assert_unbound(&postgres(), "likes", sql);
}

#[test]
fn sqlite_joins_across_a_comma_from_left_to_right() {
    let database = Database::new(Dialect::Sqlite, crate::support::TABLES);
    let sql = "select 1 from (select 1 from orgs where id = :org) o, likes l
        right join (select user_id from members) m on m.user_id = l.user_id";
    assert_unbound(&database, "members", sql);
}

#[test]
fn each_unbound_id_says_why() {
    let sql =
        "select 1 from topics t join likes l on l.topic = t.id left join users u on u.id = :topic
        where t.org = :org and l.user_id = :user and lower(slug) = :name limit 5 offset :page";
    let topics = postgres().analyse(sql).unwrap().dependencies.remove(1);
    let expected = [
        ("user", Unbound::Elsewhere("likes".into())),
        ("topic", Unbound::NotRestricting),
        ("page", Unbound::NotCompared),
        ("name", Unbound::Inexact("lower(slug) = :name".into())),
    ];
    assert_eq!(
        topics.unbound,
        expected.map(|(id, why)| (id.to_owned(), why))
    );
}
