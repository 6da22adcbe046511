//! What `=` means for a column.

use crate::catalog::Column;
use crate::{Dialect, Form};

/// How a column's values compare. Two columns can be joined by a lookup if theirs are equal.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Comparison {
    /// As whole numbers.
    Integer,
    /// As text, byte for byte.
    Text,
    /// As text under this collation, which takes different texts for equal.
    LooseText(String),
    /// As bytes, on MySQL and SQLite.
    Bytes,
    /// As UUIDs.
    Uuid,
    /// As calendar dates.
    Date,
    /// As booleans.
    Bool,
    /// As values of this PostgreSQL type.
    Other(String),
    /// As SQLite compares a column whose declared type is neither an integer, text nor a blob.
    Numeric,
}

impl Comparison {
    /// That of a column, or with `elements` that of an array's elements. It is none if a trigger
    /// cannot record the values so that they compare in the same way.
    pub fn of(dialect: Dialect, column: &Column, elements: bool) -> Option<Self> {
        let ty = match column.ty.strip_suffix("[]") {
            _ if column.computed.is_some() => return None,
            Some(element) if elements && dialect == Dialect::Postgres => element,
            None if !elements => &column.ty,
            _ => return None,
        };
        let collation = column.collation.clone().unwrap_or_default();
        match dialect {
            Dialect::Postgres => {
                Self::on_postgres(ty, column.nondeterministic.then_some(collation))
            }
            Dialect::MySql => Self::on_mysql(ty, collation),
            Dialect::Sqlite => Self::on_sqlite(ty, collation),
        }
    }

    fn on_postgres(ty: &str, loose_collation: Option<String>) -> Option<Self> {
        Some(match (ty, loose_collation) {
            ("text" | "character varying", None) => Self::Text,
            ("text" | "character varying", Some(collation)) => Self::LooseText(collation),
            (_, Some(_)) | ("real" | "double precision" | "money", _) => return None,
            ("smallint" | "integer" | "bigint", _) => Self::Integer,
            ("uuid", _) => Self::Uuid,
            ("date", _) => Self::Date,
            ("boolean", _) => Self::Bool,
            _ => Self::Other(ty.to_owned()),
        })
    }

    fn on_mysql(ty: &str, collation: String) -> Option<Self> {
        // The other `_bin` collations ignore trailing spaces.
        let is_exact = collation.ends_with("_nopad_bin") || collation.ends_with("_0900_bin");
        Some(match ty {
            "tinyint" | "smallint" | "mediumint" | "int" | "bigint" => Self::Integer,
            "varchar" | "tinytext" | "text" | "mediumtext" | "longtext" if is_exact => Self::Text,
            "char" | "varchar" | "tinytext" | "text" | "mediumtext" | "longtext" => {
                Self::LooseText(collation)
            }
            "binary" | "varbinary" => Self::Bytes,
            "uuid" => Self::Uuid,
            "date" => Self::Date,
            _ => return None,
        })
    }

    /// SQLite goes by the words in a declared type, in this order.
    fn on_sqlite(ty: &str, collation: String) -> Option<Self> {
        let has = |words: &[&str]| words.iter().any(|word| ty.contains(word));
        let is_text = !has(&["int"]) && has(&["char", "clob", "text"]);
        Some(match collation.is_empty() {
            false if is_text => Self::LooseText(collation),
            false => return None,
            true if is_text => Self::Text,
            true if has(&["int"]) => Self::Integer,
            // It converts text to numbers unless its table is strict, which the catalog does not say.
            true if ty == "any" => return None,
            true if ty.is_empty() || has(&["blob"]) => Self::Bytes,
            true if has(&["real", "floa", "doub"]) => return None,
            true => Self::Numeric,
        })
    }

    /// Whether a value can equal only the one id of `form` that a trigger reads from it.
    pub fn identifies(&self, dialect: Dialect, form: Form) -> bool {
        let is_postgres = dialect == Dialect::Postgres;
        match (self, form) {
            (Self::Integer, Form::Int)
            | (Self::Text | Self::Bytes, Form::String)
            | (Self::Uuid | Self::Bytes, Form::Uuid)
            | (Self::Date, Form::Date)
            | (Self::Bool, Form::Bool) => true,
            (Self::Other(ty), Form::Int) => ty == "numeric",
            (Self::Numeric, form) => form != Form::String,
            // These databases have no types of their own for them. Case means nothing in a UUID.
            (Self::Integer, Form::Bool) | (Self::Text | Self::LooseText(_), Form::Uuid) => {
                !is_postgres
            }
            (Self::Text, Form::Date) => dialect == Dialect::Sqlite,
            _ => false,
        }
    }
}
