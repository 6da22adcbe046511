//! Where a database reads a query otherwise than the parser, or than the other databases.

use cache_sql::Dialect::{self, MySql, Postgres, Sqlite};
use cache_sql::analysis::ProblemKind;

use crate::support::{Database, TABLES, postgres, without_catalog};

fn database(dialect: Dialect) -> Database {
    Database::new(dialect, TABLES)
}

#[track_caller]
fn assert_refused(database: &Database, kind: ProblemKind, sql: &str) {
    let found = database.analyse(sql).err().map(|problem| problem.kind);
    assert_eq!(found, Some(kind), "{sql}");
}

#[test]
fn mysqls_binary_does_not_hide_an_or() {
    let start = "select 1 from topics where org = :org and";
    for rest in ["binary slug = 'a' or id", "slug like binary 'a' or id"] {
        let sql = format!("{start} {rest}");
        assert_refused(&database(MySql), ProblemKind::Invalid, &sql);
    }
    let edges = database(MySql).edges(&format!("{start} binary slug = 'a'"));
    assert_eq!(edges, ["topics: org=org"]);
}

#[test]
fn mysqls_right_join_keeps_its_rows_after_a_join_without_a_condition() {
    let sql = |join| {
        format!(
            "select 1 from (select 1 from orgs where id = :org) o {join} members m
            right join likes l on l.user_id = m.user_id"
        )
    };
    assert_refused(&database(MySql), ProblemKind::Invalid, &sql("join"));
    assert_eq!(database(MySql).edges(&sql("cross join"))[0], "likes:");
}

