//! Small catalogs, and each edge as one line of text.

use cache_sql::analysis::{Analysis, Dependency, Id, Key, Problem, analyse};
use cache_sql::catalog::{Column, Kind, Table};
use cache_sql::plan::Columns;
use cache_sql::{Catalog, Dialect, Form};

/// A database whose tables are given as `name(column, column type, column type collation)`.
/// A column without a type holds whole numbers.
pub struct Database {
    pub dialect: Dialect,
    pub catalog: Option<Catalog>,
}

pub const TABLES: &[&str] = &[
    "orgs(id, plan text)",
    "plans(plan text, seats)",
    "users(id, name text, nick text nocase, score)",
    "members(org, user_id, role text)",
    "topics(id, org, author, slug text, labels text[], rank)",
    "posts(id, topic, author, body text)",
    "likes(topic, user_id)",
];

pub fn postgres() -> Database {
    Database::new(Dialect::Postgres, TABLES)
}

pub fn without_catalog(dialect: Dialect) -> Database {
    let catalog = None;
    Database { dialect, catalog }
}

impl Database {
    pub fn new(dialect: Dialect, tables: &[&str]) -> Self {
        let tables = tables.iter().map(|table| {
            let (name, columns) = table.trim_end_matches(')').split_once('(').unwrap();
            let columns = columns.split(", ").map(column).collect();
            (
                name.to_owned(),
                Table {
                    columns,
                    ..Table::default()
                },
            )
        });
        let catalog = Some(Catalog {
            database: dialect,
            tables: tables.collect(),
            functions: Default::default(),
        });
        Self { dialect, catalog }
    }

    pub fn catalog(&mut self) -> &mut Catalog {
        self.catalog.as_mut().unwrap()
    }

    pub fn table(&mut self, name: &str) -> &mut Table {
        self.catalog().tables.entry(name.to_owned()).or_default()
    }

    pub fn with_view(mut self, name: &str, columns: &[&str], text: &str) -> Self {
        *self.table(name) = Table {
            kind: Kind::View,
            view: Some(text.to_owned()),
            columns: columns.iter().copied().map(column).collect(),
            ..Table::default()
        };
        self
    }

    /// The key has the ids that the query names. `org` is the tenant, and `label` is optional.
    pub fn analyse(&self, sql: &str) -> Result<Analysis, Problem> {
        let known = [
            ("org", Form::Int),
            ("user", Form::Int),
            ("topic", Form::Int),
            ("page", Form::Int),
            ("name", Form::String),
            ("label", Form::String),
        ];
        let used = known
            .into_iter()
            .filter(|(id, _)| sql.contains(&format!(":{id}")));
        let ids = Vec::from_iter(used.map(|(name, form)| Id {
            name: name.to_owned(),
            placeholder: name.to_owned(),
            form,
            optional: name == "label",
        }));
        let key = Key {
            dialect: self.dialect,
            catalog: self.catalog.as_ref(),
            ids: &ids,
            tenant: ids.iter().position(|id| id.name == "org"),
            queries: &[sql],
            reads: &[],
        };
        analyse(&key).map_err(|mut problems| problems.remove(0))
    }

    /// Each edge as `table > joined: id=column …`, where `1.column` is of the first joined table.
    #[track_caller]
    pub fn edges(&self, sql: &str) -> Vec<String> {
        self.analyse(sql)
            .unwrap()
            .dependencies
            .iter()
            .map(line)
            .collect()
    }

    /// Each edge's table, and the columns whose update counts.
    #[track_caller]
    pub fn watched(&self, sql: &str) -> Vec<String> {
        let watched = |it: Dependency| match it.edge.on_update {
            Columns::All => format!("{}: *", it.table),
            Columns::Only(columns) => {
                format!("{}: {}", it.table, Vec::from_iter(columns).join(" "))
            }
        };
        self.analyse(sql)
            .unwrap()
            .dependencies
            .into_iter()
            .map(watched)
            .collect()
    }
}

fn column(text: &str) -> Column {
    let mut words = text.split(' ').map(str::to_owned);
    let (name, ty, collation) = (words.next().unwrap(), words.next(), words.next());
    Column {
        name,
        ty: ty.unwrap_or("bigint".to_owned()),
        nondeterministic: collation.is_some(),
        collation,
        computed: None,
    }
}

fn line(dependency: &Dependency) -> String {
    let mut line = dependency.table.clone();
    line += if dependency.edge.on_insert {
        ""
    } else {
        " (cascade)"
    };
    for join in &dependency.edge.lookup {
        let on = Vec::from_iter(join.on.iter().map(|(from, to)| format!("{from}={to}")));
        line += &format!(" > {}({})", join.table, on.join(","));
    }
    line.push(':');
    for binding in &dependency.edge.ids {
        let source = binding.cell.as_ref().map_or("absent".to_owned(), |cell| {
            let step = if cell.step == 0 {
                String::new()
            } else {
                format!("{}.", cell.step)
            };
            format!(
                "{step}{}{}",
                cell.column,
                if cell.elements { "[]" } else { "" }
            )
        });
        line += &format!(" {}={source}", binding.id);
    }
    line
}
