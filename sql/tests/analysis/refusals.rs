//! What is refused, and where the error points.

use cache_sql::Dialect;
use cache_sql::analysis::{Key, ProblemKind, analyse, limits};
use cache_sql::catalog::{Function, Kind};

use crate::support::{Database, postgres, without_catalog};

/// The kind of the query's first problem, and the text that it points to.
#[track_caller]
fn problem<'a>(database: &Database, sql: &'a str) -> Option<(ProblemKind, &'a str)> {
    let problem = match database.analyse(sql) {
        Ok(analysis) => analysis.unseen.into_iter().next()?,
        Err(problem) => problem,
    };
    Some((problem.kind, &sql[problem.place.bytes]))
}

#[test]
fn only_one_read_is_accepted() {
    for (sql, place) in [
        ("", ""),
        ("delete from users", "delete"),
        ("select 1; select 2", ";"),
        ("select 'é',\n  from from", "from"),
        ("select 'open", "'"),
        ("select 1 from users where id = $1", "$1"),
        ("select 1 from users where id = :who", ":who"),
        ("select 1 into copy from users", "select"),
        ("select 1 from users for update", ""),
        (
            "with gone as (delete from users returning id) select 1",
            "gone",
        ),
    ] {
        assert_eq!(
            problem(&postgres(), sql),
            Some((ProblemKind::Invalid, place)),
            "{sql}"
        );
    }
}

#[test]
fn what_mysql_reads_otherwise_than_the_parser_is_refused() {
    for (rest, place) in [("|| b", "||"), ("xor b", "xor"), ("/*!50000 or b */", "/*")] {
        let sql = format!("select 1 from t where org = :org and a {rest}");
        let found = problem(&without_catalog(Dialect::MySql), &sql);
        assert_eq!(found, Some((ProblemKind::Invalid, place)));
    }
}

#[test]
fn a_name_that_cannot_be_placed_is_refused() {
    let bare = without_catalog(Dialect::Postgres);
    for (database, sql, place) in [
        (&postgres(), "select 1 from user_list", "user_list"),
        (&postgres(), "select age from users", "age"),
        (&postgres(), "select u.age from users u", "u.age"),
        (&postgres(), "select x.id from users u", "x"),
        (&postgres(), "select id from users, topics", "id"),
        (&bare, "select name from users, topics", "name"),
        (
            &bare,
            "select 1 from users u where exists (select 1 from likes where id = 1)",
            "id",
        ),
        (&bare, "select 1 from (select * from users) u", "u"),
        (&bare, "select 1 from users natural join topics", ""),
    ] {
        assert_eq!(
            problem(database, sql),
            Some((ProblemKind::Unresolved, place)),
            "{sql}"
        );
    }
}

#[test]
fn what_no_trigger_sees_is_reported() {
    use Dialect::{MySql, Postgres, Sqlite};
    for (dialect, expression, place) in [
        (Postgres, "now()", "now"),
        (Postgres, "pg_catalog.random()", "pg_catalog.random"),
        (Postgres, "current_date", "current_date"),
        (Postgres, "current_user", "current_user"),
        (Postgres, "age(born)", "age"),
        (Postgres, "born > 'Today'", "'Today'"),
        (Postgres, "timestamp 'now'", "'now'"),
        (Postgres, "(select count(*) from pg_class)", "pg_class"),
        (Postgres, "(select 1 from cache_outbox)", "cache_outbox"),
        (Postgres, "(select 1 from t tablesample system (5))", "t"),
        (MySql, "unix_timestamp()", "unix_timestamp"),
        (MySql, "utc_timestamp", "utc_timestamp"),
        (MySql, "@who", "@who"),
        (
            MySql,
            "(select 1 from information_schema.tables)",
            "information_schema.tables",
        ),
        (Sqlite, "date('now')", "'now'"),
        (Sqlite, "unixepoch()", "unixepoch"),
        (Sqlite, "(select 1 from sqlite_master)", "sqlite_master"),
    ] {
        let sql = format!("select {expression} from users");
        let found = problem(&without_catalog(dialect), &sql);
        assert_eq!(found, Some((ProblemKind::Unseen, place)), "{sql}");
    }
    let pure = "select age(born, died), make_interval(days => 1), 'now or never' from users";
    assert_eq!(problem(&without_catalog(Postgres), pure), None);
}