#[test]
fn text_in_double_quotes_is_a_column_in_mysqls_ansi_mode() {
    let sql = r#"select "name" from users"#;
    assert_refused(&database(MySql), ProblemKind::Invalid, sql);
    let watched = database(MySql).watched(r#"select name as "name!" from users"#);
    assert_eq!(watched, ["users: name"]);
}

#[test]
fn mysqls_text_must_end_in_the_same_place_with_and_without_backslash_escapes() {
    // Without them, the `OR` is outside the text.
    let sql = r"select 1 from topics where org = :org and slug = 'a\' or id -- '";
    assert_refused(&database(MySql), ProblemKind::Invalid, sql);
    let sql = r"select 1 from topics where org = :org and slug in ('a\\', 'it''s', '\%')";
    assert_eq!(database(MySql).edges(sql), ["topics: org=org"]);
    let view = r"select org from topics where slug = 'it\'s'";
    let database = database(MySql).with_view("v", &["org"], view);
    let edges = database.edges("select 1 from v where org = :org");
    assert_eq!(edges, ["topics: org=org"]);
}

#[test]
fn a_column_before_a_quoted_alias_is_not_taken_for_a_type() {
    for (dialect, column) in [(Sqlite, "date"), (MySql, "text")] {
        let sql = format!("select {column} 'body' from notes");
        assert_refused(&without_catalog(dialect), ProblemKind::Invalid, &sql);
    }
    let watched = without_catalog(MySql).watched("select date '2020-01-01' from notes");
    assert_eq!(watched, ["notes: "]);
}

#[test]
fn a_column_can_be_called_interval() {
    for dialect in [Postgres, Sqlite] {
        for list in ["interval - used", "used, interval"] {
            let watched = without_catalog(dialect).watched(&format!("select {list} from plans"));
            assert_eq!(watched, ["plans: interval used"]);
        }
    }
    let sql = "select interval '1' day, interval(0) '1s', used::interval hour from plans";
    assert_eq!(without_catalog(Postgres).watched(sql), ["plans: used"]);
}

#[test]
fn a_name_that_a_subquery_may_claim_is_not_taken_for_the_outer_one() {
    for (dialect, subquery) in [
        (
            Sqlite,
            "select 1 from likes join posts on org = :org join members",
        ),
        (
            Sqlite,
            "select 1 from likes join posts on t.org = :org join members t",
        ),
        (
            Sqlite,
            "select body as org from likes join posts on org = :org",
        ),
        (
            Sqlite,
            "with c as (select 1 where org = :org) select (select 1 from c) from members",
        ),
        (
            MySql,
            "select user_id as author, (select 1 from users where score = author) from likes",
        ),
    ] {
        let sql = format!("select 1 from topics t where exists ({subquery})");
        assert_refused(&database(dialect), ProblemKind::Unresolved, &sql);
    }
    let sql = "with c as (select org from members) select 1 from topics
        where org = :org and exists (select 1 from c join members using (org) where org = :org)";
    assert_eq!(
        database(Sqlite).edges(sql),
        ["members: org=org", "topics: org=org"]
    );
}

#[test]
fn an_output_without_an_alias_hides_an_outer_column() {
    for (dialect, output) in [
        (Postgres, "(select org)"),
        (Postgres, "case when false then 1 else org end"),
        (Postgres, "org[1]"),
        (Postgres, "(members).org"),
        (Postgres, r#"org collate "C""#),
        (Sqlite, "org collate nocase"),
    ] {
        let sql = format!(
            "select 1 from topics where exists (select 1 from (select {output} from members) m where org = :org)"
        );
        assert_eq!(database(dialect).edges(&sql)[1], "topics:", "{output}");
    }
}

#[test]
fn tables_of_one_name_in_two_schemas_are_not_confused() {
    let sql = "select 1 from a.users where exists (select 1 from b.users where a.users.id = :user)";
    assert_refused(&without_catalog(Postgres), ProblemKind::Unresolved, sql);
}

#[test]
fn a_common_table_expression_in_another_case_may_be_a_table_on_mysql() {
    let sql = "with Topics as (select 1) select 1 from topics";
    assert_refused(&database(MySql), ProblemKind::Unresolved, sql);
}

#[test]
fn an_alias_that_is_also_a_column_is_watched_in_each_use_of_its_table() {
    let sql = "select a.score from users a where a.id = :user union
        select count(*) as score from users b, likes l where b.org = :org having max(score) > 0";
    let watched = without_catalog(MySql).watched(sql);
    assert!(
        watched.contains(&"users: org score".to_owned()),
        "{watched:?}"
    );
}

#[test]
fn a_view_can_swap_the_names_of_a_wildcards_columns() {
    let sql = "select 1 from swapped where topic = :topic";
    let view = |columns| database(Sqlite).with_view("swapped", columns, "select * from likes");
    assert_eq!(view(&["user_id", "topic"]).edges(sql), ["likes:"]);
    assert_eq!(
        view(&["topic", "user_id"]).edges(sql),
        ["likes: topic=topic"]
    );
    let columns = ["topic", "user_id", "org", "role"];
    let joined = "select * from likes join members using (user_id)";
    let database = database(Sqlite).with_view("swapped", &columns, joined);
    assert_eq!(database.edges(sql)[0], "likes: topic=topic");
}

#[test]
fn sqlites_any_compares_as_a_number_unless_the_table_is_strict() {
    let database = Database::new(Sqlite, &["users(name any)"]);
    assert_eq!(
        database.edges("select 1 from users where name = :name"),
        ["users:"]
    );
}

#[test]
fn a_column_that_a_grouped_primary_key_decides_admits_a_filter() {
    let view = "SELECT t.id, t.org, count(l.*) AS count
        FROM (topics t LEFT JOIN likes l ON ((l.topic = t.id))) GROUP BY t.id";
    let database = postgres().with_view("counted", &["id", "org", "count"], view);
    assert_eq!(
        database.edges("select count from counted where org = :org"),
        ["likes > topics(topic=id): org=1.org", "topics: org=org"]
    );
}

#[test]
fn what_the_databases_print_in_a_view_is_read() {
    let mut refused = Vec::new();
    for (dialect, filter) in [
        (
            MySql,
            "!exists(select 1 from `users` `u` where `u`.`id` = 1 limit 1)",
        ),
        (MySql, "!(`t`.`slug` regexp 'x')"),
        (MySql, "`t`.`id` MOD (2 + 1) = mod(`t`.`id`,2) DIV 2"),
        (
            MySql,
            "cast(`t`.`id` as char charset utf8mb3) = cast(`t`.`id` as char(3) charset binary)",
        ),
        (
            MySql,
            "convert(`t`.`slug` using utf8mb4) collate utf8mb4_bin = _utf8mb4'a'",
        ),
        (
            MySql,
            "timestampdiff(DAY,`t`.`slug`,`t`.`slug` + interval 1 day) is true",
        ),
        (
            MySql,
            "time_to_sec(`t`.`slug`) = json_query(`t`.`slug`,'$.a')",
        ),
        (
            MySql,
            "(select group_concat(distinct `name` order by `id` ASC separator ';') from `users`)",
        ),
        (
            Postgres,
            "(concat(VARIADIC t.labels) ~~ ANY (ARRAY['a'::text]))",
        ),
        (
            Postgres,
            "(TRIM(BOTH FROM t.slug) = SUBSTRING(t.slug FROM 1 FOR 2))",
        ),
        (
            Postgres,
            "(POSITION(('a'::text) IN (t.slug)) = EXTRACT(year FROM (t.slug AT TIME ZONE 'utc'::text)))",
        ),
        (
            Postgres,
            "((t.slug)::text = ANY ((ARRAY['a'::character varying])::text[]))",
        ),
        (
            Postgres,
            "((t.slug ? 'a'::text) AND (t.slug !~~ \"left\"(t.slug, 1)))",
        ),
        (
            Postgres,
            "(EXISTS ( SELECT e.value, x.n, v.a, r.k FROM jsonb_array_elements(t.slug) e(value),
            LATERAL unnest(t.labels) WITH ORDINALITY x(l, n), (( VALUES (1)) v(a)
            CROSS JOIN LATERAL jsonb_to_record('{}'::jsonb) r(k integer)) OFFSET 1 LIMIT ALL))",
        ),
        (
            Postgres,
            "(t.slug = (t.slug)::timestamp(0) without time zone + '1 day'::interval)",
        ),
    ] {
        let view = format!("select t.org from topics t where {filter}");
        let database = database(dialect).with_view("shown", &["org"], &view);
        let sql = "select 1 from shown where org = :org";
        match database.analyse(sql).map(|analysis| analysis.unseen) {
            Ok(unseen) if unseen.is_empty() => {
                assert_eq!(database.edges(sql)[0], "topics: org=org", "{filter}");
            }
            problem => refused.push((filter, problem)),
        }
    }
    assert!(refused.is_empty(), "{refused:#?}");
}

