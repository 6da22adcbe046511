//! The ids that are bound, and the lookups that find them.

use cache_sql::Dialect;

use crate::support::{postgres, without_catalog};

#[test]
fn a_joined_table_looks_the_tenant_up() {
    let sql =
        "select m.role, u.name from members m join users u on u.id = m.user_id where m.org = :org";
    let expected = ["members: org=org", "users > members(id=user_id): org=1.org"];
    assert_eq!(postgres().edges(sql), expected);
    for dialect in [Dialect::Postgres, Dialect::MySql, Dialect::Sqlite] {
        assert_eq!(without_catalog(dialect).edges(sql), expected);
    }
}

#[test]
fn a_chain_of_equalities_binds_with_no_lookup() {
    let sql = "select 1 from members m, topics t where t.org = m.org and :org = m.org";
    assert_eq!(
        postgres().edges(sql),
        ["members: org=org", "topics: org=org"]
    );
}

#[test]
fn lookups_lead_towards_the_tenant_and_never_away() {
    let sql =
        "select topic from likes join topics on id = topic where org = :org and user_id = :user";
    assert_eq!(
        postgres().edges(sql),
        [
            "likes > topics(topic=id): org=1.org user=user_id",
            "topics: org=org"
        ]
    );
}

#[test]
fn a_lookup_gathers_the_ids_on_its_path() {
    let sql = "select u.name from topics t join posts p on p.topic = t.id left join users u on u.id = p.author
        where t.org = :org and t.slug = :name order by p.id limit 5 offset :page";
    assert_eq!(
        postgres().edges(sql),
        [
            "posts > topics(topic=id): name=1.slug org=1.org",
            "topics: name=slug org=org",
            "users > posts(id=author) > topics(topic=id): name=2.slug org=2.org",
        ]
    );
}

#[test]
fn a_key_without_a_tenant_looks_up_the_nearest_id() {
    let sql = "select t.slug from likes l join topics t on t.id = l.topic where l.user_id = :user";
    assert_eq!(
        postgres().edges(sql),
        [
            "likes: user=user_id",
            "topics > likes(id=topic): user=1.user_id"
        ]
    );
}

#[test]
fn each_occurrence_of_a_table_has_its_own_edge() {
    let sql = "select b.slug from topics a join topics b on b.author = a.author where a.org = :org";
    assert_eq!(
        postgres().edges(sql),
        [
            "topics: org=org",
            "topics > topics(author=author): org=1.org"
        ]
    );
}

#[test]
fn a_positive_subquery_restricts_the_outer_table() {
    for filter in [
        "exists (select 1 from members m where m.user_id = u.id and m.org = :org)",
        "u.id in (select user_id from members where org = :org)",
        "u.id = any (select user_id from members where org = :org)",
        "(u.id, 1) in (select user_id, 1 from members where org = :org)",
    ] {
        assert_eq!(
            postgres().edges(&format!(
                "select name from users u where score > 0 and {filter}"
            )),
            ["members: org=org", "users > members(id=user_id): org=1.org"],
            "{filter}"
        );
    }
}

#[test]
fn the_outer_filter_restricts_any_correlated_subquery() {
    for sql in [
        "select (select count(*) from likes where topic = t.id) from topics t where org = :org",
        "select 1 from topics t where org = :org and not exists (select from likes where topic = t.id)",
        "select 1 from topics t where org = :org order by (select max(user_id) from likes where topic = t.id)",
        "select 1 from topics t, lateral (select user_id from likes where topic = t.id limit 1) l where org = :org",
        "select (select sum(user_id * t.rank) from likes where topic = t.id) from topics t where org = :org",
    ] {
        let expected = ["likes > topics(topic=id): org=1.org", "topics: org=org"];
        assert_eq!(postgres().edges(sql), expected, "{sql}");
    }
}