#[test]
fn the_catalog_tells_what_is_behind_a_name() {
    let mut database =
        postgres().with_view("recent", &["id"], "select id from users where now() > 0");
    database.table("totals").kind = Kind::MaterializedView;
    let policy = "(org = (current_setting('app.org'::text))::bigint)";
    database.table("topics").policies.push(policy.to_owned());
    for table in ["recent", "totals", "topics"] {
        let sql = format!("select 1 from {table}");
        assert_eq!(problem(&database, &sql), Some((ProblemKind::Unseen, table)));
    }

    let (sql, unknown) = (
        "select lower(slugify(name)) from users",
        ProblemKind::UnknownFunction,
    );
    assert_eq!(problem(&database, sql), Some((unknown, "slugify")));
    let immutable = Function {
        immutable: true,
        ..Function::default()
    };
    database
        .catalog()
        .functions
        .insert("slugify".into(), immutable);
    assert_eq!(problem(&database, sql), None);
    database
        .catalog()
        .functions
        .insert("lower".into(), Function::default());
    assert_eq!(problem(&database, sql), Some((unknown, "lower")));
}

#[test]
fn a_query_past_a_limit_is_refused() {
    let nested = |open: &str, close: &str, depth| {
        format!("select {}1{}", open.repeat(depth), close.repeat(depth))
    };
    let doubling = (1..40).map(|at| format!(", t{at} as (select 1 from t{0} a, t{0} b)", at - 1));
    let database = postgres().with_view("own", &["id"], "select id from own");
    for sql in [
        format!("select '{}'", "x".repeat(limits::BYTES)),
        nested("1 + ", "", limits::TOKENS),
        nested("(", ")", 1000),
        nested("case when true then ", " end", 1000),
        nested("1 union select ", "", 1000),
        format!("select 1 from {}", vec!["users"; 1000].join(", ")),
        format!(
            "with t0 as (select 1){} select 1 from t39",
            String::from_iter(doubling)
        ),
        "select 1 from own".to_owned(),
    ] {
        let kind = problem(&database, &sql).map(|(kind, _)| kind);
        assert_eq!(
            kind,
            Some(ProblemKind::TooLarge),
            "{}",
            &sql[..sql.len().min(80)]
        );
    }
}

#[test]
fn the_deepest_queries_within_the_limits_end() {
    let depth = limits::DEPTH - 2;
    let shapes = [
        ("(", ")"),
        ("(select ", ")"),
        ("abs(", ")"),
        ("cast(", " as int)"),
        ("array[", "]"),
        ("case when true then ", " end"),
        ("1 in (", ")"),
        ("position(", ")"),
        ("trim(", ")"),
        ("substring(", ")"),
        ("interval (", ")"),
        ("1 in (select 1 from (select ", ") t)"),
    ];
    for dialect in [Dialect::Postgres, Dialect::MySql, Dialect::Sqlite] {
        let database = without_catalog(dialect);
        let chain = format!("select 1{}", " + 1".repeat(limits::TOKENS / 2 - 2));
        assert_eq!(problem(&database, &chain), None);
        // The parser tries some brackets in two ways, and most of all when the middle is wrong.
        for (open, close) in shapes {
            let sql = format!("select {}1 1 1{}", open.repeat(depth), close.repeat(depth));
            assert!(database.analyse(&sql).is_err(), "{sql}");
        }
        let from = format!(
            "select 1 from {}t t t{}",
            "(".repeat(depth),
            ")".repeat(depth)
        );
        assert!(database.analyse(&from).is_err());
    }
}

#[test]
fn a_relative_time_is_found_anywhere_in_a_literal() {
    for text in [
        "10:00 today",
        "today UTC",
        "[today,tomorrow)",
        "{yesterday}",
        "today 09:00 CET",
        "today T10:00 UTC+2",
        "tomorrow+02",
        "today Japan",
    ] {
        let sql = format!("select 1 from users where born <@ '{text}'");
        let kind = problem(&without_catalog(Dialect::Postgres), &sql).map(|it| it.0);
        assert_eq!(kind, Some(ProblemKind::Unseen), "{text}");
    }
}

#[test]
fn a_volatile_function_stays_so_beside_an_extensions_own() {
    let mut database = postgres();
    (database.catalog().functions).insert("gen_random_uuid".into(), Function::default());
    let found = problem(&database, "select gen_random_uuid()");
    assert_eq!(found, Some((ProblemKind::Unseen, "gen_random_uuid")));
}

#[test]
fn a_view_in_reads_is_reported() {
    let mut database = postgres().with_view("ranked", &["org"], "select org from topics");
    let key = Key {
        dialect: Dialect::Postgres,
        catalog: Some(database.catalog()),
        ids: &[],
        tenant: None,
        queries: &["select 1"],
        reads: &["ranked", "users"],
    };
    let analysis = analyse(&key).unwrap();
    assert!(analysis.unseen[0].message.contains("`ranked`"));
    assert_eq!(analysis.dependencies.len(), 1);
}