#[test]
fn no_operator_takes_in_the_rest_of_the_filter() {
    let common = "slug like 'a' escape '!'; id not between 1 and 2; not id; - id; ~ id; id is not null; \
        slug collate c = 'a'; id is not distinct from 1; id not in (1); id = not id; id is true";
    let mut misread = Vec::new();
    for (dialect, own) in [
        (
            Postgres,
            "@ id > 1; |/ id > 1; slug at time zone 'utc' > slug; id > interval '1' day; \
            slug similar to 'a' escape '!'; slug ilike any (labels); id = any (select 1); id notnull; \
            id operator(pg_catalog.<) 1; (id, id) overlaps (id, id); slug ? 'a'; @@ slug ~= point '1,1'",
        ),
        (
            MySql,
            "id div 2; id mod 2; ! id; slug regexp 'a'; id <=> 1; id > id + interval 1 day; \
            1 member of (slug); slug = _utf8mb4 'a'; slug ->> '$.a'; slug = date '2020-01-01'",
        ),
        (
            Sqlite,
            "slug glob 'a'; slug not glob 'a'; slug regexp 'a'; slug match 'a'; id is 1; \
            id is not 1; id notnull; id not null; slug ->> 'a'",
        ),
    ] {
        for test in common.split("; ").chain(own.split("; ")) {
            for (filter, expected) in [
                (format!("org = :org and {test} or id > 0"), "topics:"),
                (format!("{test} and org = :org"), "topics: org=org"),
            ] {
                let sql = format!("select 1 from topics where {filter}");
                let database = database(dialect);
                if database.analyse(&sql).is_err() || database.edges(&sql) != [expected] {
                    misread.push((dialect, filter, database.analyse(&sql).err()));
                }
            }
        }
    }
    assert!(misread.is_empty(), "{misread:?}");
}

