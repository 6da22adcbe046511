//! SQL that spells a column's value as Rust spells the id.
//!
//! A script cannot know a column's type, so each expression takes any. None may fail the write
//! that runs it: a value that is no id of its form gives NULL, which the relay widens.

use cache_runtime::plumbing::Form;

use crate::Dialect;
use crate::db::set_local;

pub(crate) const MAX_ID_BYTES: usize = 1024;
const WHOLE: &str = "'^[+-]?0*[0-9]{1,19}([.]0*)?$'";
const FITS: &str = "BETWEEN -9223372036854775808 AND 9223372036854775807";
const DATE: &str = "[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])";
/// MySQL's strict mode fails a write that converts any other bytes to text.
const UTF8_IN_HEX: &str = "'^([0-7].|(C[2-9A-F]|D.|E0[AB].|ED[89].|E[1-9ABCEF][89AB].\
    |(F0[9AB].|F[1-3][89AB].|F48.)[89AB].)[89AB].)*$'";
const PAST_MIDNIGHT: &str = "'^.{11}[0:.]*[1-9]'";

/// What PostgreSQL's triggers run under, whatever the writer's session has set. Without `jit`, a plan
/// that was made for a bulk statement is not compiled again for each later row.
pub(crate) const SETTINGS: [(&str, &str); 5] = [
    ("search_path", "pg_catalog, pg_temp"),
    ("TimeZone", "utc"),
    ("DateStyle", "iso"),
    ("bytea_output", "hex"),
    ("jit", "off"),
];

/// Whether a MySQL column is a `TIMESTAMP`, which reads differently in each time zone.
pub(crate) enum Zoned {
    No,
    Yes,
    If(String),
}

/// The text of the id in `cell`, or NULL. With `end`, it is the end of a range.
pub(crate) fn id(dialect: Dialect, form: Form, cell: &str, end: bool, zoned: Zoned) -> String {
    match dialect {
        Dialect::Postgres => postgres(form, cell, end),
        Dialect::MySql => mysql(form, cell, end, zoned),
        Dialect::Sqlite => sqlite(form, cell, end),
    }
}

/// Those settings for the rest of a transaction, but for the path that finds its tables.
pub(crate) fn local_settings() -> String {
    set_local(
        SETTINGS
            .into_iter()
            .filter(|(name, _)| *name != "search_path"),
    )
}

/// A range's end is rounded up to a day, or the range would leave out a day that it touches.
fn date_pattern(end: bool) -> String {
    let last = if end { "|9999-12-31" } else { "" };
    format!("'^(?!0000{last}){DATE}'")
}

/// It relies on [`SETTINGS`].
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
