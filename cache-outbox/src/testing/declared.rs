//! The tables that each key says it reads, in its `reads` or its `sql`.

use std::collections::{BTreeMap, BTreeSet};

use cache_runtime::Schema;
use cache_sql::{Assumption, Dialect, Plan, tables_read};
use cache_view::plumbing::Graph;

use super::finding::Finding;

/// sqlx reads PostgreSQL's own tables when it first meets a type.
const POSTGRES_CATALOG: &str = "pg_catalog.";

/// By key. Those that are `ttl_only` are left out.
#[derive(Debug)]
pub(super) struct Declared(BTreeMap<&'static str, BTreeSet<String>>);

impl Declared {
    pub fn of<S: Schema>() -> Option<Self> {
        let described: Graph = serde_json::from_str(S::VIEW).ok()?;
        let mut keys = BTreeMap::<_, BTreeSet<String>>::new();
        for name in S::graph().keys.iter().map(|key| key.name) {
            let key = described.keys.get(name)?;
            if key.ttl_only.is_none() {
                keys.insert(name, key.reads.keys().cloned().collect());
            }
        }
        // A key with `sql` rests on an assumption about each table and view of its queries.
        let plan = serde_json::from_str::<Plan>(S::graph().sql_plan).ok();
        for key in plan.iter().flat_map(|plan| &plan.keys) {
            if let Some(tables) = keys.get_mut(key.name.as_str()) {
                let assumed = key.assumptions.iter().flat_map(Assumption::tables);
                tables.extend(assumed.map(str::to_owned));
            }
        }
        Some(Self(keys))
    }

    pub fn keys_with_tables(&self) -> impl Iterator<Item = &'static str> {
        let keys = self.0.iter().filter(|(_, tables)| !tables.is_empty());
        keys.map(|(key, _)| *key)
    }

    /// What `sql` reads beyond the tables of `key`.
    pub fn check(&self, dialect: Dialect, key: &str, sql: &str) -> Vec<Finding> {
        let Some((&key, declared)) = self.0.get_key_value(key) else {
            return Vec::new();
        };
        let sql = sql.to_owned();
        let read = match tables_read(dialect, &sql) {
            Ok(read) => read,
            Err(problem) => {
                let reason = problem.message;
                return vec![Finding::Unreadable { key, reason, sql }];
            }
        };
        let undeclared = read.into_iter().filter(|table| {
            !table.starts_with(POSTGRES_CATALOG)
                && !declared.iter().any(|own| is_same(dialect, own, table))
        });
        let finding = |table| Finding::UndeclaredRead {
            key,
            table,
            sql: sql.clone(),
        };
        undeclared.map(finding).collect()
    }
}

/// Only the database knows which SQL schema a bare name is in, so it matches any.
fn is_same(dialect: Dialect, declared: &str, read: &str) -> bool {
    let declared = match dialect {
        Dialect::Sqlite => declared.to_ascii_lowercase(),
        _ => declared.to_owned(),
    };
    match (declared.split_once('.'), read.split_once('.')) {
        (Some((_, bare)), None) => bare == read,
        (None, Some((_, bare))) => bare == declared,
        _ => declared == read,
    }
}
