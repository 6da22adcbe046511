//! SQL that spells a row's ids as Rust does.
//!
//! A script cannot know a column's type, so each expression takes any. None may fail the write
//! that runs it: a value that is no id of its form gives NULL, which the relay widens.

use cache_runtime::plumbing::{Column, EventIx, Form, IdIx};

use super::{Source, quote};
use crate::Dialect;

pub(super) const MAX_ID_BYTES: usize = 1024;
const WHOLE: &str = "'^[+-]?0*[0-9]{1,19}([.]0*)?$'";
const FITS: &str = "BETWEEN -9223372036854775808 AND 9223372036854775807";
const DATE: &str = "[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])";
/// MySQL's strict mode fails a write that converts any other bytes to text.
const UTF8_IN_HEX: &str = "'^([0-7].|(C[2-9A-F]|D.|E0[AB].|ED[89].|E[1-9ABCEF][89AB].\
    |(F0[9AB].|F[1-3][89AB].|F48.)[89AB].)[89AB].)*$'";
const PAST_MIDNIGHT: &str = "'^.{11}[0:.]*[1-9]'";

/// The expressions for an outbox row's columns.
pub(super) struct Spelled {
    pub kind: String,
    pub tenant: String,
    pub payload: String,
}

/// Whether a MySQL column is a `TIMESTAMP`, which reads differently in each time zone.
pub(super) enum Zoned {
    No,
    Yes,
    If(String),
}

/// `event` with the ids of the row called `row`, or with null ids if there is no row.
pub(super) fn event(
    source: &Source,
    event: EventIx,
    row: Option<&str>,
    zoned: &dyn Fn(&str) -> Zoned,
) -> Spelled {
    with_ids(source, event, &|_| row, zoned)
}

/// The same with only the tenant, or none if the event has no tenant or no other id.
pub(super) fn tenant_only(
    source: &Source,
    event: EventIx,
    row: &str,
    zoned: &dyn Fn(&str) -> Zoned,
) -> Option<Spelled> {
    let (tenant, own) = (source.graph.tenant?, &source.graph[event]);
    let row = |id| (id == tenant).then_some(row);
    (own.ids.contains(&tenant) && own.ids.len() + own.ranges.len() > 1)
        .then(|| with_ids(source, event, &row, zoned))
}

fn with_ids<'a>(
    source: &Source,
    event: EventIx,
    row: &dyn Fn(IdIx) -> Option<&'a str>,
    zoned: &dyn Fn(&str) -> Zoned,
) -> Spelled {
    let (graph, dialect) = (source.graph, source.dialect);
    let event = &graph[event];
    let text = |text: &str| quote::text(dialect, text);
    let mut tenant = String::from("NULL");
    let mut parts = Vec::new();
    let mut literal = String::from("{");
    let carried = source.columns.iter();
    let carried = carried.filter(|(id, _)| event.ids.contains(id) || event.ranges.contains(id));
    for (at, &(id, column)) in carried.enumerate() {
        let comma = if at == 0 { "" } else { "," };
        literal += &format!("{comma}{}:", serde_json::Value::from(graph[id].name));
        let Some(row) = row(id) else {
            literal += "null";
            continue;
        };
        let form = graph[id].form;
        let spell = |column: &str, end: bool| {
            let cell = quote::cell(dialect, row, column);
            self::id(dialect, form, &cell, end, zoned(column))
        };
        let json = |column, end| json(dialect, form, &spell(column, end));
        match column {
            Column::One(column) => {
                parts.extend([text(&literal), json(column, false)]);
                literal.clear();
                if graph.tenant == Some(id) {
                    tenant = spell(column, false);
                }
            }
            Column::Range(start, end) => {
                let open = text(&format!("{literal}["));
                parts.extend([open, json(start, false), text(","), json(end, true)]);
                literal = String::from("]");
            }
        }
    }
    parts.push(text(&format!("{literal}}}")));
    Spelled {
        kind: text(event.name),
        tenant,
        payload: dialect.concat(&parts),
    }
}

