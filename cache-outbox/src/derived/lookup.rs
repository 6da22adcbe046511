//! The statement that follows a lookup's joins from many changed rows at once.

use std::time::Duration;

use cache_sql::plan::Join;
use serde_json::Value;

use super::Field;
use super::field::spell_field;
use crate::Dialect;
use crate::db::quote;

/// A row whose lookup finds more than this is widened.
pub(super) const MAX_FOUND: usize = 10_000;
pub(super) const TIMEOUT: Duration = Duration::from_secs(5);

/// The value of a column that a lookup starts from.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Start {
    Int(i64),
    Text(String),
    /// Bytes, in hex digits.
    Bytes(String),
}

impl Start {
    /// None if the trigger could not record it exactly.
    pub fn read(value: &Value) -> Option<Self> {
        match value {
            Value::Number(number) => number.as_i64().map(Self::Int),
            // SQLite's text need not be UTF-8, and what was not has been replaced.
            Value::String(text) if !text.contains(['\0', '\u{fffd}']) => {
                Some(Self::Text(text.clone()))
            }
            _ => {
                let hex = value.get("hex")?.as_str()?;
                let is_hex = hex.len() % 2 == 0 && hex.bytes().all(|byte| byte.is_ascii_hexdigit());
                is_hex.then(|| Self::Bytes(hex.to_owned()))
            }
        }
    }

    /// A constant that takes the type and the collation of the column that it is compared with.
    fn sql(&self, dialect: Dialect) -> String {
        match (self, dialect) {
            (Self::Int(number), _) => number.to_string(),
            (Self::Text(text), Dialect::MySql) => format!("_utf8mb4 X'{}'", quote::hex(text)),
            (Self::Text(text), _) => quote::text(dialect, text),
            (Self::Bytes(hex), _) => format!("X'{hex}'"),
        }
    }
}

/// Some joins, and the fields that are wanted of the rows on the way, each with its step.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Lookup<'a> {
    pub joins: &'a [Join],
    pub fields: Vec<(usize, Field<'a>)>,
}

impl Lookup<'_> {
    /// Selects the position of a start and the JSON of each field, for one row over the limit at most.
    pub fn sql(&self, dialect: Dialect, starts: &[&[Start]]) -> String {
        let constants = |start: &&[Start]| start.iter().map(|value| value.sql(dialect)).collect();
        let starts = Vec::from_iter(starts.iter().map(constants));
        let writer = Writer {
            dialect,
            lookup: self,
        };
        match dialect {
            Dialect::MySql => writer.as_union(&starts),
            _ => writer.as_join(&starts),
        }
    }
}

const LIMIT: usize = MAX_FOUND + 1;

/// The table that step `n` leads to is called `tn`.
struct Writer<'a> {
    dialect: Dialect,
    lookup: &'a Lookup<'a>,
}

impl Writer<'_> {
    /// Joins a table of the starts to the first step.
    fn as_join(&self, starts: &[Vec<String>]) -> String {
        let (on, first) = (&self.lookup.joins[0].on, self.table(1));
        let row = |place: &str, values: &[String]| format!("({place}, {})", values.join(", "));
        let rows = starts.iter().enumerate();
        let mut rows = Vec::from_iter(rows.map(|(at, values)| row(&at.to_string(), values)));
        if self.dialect == Dialect::Postgres {
            // This row finds nothing, and gives the others the types of the columns.
            let typed = |column| format!("(SELECT {} FROM {first} LIMIT 0)", self.cell(1, column));
            let types = Vec::from_iter(on.iter().map(|(_, column)| typed(column)));
            rows.push(row("NULL::int8", &types));
        }
        let mut columns = "starts.column1".to_owned();
        for (step, field) in &self.lookup.fields {
            let cell = self.cell(*step, field.column());
            columns += &format!(", {}", spell_field(self.dialect, *field, &cell));
        }
        let values = Vec::from_iter((2..on.len() + 2).map(|at| format!("starts.column{at}")));
        format!(
            "SELECT DISTINCT {columns} FROM (VALUES {}) starts{}{} LIMIT {LIMIT}",
            rows.join(", "),
            self.join(1, &values),
            self.later_joins()
        )
    }

    /// Has a `SELECT` for each start. On MySQL a table of them would have a collation of its own,
    /// and the join would use no index.
    fn as_union(&self, starts: &[Vec<String>]) -> String {
        let (mut columns, mut spelled) = (String::new(), String::new());
        for (at, (step, field)) in self.lookup.fields.iter().enumerate() {
            columns += &format!(", {} AS f{at}", self.cell(*step, field.column()));
            let cell = format!("found.f{at}");
            spelled += &format!(", {}", spell_field(self.dialect, *field, &cell));
        }
        let tables = self.table(1) + &self.later_joins();
        // A lone `SELECT` has no union to drop its repeats.
        let distinct = if starts.len() == 1 { "DISTINCT " } else { "" };
        let selects = starts.iter().enumerate().map(|(at, values)| {
            let condition = self.equal(1, values);
            format!("SELECT {distinct}{at} AS place{columns} FROM {tables} WHERE {condition}")
        });
        format!(
            "/*M! SET STATEMENT max_statement_time = {} FOR */ SELECT /*+ MAX_EXECUTION_TIME({}) */ \
             CAST(place AS SIGNED){spelled} FROM ({} LIMIT {LIMIT}) found",
            TIMEOUT.as_secs(),
            TIMEOUT.as_millis(),
            Vec::from_iter(selects).join(" UNION ")
        )
    }

    fn later_joins(&self) -> String {
        let joins = (2..=self.lookup.joins.len()).map(|step| {
            let pairs = self.lookup.joins[step - 1].on.iter();
            let before = Vec::from_iter(pairs.map(|(own, _)| self.cell(step - 1, own)));
            self.join(step, &before)
        });
        joins.collect()
    }

    fn join(&self, step: usize, values: &[String]) -> String {
        // SQLite keeps the order of a cross join, and so goes from the few rows to the many.
        let join = match self.dialect {
            Dialect::Sqlite => "CROSS JOIN",
            _ => "JOIN",
        };
        let (table, condition) = (self.table(step), self.equal(step, values));
        format!(" {join} {table} ON {condition}")
    }

    /// Whether the columns that a step searches have these values.
    fn equal(&self, step: usize, values: &[String]) -> String {
        let pairs = self.lookup.joins[step - 1].on.iter().zip(values);
        let tests = pairs.map(|((_, column), it)| format!("{} = {it}", self.cell(step, column)));
        Vec::from_iter(tests).join(" AND ")
    }

    fn table(&self, step: usize) -> String {
        let table = quote::table(self.dialect, &self.lookup.joins[step - 1].table);
        format!("{table} t{step}")
    }

    fn cell(&self, step: usize, column: &str) -> String {
        quote::cell(self.dialect, &format!("t{step}"), column)
    }
}
