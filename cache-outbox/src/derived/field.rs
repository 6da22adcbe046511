//! SQL that spells one field as JSON, for triggers and for lookups.

use cache_runtime::plumbing::Form;

use super::Field;
use crate::Dialect;
use crate::spell::{self, MAX_ID_BYTES, Zoned};

pub(super) fn id_form(form: cache_sql::Form) -> Form {
    match form {
        cache_sql::Form::Uuid => Form::Uuid,
        cache_sql::Form::String => Form::String,
        cache_sql::Form::Int => Form::Int,
        cache_sql::Form::Date => Form::Date,
        cache_sql::Form::Bool => Form::Bool,
    }
}

/// The JSON of one field: `null` for NULL, and `{}` for a value that cannot be spelt.
pub(crate) fn spell_field(dialect: Dialect, field: Field<'_>, cell: &str) -> String {
    let json = match field {
        Field::Id(_, form @ (cache_sql::Form::Int | cache_sql::Form::Bool)) => {
            id(dialect, form, cell)
        }
        Field::Id(_, form) => string(dialect, &id(dialect, form, cell)),
        Field::Ids(column, form) if dialect == Dialect::Postgres => format!(
            "(SELECT concat('[', string_agg({}, ','), ']') FROM unnest({cell}) AS each (element))",
            spell_field(dialect, Field::Id(column, form), "each.element")
        ),
        Field::Ids(..) => "NULL".to_owned(),
        Field::Join(_) => join(dialect, cell),
    };
    format!("CASE WHEN {cell} IS NULL THEN 'null' ELSE COALESCE({json}, '{{}}') END")
}

/// No id is bound to a `TIMESTAMP`, whose date depends on the session.
pub(crate) fn id(dialect: Dialect, form: cache_sql::Form, cell: &str) -> String {
    spell::id(dialect, id_form(form), cell, false, Zoned::No)
}

/// The value as it is, so that a lookup compares it as the query's own join would.
fn join(dialect: Dialect, cell: &str) -> String {
    let text = string(dialect, &id(dialect, cache_sql::Form::String, cell));
    let hex = [r#"'{"hex":"'"#, &format!("HEX({cell})"), r#"'"}'"#].map(str::to_owned);
    let bytes = format!(
        "CASE WHEN LENGTH({cell}) <= {MAX_ID_BYTES} THEN {} END",
        dialect.concat(&hex)
    );
    match dialect {
        Dialect::Postgres => text,
        Dialect::MySql => format!(
            "IF(CHARSET(CONCAT({cell})) = 'binary', CONVERT({bytes} USING utf8mb4) COLLATE utf8mb4_bin, {text})"
        ),
        Dialect::Sqlite => format!(
            "CASE typeof({cell}) WHEN 'integer' THEN CAST({cell} AS TEXT) WHEN 'text' THEN {text} \
             WHEN 'blob' THEN {bytes} END"
        ),
    }
}

/// `text` as a JSON string, or NULL.
fn string(dialect: Dialect, text: &str) -> String {
    match dialect {
        Dialect::Postgres => format!("to_json({text})::text"),
        Dialect::MySql => format!("JSON_QUOTE({text})"),
        // With `trusted_schema` off, older versions fail a write whose trigger calls `json_quote`.
        Dialect::Sqlite => format!(
            r#"(SELECT '"' || replace(replace(text, '\', '\\'), '"', '\"') || '"' FROM (SELECT {text} AS text) WHERE NOT instr(text, char(0)) AND text NOT GLOB '*[' || char(1) || '-' || char(31) || ']*')"#
        ),
    }
}