/// The text of the id in `cell`, or NULL. With `end`, it is the end of a range.
pub(super) fn id(dialect: Dialect, form: Form, cell: &str, end: bool, zoned: Zoned) -> String {
    match dialect {
        Dialect::Postgres => postgres(form, cell, end),
        Dialect::MySql => mysql(form, cell, end, zoned),
        Dialect::Sqlite => sqlite(form, cell, end),
    }
}

fn json(dialect: Dialect, form: Form, text: &str) -> String {
    match (dialect, form) {
        (_, Form::Int | Form::Bool) => format!("COALESCE({text}, 'null')"),
        (Dialect::Postgres, _) => format!("COALESCE(to_json({text})::text, 'null')"),
        (Dialect::MySql, _) => format!("COALESCE(JSON_QUOTE({text}), 'null')"),
        // With `trusted_schema` off, older versions fail a write whose trigger calls `json_quote`.
        (Dialect::Sqlite, Form::String) => format!(
            r#"COALESCE((WITH RECURSIVE escaped (code, text) AS (
        SELECT 1, replace(replace(text, '\', '\\'), '"', '\"') FROM (SELECT {text} AS text) WHERE NOT instr(text, char(0))
        UNION ALL SELECT code + 1, replace(text, char(code), printf('\u%04x', code)) FROM escaped
        WHERE code < 32 AND text GLOB '*[' || char(1) || '-' || char(31) || ']*')
      SELECT '"' || text || '"' FROM escaped ORDER BY code DESC LIMIT 1), 'null')"#
        ),
        (Dialect::Sqlite, _) => format!(r#"COALESCE('"' || {text} || '"', 'null')"#),
    }
}

/// A range's end is rounded up to a day, or the range would leave out a day that it touches.
fn date_pattern(end: bool) -> String {
    let last = if end { "|9999-12-31" } else { "" };
    format!("'^(?!0000{last}){DATE}'")
}

/// It relies on `postgres::SETTINGS`.
fn postgres(form: Form, cell: &str, end: bool) -> String {
    let text = format!("({cell}::text COLLATE \"C\")");
    let cases = match form {
        Form::String => format!("WHEN octet_length({text}) <= {MAX_ID_BYTES} THEN {text}"),
        Form::Uuid => format!(
            "WHEN pg_typeof({cell}) = 'uuid'::regtype THEN {text} \
             ELSE substring(regexp_replace(lower({text}), '^urn:uuid:|^.x|[-{{}}]', '', 'g') \
             FROM '^[0-9a-f]{{32}}$')::uuid::text"
        ),
        Form::Int => format!(
            "WHEN pg_typeof({cell}) IN ('int8'::regtype, 'int4'::regtype) THEN {text} \
             WHEN {text} !~ {WHOLE} THEN NULL \
             WHEN {text}::numeric {FITS} THEN {text}::numeric::int8::text"
        ),
        Form::Bool => format!(
            "WHEN {text} IN ('true', '1') THEN 'true' WHEN {text} IN ('false', '0') THEN 'false'"
        ),
        Form::Date => {
            let next = format!(
                "WHEN {text} ~ {PAST_MIDNIGHT} \
                 THEN ((left({text}, 8) || '01')::date + substr({text}, 9, 2)::int)::text "
            );
            format!(
                "WHEN {text} !~ {} OR {text} LIKE '%BC' THEN NULL {}ELSE left({text}, 10)",
                date_pattern(end),
                if end { &next } else { "" }
            )
        }
    };
    format!("CASE {cases} END")
}

