//! Where the three databases' SQL differs.

use std::fmt;

/// A kind of SQL.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// PostgreSQL 13 or later.
    Postgres,
    /// MySQL 8.0.29, MariaDB 10.6, or later.
    MySql,
    /// SQLite 3.38 or later.
    Sqlite,
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Postgres => "PostgreSQL",
            Self::MySql => "MySQL",
            Self::Sqlite => "SQLite",
        })
    }
}

#[doc(hidden)]
impl From<cache_sql::Dialect> for Dialect {
    fn from(dialect: cache_sql::Dialect) -> Self {
        match dialect {
            cache_sql::Dialect::Postgres => Self::Postgres,
            cache_sql::Dialect::MySql => Self::MySql,
            cache_sql::Dialect::Sqlite => Self::Sqlite,
        }
    }
}

impl Dialect {
    /// Joins texts.
    pub(crate) fn concat(self, parts: &[String]) -> String {
        if self == Self::MySql {
            return format!("CONCAT({})", parts.join(",\n      "));
        }
        // One long chain would pass SQLite's limit on depth.
        let chains = parts
            .chunks(100)
            .map(|parts| format!("({})", parts.join("\n      || ")));
        Vec::from_iter(chains).join(" || ")
    }

    /// The database's clock in Unix milliseconds. Relays use no other, so theirs need not agree.
    pub(crate) fn now(self) -> String {
        self.millis(match self {
            Self::Postgres => "statement_timestamp()",
            Self::MySql => "UTC_TIMESTAMP(6)",
            Self::Sqlite => "'now'",
        })
    }

    pub(crate) fn millis(self, time: &str) -> String {
        match self {
            Self::Postgres => format!("CAST(FLOOR(EXTRACT(EPOCH FROM {time}) * 1000) AS BIGINT)"),
            Self::MySql => format!("(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', {time}) DIV 1000)"),
            Self::Sqlite => {
                format!("CAST(ROUND((julianday({time}) - 2440587.5) * 86400000) AS INTEGER)")
            }
        }
    }

    /// When an outbox row was written. A time that is no number must not block the rows behind it.
    pub(crate) fn created(self) -> String {
        self.created_or(&self.now())
    }

    pub(crate) fn created_or(self, otherwise: &str) -> String {
        let created = self.millis("created_at");
        match self {
            Self::Postgres => {
                format!("CASE WHEN isfinite(created_at) THEN {created} ELSE {otherwise} END")
            }
            _ => format!("COALESCE({created}, {otherwise})"),
        }
    }

    /// `text`, to be compared or grouped byte by byte. MySQL would ignore trailing spaces.
    pub(crate) fn exact(self, text: &str) -> String {
        match self {
            Self::MySql => format!("CAST({text} AS BINARY)"),
            _ => text.to_owned(),
        }
    }

    /// A condition as a number, 1 or 0.
    pub(crate) fn flag(self, condition: &str) -> String {
        match self {
            Self::Postgres => format!("({condition})::int::int8"),
            Self::MySql => format!("CAST(({condition}) AS SIGNED)"),
            Self::Sqlite => format!("({condition})"),
        }
    }

    /// SQLite has one writer, whose transaction is its lock.
    pub(crate) fn skip_locked(self) -> &'static str {
        match self {
            Self::Sqlite => "",
            _ => "FOR UPDATE SKIP LOCKED",
        }
    }

    /// MySQL would scan a small table, and wait at each row that someone else has locked.
    pub(crate) fn by_primary_key(self, table: &str) -> String {
        self.by_index(table, "PRIMARY")
    }

    pub(crate) fn by_index(self, table: &str, index: &str) -> String {
        match self {
            Self::MySql => format!("{table} FORCE INDEX ({index})"),
            _ => table.to_owned(),
        }
    }

    /// A text column, such that PostgreSQL does not choose an index for its sake.
    pub(crate) fn unindexed(self, column: &str) -> String {
        match self {
            Self::Postgres => format!("{column} || ''"),
            _ => column.to_owned(),
        }
    }

    pub(crate) fn delete_from(self, table: &str) -> String {
        match self {
            Self::MySql => format!("DELETE {table} FROM {}", self.by_primary_key(table)),
            _ => format!("DELETE FROM {table}"),
        }
    }

    /// An `INSERT INTO` with this `rest` that leaves out rows whose key is there already.
    pub(crate) fn insert_new(self, rest: &str) -> String {
        match self {
            Self::Postgres => format!("INSERT INTO {rest} ON CONFLICT DO NOTHING"),
            Self::MySql => format!("INSERT IGNORE INTO {rest}"),
            Self::Sqlite => format!("INSERT OR IGNORE INTO {rest}"),
        }
    }

    /// What goes between an `INSERT` and the assignments for a row whose `key` is there already.
    pub(crate) fn on_conflict(self, key: &str) -> String {
        match self {
            Self::MySql => "ON DUPLICATE KEY UPDATE".to_owned(),
            _ => format!("ON CONFLICT ({key}) DO UPDATE SET"),
        }
    }

    /// These text columns, such that reading them cannot fail. SQLite's text need not be UTF-8, and
    /// through `sqlx::Any` one such value fails its whole batch. A UTF-16 database converts it itself.
    pub(crate) fn readable(self, columns: &str) -> String {
        if self != Self::Sqlite {
            return columns.to_owned();
        }
        let bytes = |column| format!("IIF(HEX('a') = '61', CAST({column} AS BLOB), {column})");
        Vec::from_iter(columns.split(", ").map(bytes)).join(", ")
    }
}
