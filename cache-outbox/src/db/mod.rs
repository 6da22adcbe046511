//! One small interface over sqlx's databases, so that the rest is written and compiled once.

mod drivers;
mod pool;
pub(crate) mod quote;
mod within;

use futures_util::future::BoxFuture;

use crate::Dialect;

/// A database that can hold an outbox: sqlx's `Postgres`, `MySql`, `Sqlite` or `Any`.
///
/// It is sealed: no other type can implement it.
pub trait Database: sqlx::Database + drivers::Driver {}

pub(crate) use drivers::{Connection, Row};
pub(crate) use pool::{Detached, Held, Pool};
pub(crate) use within::fetch_within;

pub(crate) type Pending<'a, T> = BoxFuture<'a, Result<T, sqlx::Error>>;

/// SQL with its parameters. Only this crate's own text, numbers and checked names are in the SQL.
#[derive(Debug)]
pub struct Statement {
    sql: String,
    params: Vec<Param>,
    recurs: bool,
}

#[derive(Debug)]
enum Param {
    Int(Option<i64>),
    Text(Option<String>),
}

impl<T: Into<String>> From<T> for Statement {
    fn from(sql: T) -> Self {
        Self::new(sql)
    }
}

impl Statement {
    /// If it is given parameters, each `?` stands for one.
    pub(crate) fn new(sql: impl Into<String>) -> Self {
        Self {
            sql: sql.into(),
            params: Vec::new(),
            recurs: false,
        }
    }

    /// Keeps it prepared on SQLite. Others would push the application's statements out of sqlx's cache.
    pub(crate) fn recurring(self) -> Self {
        Self {
            recurs: true,
            ..self
        }
    }

    pub(crate) fn int(mut self, value: Option<i64>) -> Self {
        self.params.push(Param::Int(value));
        self
    }

    /// PostgreSQL's text cannot hold NUL. Ids are safe from this, as JSON escapes it.
    pub(crate) fn text(mut self, value: Option<&str>) -> Self {
        self.params.push(Param::Text(
            value.map(|text| text.replace('\0', "\u{fffd}")),
        ));
        self
    }

    fn spelled_for(self, dialect: Dialect) -> Self {
        if self.params.is_empty() || dialect == Dialect::Sqlite {
            return self;
        }
        // Dropped while it prepares a statement, sqlx loses its place in MySQL's replies. A
        // pooler may run a statement on another connection than the one that prepared it.
        Self::new(self.with_constants(dialect))
    }

    /// Its SQL, with each parameter's value in place of a `?`.
    pub(crate) fn with_constants(self, dialect: Dialect) -> String {
        let fills = Vec::from_iter(self.params.into_iter().map(|it| it.constant(dialect)));
        let fills = fills.iter().map(String::as_str).chain([""]);
        let parts = self.sql.split('?').zip(fills);
        parts.flat_map(<[_; 2]>::from).collect()
    }
}

impl Param {
    fn constant(self, dialect: Dialect) -> String {
        match self {
            Self::Int(Some(number)) => number.to_string(),
            Self::Text(Some(text)) => quote::text(dialect, &text),
            Self::Int(None) | Self::Text(None) => "NULL".to_owned(),
        }
    }
}

/// Whether the database failed for lack of a privilege.
pub(crate) fn is_denied(error: &sqlx::Error) -> bool {
    error.as_database_error().is_some_and(|error| {
        let code = error.code().unwrap_or_default();
        match &*code {
            "42501" => true,
            "42000" => error.message().contains("denied"),
            // MySQL's error 1419: with the binary log on, a trigger needs that privilege.
            "HY000" => error.message().contains("SUPER"),
            _ => false,
        }
    })
}

/// One statement that changes PostgreSQL's settings for the rest of a transaction, and gives no row.
pub(crate) fn set_local<'a>(settings: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let calls = settings.into_iter();
    let calls = calls.map(|(name, value)| format!("set_config('{name}', '{value}', true)"));
    format!(
        "SELECT WHERE concat({}) IS NULL;",
        Vec::from_iter(calls).join(", ")
    )
}

/// Numbers as an SQL list. There must be at least one.
pub(crate) fn list(numbers: impl IntoIterator<Item = i64>) -> String {
    let numbers: Vec<String> = numbers
        .into_iter()
        .map(|number| number.to_string())
        .collect();
    format!("({})", numbers.join(", "))
}

/// Texts as an SQL list. There must be at least one.
pub(crate) fn texts<'a>(dialect: Dialect, texts: impl IntoIterator<Item = &'a str>) -> String {
    let texts = texts.into_iter().map(|text| quote::text(dialect, text));
    format!("({})", Vec::from_iter(texts).join(", "))
}

/// The first column of each row.
pub(crate) fn numbers(rows: &[Box<dyn Row>]) -> Result<Vec<i64>, sqlx::Error> {
    rows.iter().map(|row| row.number(0)).collect()
}

/// Bounded, so that adding it to a time cannot overflow.
pub(crate) fn millis(duration: std::time::Duration) -> i64 {
    duration.as_millis().min(1 << 52) as i64
}