#[test]
fn a_filter_reaches_into_views_and_subqueries() {
    let view = "SELECT t.org, (t.slug)::text AS slug FROM topics t WHERE (t.rank > 0);";
    let database = postgres().with_view("ranked", &["org", "slug text"], view);
    for from in [
        "ranked",
        "(select * from topics) t",
        "(select distinct org, slug from topics) t",
        "(select org, slug, count(*) from topics group by org, 2) t",
        "(select distinct on (org, slug) org, slug, rank from topics) t",
        "(select org, slug from topics order by rank) t (org, slug)",
        "(with t (org, slug) as (select org, slug from topics) select org, slug from t) t",
    ] {
        let sql = format!("select 1 from {from} where org = :org and slug = :name");
        assert_eq!(
            database.edges(&sql),
            ["topics: name=slug org=org"],
            "{from}"
        );
    }
}

#[test]
fn a_filter_reaches_each_arm_of_a_set_operation() {
    for operator in ["union", "union all", "intersect", "except"] {
        let sql = format!(
            "select 1 from (select org from members {operator} select org from topics) s where org = :org"
        );
        assert_eq!(
            postgres().edges(&sql),
            ["members: org=org", "topics: org=org"]
        );
    }
}

#[test]
fn each_arm_of_an_or_gives_an_edge() {
    assert_eq!(
        postgres()
            .edges("select 1 from topics where org = :org and (author = :user or rank = :user)"),
        ["topics: org=org user=author", "topics: org=org user=rank"]
    );
}

#[test]
fn an_optional_filter_also_concerns_the_entry_without_the_id() {
    let sql =
        "select 1 from topics where org = :org and (:label::text is null or :label = any (labels))";
    assert_eq!(
        postgres().edges(sql),
        [
            "topics: label=absent org=org",
            "topics: label=labels[] org=org"
        ]
    );
}

#[test]
fn an_unnested_array_binds_each_element() {
    let sql = "select id from topics, unnest(labels) as l where org = :org and l = :name";
    assert_eq!(postgres().edges(sql), ["topics: name=labels[] org=org"]);
}

#[test]
fn a_join_under_one_loose_collation_can_be_looked_up() {
    let sql = "select 1 from users a join users b using (nick) where a.id = :user";
    assert_eq!(
        postgres().edges(sql),
        ["users: user=id", "users > users(nick=nick): user=1.id"]
    );
}

#[test]
fn only_the_columns_that_the_query_names_are_watched() {
    for (sql, expected) in [
        ("select count(*) from users", "users: "),
        (
            "select upper(name) from users where id = :user order by score",
            "users: id name score",
        ),
        (
            "select sum(score) filter (where id > 0) over (partition by nick) from users",
            "users: id nick score",
        ),
        (
            "select t.labels[1:rank] from topics t",
            "topics: labels rank",
        ),
        ("select * from users", "users: *"),
        ("select u.* from users u", "users: *"),
        ("select to_json(u) from users u", "users: *"),
        ("select count(u.*) from users u", "users: *"),
    ] {
        assert_eq!(postgres().watched(sql), [expected], "{sql}");
    }
}

#[test]
fn a_policy_adds_what_it_reads_and_binds_nothing() {
    let mut database = postgres();
    let policy = "(EXISTS ( SELECT 1 FROM members m WHERE (m.user_id = topics.author)))";
    database.table("topics").policies.push(policy.to_owned());
    let sql = "select slug from topics where org = :org";
    assert_eq!(
        database.edges(sql),
        [
            "members > topics(user_id=author): org=1.org",
            "topics: org=org"
        ]
    );
    assert_eq!(database.watched(sql)[1], "topics: author org slug");
}

#[test]
fn an_edge_names_the_predicates_behind_it() {
    let sql =
        "select 1 from members m join users u on u.id = m.user_id where m.org = :org and score > 0";
    let analysis = postgres().analyse(sql).unwrap();
    assert_eq!(
        analysis.dependencies[1].predicates,
        ["u.id = m.user_id", "m.org = :org"]
    );
}
