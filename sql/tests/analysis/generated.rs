//! Generated columns whose changes a trigger cannot tell.

use cache_sql::Dialect::{self, MySql, Postgres};
use cache_sql::analysis::ProblemKind;
use cache_sql::catalog::Computed;

use crate::support::{Database, without_catalog};

fn with_score(dialect: Dialect, computed: Computed) -> Database {
    let mut database = Database::new(dialect, &["users(org, score)", "topics(org, rank)"]);
    database.table("users").columns[1].computed = Some(computed);
    database
}

#[test]
fn a_virtual_column_stands_for_its_row_and_binds_nothing() {
    let database = with_score(Postgres, Computed::Virtual);
    let sql = "select score from users where org = :org";
    assert_eq!(database.watched(sql), ["users: *"]);
    assert_eq!(database.edges(sql), ["users: org=org"]);
    let sql = "select 1 from (select * from users) u where score = :org";
    assert_eq!(database.edges(sql), ["users:"]);
    let sql = "select 1 from users u join topics t on t.rank = u.score where t.org = :org";
    assert_eq!(database.edges(sql), ["topics: org=org", "users:"]);
}

#[test]
fn a_volatile_column_is_reported() {
    let database = with_score(MySql, Computed::Volatile);
    let unseen = |list| {
        let analysis = database.analyse(&format!("select {list} from users"));
        Vec::from_iter(analysis.unwrap().unseen.iter().map(|it| it.kind))
    };
    assert_eq!(unseen("score"), [ProblemKind::Unseen]);
    assert_eq!(unseen("*"), [ProblemKind::Unseen]);
    assert_eq!(unseen("org"), []);
}

#[test]
fn without_a_catalog_a_query_is_assumed_to_read_neither() {
    for (dialect, computed, list, holds) in [
        (Postgres, Computed::Virtual, "score", false),
        (Postgres, Computed::Virtual, "*", true),
        (MySql, Computed::Volatile, "score", false),
        (MySql, Computed::Volatile, "*", false),
        (MySql, Computed::Volatile, "org", true),
    ] {
        let analysis = without_catalog(dialect).analyse(&format!("select {list} from users"));
        let mut live = with_score(dialect, computed);
        let mut assumptions = analysis.unwrap().assumptions.into_iter();
        let all = assumptions.all(|it| it.holds(live.catalog()));
        assert_eq!(all, holds, "{dialect:?} {list}");
    }
}
