//! A key's query, in each dialect, with a catalog and without.

use cache_sql::analysis::{Id, Key, analyse};
use cache_sql::{Catalog, Form};

use crate::schema::{checked, quoted};
use crate::{Target, owned};

/// Gives placed errors or a plan, and never reaches the net that catches the parser's panics.
pub const TARGET: Target = Target {
    check,
    seeds: || {
        owned(&[
            "select a.v from a join b on b.id = a.b left join c using (id) where a.org = :org and b.name = :name",
            "select a.v from a where a.org = :org and (:name is null or :name = any (a.tags)) limit 5 offset 2",
            "with recursive r (id) as (select :org union select a.b from a, r where a.id = r.id) select :name from r",
            "select a.org, count(*) over w from a where (a.org, a.name) in (select :org, :name) window w as ()",
            "select distinct t.v from (select a.v, a.org from a group by 1, 2) t, v where t.org = :org order by :name",
            "select (select max(b.id) from b where b.name = :name), a.tags[1], 'é' from a where a.org = :org -- c",
        ])
    },
    words: b"( ) [ ] , . * = :: : :org :name ' \" ` -- /* */ \n ; select from where and or not in any \
        exists join left right full natural lateral using on as with recursive union except group by \
        having rollup order limit offset distinct over case when then end cast unnest values null is \
        a b c v id org name tags now() count(*) \xc3\xa9",
};

const CATALOG: &str = r#"{"database": "DIALECT", "tables": {
    "a": {"policies": ["(b in (select id from b))"], "columns": [
        {"name": "id", "type": "bigint"}, {"name": "org", "type": "bigint"}, {"name": "b", "type": "bigint"},
        {"name": "v", "type": "real"}, {"name": "name", "type": "text"}, {"name": "tags", "type": "text[]"}],
        "cascades": [{"parent": "b", "columns": [["b", "id"]], "unique": true, "on_delete": true, "on_update": true}]},
    "b": {"columns": [{"name": "id", "type": "bigint"}, {"name": "name", "type": "text", "collation": "nocase"}]},
    "c": {"kind": "other", "columns": [{"name": "id", "type": "bigint"}]},
    "v": {"kind": "view", "view": "select * from b", "columns": [{"name": "id", "type": "bigint"}]}}}"#;

fn check(bytes: &[u8]) -> bool {
    let accepted = ["postgres", "mysql", "sqlite"].map(|dialect| {
        with_catalog(dialect, &String::from_utf8_lossy(bytes));
        let schema = format!(
            "database = '{dialect}'\ndriver = 'sqlx'\ntenant = 'org'\nids = {{ org = 'int', name = 'string' }}
            scopes.s = ['org']\ntiers.t = '1h'\n[keys.k]\nscope = 's'\ntier = 't'\ntype = 'i64'
            params = ['name']\noptional = ['name']\nbatch = true\nwide = true\nsql = {}",
            quoted(bytes)
        );
        let checked = checked(schema.as_bytes());
        let mut messages = checked.diagnostics().iter().map(|found| found.message());
        assert!(!messages.any(is_panic));
        checked.schema().is_some()
    });
    accepted.contains(&true)
}

fn with_catalog(dialect: &str, sql: &str) {
    let catalog: Catalog = serde_json::from_str(&CATALOG.replace("DIALECT", dialect)).unwrap();
    let ids = [("org", Form::Int), ("name", Form::String)].map(|(name, form)| Id {
        name: name.to_owned(),
        placeholder: name.to_owned(),
        form,
        optional: form == Form::String,
    });
    let key = Key {
        dialect: catalog.database,
        catalog: Some(&catalog),
        ids: &ids,
        tenant: Some(0),
        queries: &[sql],
        reads: &[],
    };
    match analyse(&key) {
        // Or `install` would refuse the very database that the catalog came from.
        Ok(analysis) => {
            (analysis.assumptions.iter()).for_each(|it| assert!(it.holds(&catalog), "{it}"))
        }
        Err(problems) => {
            for problem in problems {
                assert!(!is_panic(&problem.message) && sql.get(problem.place.bytes).is_some());
            }
        }
    }
}

fn is_panic(message: &str) -> bool {
    message.starts_with("the query could not be analysed")
}
