//! Four small tables with the same columns, and random writes to them. Each column has only a few
//! values, so that most joins match and most writes change some answer.

use fastrand::Rng;

use crate::support::Backend;

pub const TABLES: [&str; 4] = ["t0", "t1", "t2", "t3"];
/// `p` refers to the table before, in `t1` and `t2`.
pub const NUMBERS: [&str; 5] = ["id", "p", "o", "u", "v"];
/// The values of `name`, of `nick`, which ignores case, and of the elements of `tags`.
pub const TEXTS: [&str; 3] = ["a", "A", "b"];
const MAX_VALUE: u32 = 3;
const MAX_ID: u32 = 7;

/// The tables, and the view `pairs` over two of them.
pub fn create(backend: Backend) -> String {
    let (first, texts) = match backend {
        Backend::Postgres => (
            "CREATE COLLATION nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);",
            "name TEXT, nick TEXT COLLATE nocase, tags TEXT[]",
        ),
        Backend::MariaDb => (
            "",
            "name VARCHAR(9) COLLATE utf8mb4_nopad_bin, nick VARCHAR(9) COLLATE utf8mb4_general_ci",
        ),
        Backend::Sqlite => ("", "name TEXT, nick TEXT COLLATE NOCASE"),
    };
    let foreign_keys = [
        "",
        ", FOREIGN KEY (p) REFERENCES t0 (id) ON DELETE CASCADE ON UPDATE CASCADE",
        ", FOREIGN KEY (p) REFERENCES t1 (id) ON DELETE SET NULL",
        "",
    ];
    let tables = TABLES.iter().zip(foreign_keys).map(|(table, foreign_key)| {
        format!(
            "CREATE TABLE {table} (id BIGINT PRIMARY KEY, p BIGINT, o BIGINT, u BIGINT, v BIGINT, \
             {texts}{foreign_key});"
        )
    });
    let tags = if backend == Backend::Postgres {
        ", a.tags"
    } else {
        ""
    };
    format!(
        "{first}{} CREATE VIEW pairs AS SELECT a.id, a.p, b.o, a.u, b.v, a.name, b.nick{tags} \
         FROM t1 a JOIN t0 b ON b.id = a.p WHERE a.v <> 3",
        String::from_iter(tables)
    )
}

pub struct Writes<'a> {
    pub rng: &'a mut Rng,
    pub backend: Backend,
}

impl Writes<'_> {
    /// Statements that fill each table to about two thirds.
    pub fn first_rows(&mut self) -> Vec<String> {
        let tables = (0..TABLES.len()).flat_map(|table| [table; MAX_ID as usize]);
        tables.map(|table| self.insert(table)).collect()
    }

    /// The statements of one transaction. One of them may break a constraint.
    pub fn transaction(&mut self) -> Vec<String> {
        (0..self.rng.u32(1..=4)).map(|_| self.write()).collect()
    }

    fn write(&mut self) -> String {
        let at = self.rng.usize(..TABLES.len());
        let (table, id) = (TABLES[at], self.rng.u32(1..=MAX_ID));
        let rows = match self.rng.u32(..5) {
            0 => format!(
                "{} = {}",
                self.pick(&["o", "u", "v"]),
                self.rng.u32(1..=MAX_VALUE)
            ),
            _ => format!("id = {id}"),
        };
        match self.rng.u32(..200) {
            0 if self.backend == Backend::Postgres => format!("TRUNCATE {table} CASCADE"),
            0..70 => self.insert(at),
            70..95 => format!("DELETE FROM {table} WHERE {rows}"),
            95..100 => format!(
                "UPDATE {table} SET id = {} WHERE id = {id}",
                self.rng.u32(1..=MAX_ID)
            ),
            100..110 => format!("UPDATE {table} SET o = u, u = o WHERE {rows}"),
            _ => {
                let column = self.pick(&self.columns());
                format!(
                    "UPDATE {table} SET {column} = {} WHERE {rows}",
                    self.value(at, column)
                )
            }
        }
    }

    fn insert(&mut self, table: usize) -> String {
        let (verb, end) = match self.backend {
            Backend::MariaDb => ("INSERT IGNORE", ""),
            _ => ("INSERT", " ON CONFLICT DO NOTHING"),
        };
        let (columns, id) = (self.columns(), self.rng.u32(1..=MAX_ID));
        let values = Vec::from_iter(columns.iter().map(|column| self.value(table, column)));
        let (table, columns, values) = (TABLES[table], columns.join(", "), values.join(", "));
        format!("{verb} INTO {table} (id, {columns}) VALUES ({id}, {values}){end}")
    }

    fn columns(&self) -> Vec<&'static str> {
        let tags = (self.backend == Backend::Postgres).then_some("tags");
        ["p", "o", "u", "v", "name", "nick"]
            .into_iter()
            .chain(tags)
            .collect()
    }

    fn value(&mut self, table: usize, column: &str) -> String {
        match column {
            _ if self.rng.u32(..10) == 0 => "NULL".to_owned(),
            "p" if matches!(table, 1 | 2) => {
                let (parent, id) = (TABLES[table - 1], self.rng.u32(1..=MAX_ID));
                format!("(SELECT MAX(id) FROM {parent} WHERE id <= {id})")
            }
            "p" => self.rng.u32(1..=MAX_ID).to_string(),
            "name" | "nick" => format!("'{}'", self.pick(&TEXTS)),
            "tags" => {
                let tags = TEXTS
                    .into_iter()
                    .chain(["NULL"])
                    .filter(|_| self.rng.bool());
                format!("'{{{}}}'", Vec::from_iter(tags).join(","))
            }
            _ => self.rng.u32(1..=MAX_VALUE).to_string(),
        }
    }

    fn pick(&mut self, among: &[&'static str]) -> &'static str {
        among[self.rng.usize(..among.len())]
    }
}
