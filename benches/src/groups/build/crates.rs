//! The files of the crates that are checked.

/// Each file's name and text.
pub type Files = Vec<(&'static str, String)>;

pub const LIBRARY: &str = r#"pub mod cache {
    cache_runtime::schema!("cache.toml");
}

#[derive(serde::Serialize, serde::Deserialize)]
pub struct Row {
    pub number: i64,
    pub name: String,
}
"#;

const HEAD: &str = r#"tenant = "org"
ids = { org = "uuid", user = "int" }
scopes = { org = ["org"], member = ["org", "user"] }
tiers = { usual = "1h" }
"#;

/// Four keys, numbered at `#`.
const KEYS: &str = r#"
[keys.profile#]
scope = "member"
tier = "usual"
type = "Option<crate::Row>"

[keys.rows#]
scope = "org"
tier = "usual"
accessor = "array"
type = "crate::Row"
index = { number = "i64" }

[keys.names#]
scope = "org"
tier = "usual"
accessor = "record"
type = "crate::Row"

[keys.total#]
scope = "org"
tier = "usual"
type = "u64"
from = ["rows#", "names#"]

[events."profile#.changed"]
ids = ["org", "user"]
invalidates = ["profile#"]

[events."rows#.changed"]
ids = ["org"]
invalidates = ["rows#"]

[events."names#.changed"]
ids = ["org"]
invalidates = ["names#", { key = "profile#", every = ["user"] }]
"#;

/// Four keys with `sql`, numbered at `#`: a plain one, a join, a subquery, and paging over two joins.
const QUERIES: &str = r#"
[keys.profile#]
scope = "member"
tier = "usual"
type = "Option<(i64, String)>"
sql = "select user_id, role from members# where org_id = :org and user_id = :user"

[keys.roster#]
scope = "org"
tier = "usual"
accessor = "array"
type = "(String, String)"
sql = "select name, role from members# join users# using (user_id) where org_id = :org order by name"

[keys.counts#]
scope = "org"
tier = "usual"
accessor = "record"
type = "i64"
sql = """
select role, sum((select count(*) from notes# where author_id = m.user_id))::bigint
from members# m where org_id = :org group by role
"""

[keys.notes#]
scope = "org"
params = ["page"]
tier = "usual"
accessor = "array"
type = "(String, String)"
sql = """
select name, body from members# join users# using (user_id) join notes# on author_id = user_id
where org_id = :org order by note_id desc limit 20 offset 20 * :page
"""
"#;

const CATALOG: &str = r#"
[tables.members#]
columns = [{ name = "org_id", type = "uuid" }, { name = "user_id", type = "bigint" }, { name = "role", type = "text" }]

[tables.users#]
columns = [{ name = "user_id", type = "bigint" }, { name = "name", type = "text" }]

[tables.notes#]
columns = [{ name = "note_id", type = "bigint" }, { name = "author_id", type = "bigint" }, { name = "body", type = "text" }]
"#;

pub fn declared(keys: usize) -> Files {
    let head = if keys > 0 { HEAD } else { "" };
    vec![("cache.toml", numbered(head, KEYS, keys))]
}

pub fn with_sql(keys: usize, generates_providers: bool) -> Files {
    let database = "database = 'postgres'\n";
    let driver = if generates_providers {
        "driver = 'sqlx'\n"
    } else {
        ""
    };
    let head = [
        database,
        driver,
        &HEAD.replace("ids = {", "ids = { page = 'int',"),
    ]
    .concat();
    vec![
        ("cache.toml", numbered(&head, QUERIES, keys)),
        ("cache.catalog.toml", numbered(database, CATALOG, keys)),
    ]
}

fn numbered(head: &str, four: &str, keys: usize) -> String {
    let copies = (0..keys / 4).map(|number| four.replace('#', &number.to_string()));
    head.to_owned() + &copies.collect::<String>()
}