#[test]
fn a_column_before_a_quoted_alias_is_not_taken_for_a_prefix() {
    for (dialect, column) in [(Sqlite, "_id"), (MySql, "_id"), (MySql, "timestamptz")] {
        let sql = format!("select {column} 'id' from notes");
        assert_refused(&without_catalog(dialect), ProblemKind::Invalid, &sql);
    }
    let watched = without_catalog(MySql).watched("select _LATIN1 'a', _binary x'00' from notes");
    assert_eq!(watched, ["notes: "]);
}

#[test]
fn sqlite_has_no_interval_values() {
    let watched = without_catalog(Sqlite).watched("select interval 'every' from plans");
    assert_eq!(watched, ["plans: interval"]);
}

#[test]
fn a_column_whose_name_is_not_known_may_hide_an_outer_one() {
    let tables = ["topics(org, date, items item[], doc jsonb)", "likes(a, b)"];
    let mut bound = Vec::new();
    for (dialect, source, column) in [
        (Postgres, "unnest(t.items)", "org"),
        (Postgres, "unnest(t.items) i", "org"),
        (
            Postgres,
            "jsonb_populate_recordset(null::item, t.doc) i",
            "org",
        ),
        (Postgres, "(select (a + b)::date from likes) l", "date"),
        (MySql, "(select 'org') l", "org"),
    ] {
        let database = Database::new(dialect, &tables);
        let sql = |name| {
            format!(
                "select 1 from topics t where exists (select 1 from {source} where {name} = :org)"
            )
        };
        let (bare, qualified) = (sql(column.to_owned()), sql(format!("t.{column}")));
        if database.edges(&bare).last().unwrap() != "topics:" {
            bound.push(source);
        }
        assert!(database.watched(&bare).last().unwrap().contains(column));
        let edge = database.edges(&qualified).pop().unwrap();
        assert_eq!(edge, format!("topics: org={column}"));
    }
    assert!(bound.is_empty(), "{bound:?}");
}

#[test]
fn the_order_of_a_bracketed_query_may_name_a_column_inside_it() {
    let sql = |order| {
        format!("select 1 from topics, lateral ((select body from posts) order by {order}) p")
    };
    assert_refused(&postgres(), ProblemKind::Unresolved, &sql("author"));
    let watched = postgres().watched(&sql("body"));
    assert_eq!(watched, ["posts: body", "topics: "]);
}

#[test]
fn mysqls_natural_join_sees_the_tables_before_a_join_without_a_condition() {
    let sql = |join| {
        format!("select 1 from members {join} orgs o left join plans p on 1 natural join likes")
    };
    assert_refused(&database(MySql), ProblemKind::Invalid, &sql("join"));
    assert_eq!(database(MySql).watched(&sql("cross join"))[1], "members: *");
}

#[test]
fn mysqls_dual_is_a_table_when_it_is_quoted() {
    let edges = |sql| without_catalog(MySql).edges(sql);
    assert_eq!(edges("select count(*) from `dual`"), ["dual:"]);
    assert!(edges("select count(*) from DUAL").is_empty());
}