fn mysql(form: Form, cell: &str, end: bool, zoned: Zoned) -> String {
    // Any bytes are valid latin1, so that strict mode finds nothing to refuse.
    let ascii = |value: &str| format!("CONVERT(CAST(CONCAT({value}) AS BINARY) USING latin1)");
    let text = ascii(cell);
    let spelled = match form {
        Form::String => {
            let text = format!("CONVERT({cell} USING utf8mb4)");
            return format!(
                "CASE WHEN CHAR_LENGTH({cell}) > {MAX_ID_BYTES} THEN NULL \
                 WHEN CHARSET(CONCAT({cell})) = 'binary' AND HEX({cell}) NOT REGEXP {UTF8_IN_HEX} THEN NULL \
                 WHEN LENGTH({text}) <= {MAX_ID_BYTES} THEN {text} END"
            );
        }
        Form::Uuid => {
            let digits = format!(
                "NULLIF(REGEXP_SUBSTR(REGEXP_REPLACE(LOWER(IF(LENGTH({text}) = 16, HEX({text}), {text})), \
                 '^urn:uuid:|[-{{}}]', ''), '^[0-9a-f]{{32}}$'), '')"
            );
            let dash = |digits, at| format!("INSERT({digits}, {at}, 0, '-')");
            [21, 17, 13, 9].into_iter().fold(digits, dash)
        }
        Form::Int => {
            let number = format!("CAST({text} AS DECIMAL(20))");
            format!("IF({text} REGEXP {WHOLE}, IF({number} {FITS}, {number}, NULL), NULL)")
        }
        Form::Bool => format!("CASE {text} WHEN '1' THEN 'true' WHEN '0' THEN 'false' END"),
        Form::Date => {
            let utc =
                format!("TIMESTAMP '1970-01-01 00:00:00' + INTERVAL UNIX_TIMESTAMP({cell}) SECOND");
            let text = match zoned {
                Zoned::No => text,
                Zoned::Yes => ascii(&utc),
                Zoned::If(zoned) => format!("IF({zoned}, {}, {text})", ascii(&utc)),
            };
            let mut day = format!("LEFT({text}, 10)");
            if end {
                let next = format!(
                    "DATE(CONCAT(LEFT({text}, 8), '01')) + INTERVAL SUBSTRING({text}, 9, 2) DAY"
                );
                day = format!("IF({text} REGEXP {PAST_MIDNIGHT}, {}, {day})", ascii(&next));
            }
            format!("IF({text} REGEXP {}, {day}, NULL)", date_pattern(end))
        }
    };
    format!("CONVERT({spelled} USING utf8mb4)")
}

fn sqlite(form: Form, cell: &str, end: bool) -> String {
    let text = format!("CAST({cell} AS TEXT)");
    match form {
        Form::String => {
            format!("CASE WHEN length(CAST({cell} AS BLOB)) <= {MAX_ID_BYTES} THEN {text} END")
        }
        Form::Uuid => format!(
            "(SELECT printf('%.8s-%.4s-%.4s-%.4s-%s', h, substr(h, 9), substr(h, 13), substr(h, 17), substr(h, 21)) \
             FROM (SELECT lower(CASE WHEN typeof({cell}) = 'blob' AND length({cell}) = 16 THEN hex({cell}) \
             ELSE replace(replace(trim({text}, '{{}}'), 'urn:uuid:', ''), '-', '') END) AS h) \
             WHERE length(h) = 32 AND h NOT GLOB '*[^0-9a-f]*')"
        ),
        Form::Int => format!(
            "CASE WHEN CAST({cell} AS INTEGER) = {cell} THEN CAST(CAST({cell} AS INTEGER) AS TEXT) END"
        ),
        Form::Bool => format!("CASE {cell} WHEN 1 THEN 'true' WHEN 0 THEN 'false' END"),
        Form::Date => {
            let round = if end { "+86399.999" } else { "+0" };
            // Smaller and larger numbers may be days, milliseconds or YYYYMMDD.
            format!(
                "CASE WHEN {text} GLOB '[0-9][0-9][0-9][0-9]-*' THEN date({text}, '{round} seconds') \
                 WHEN typeof({cell}) = 'integer' AND {cell} BETWEEN 1e8 AND 1e10 \
                 THEN date({cell}, 'unixepoch', '{round} seconds') END"
            )
        }
    }
}
