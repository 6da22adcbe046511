//! Finds the text of each query and the catalog, and places in them.

use std::ops::Range;

use cache_sql::{Catalog, Dialect};

use crate::diagnostic::Code;
use crate::files::Files;
use crate::model::Database;
use crate::parse::ast::{Document, Key, Query};
use crate::report::{Report, shown};
use crate::source::Span;
use crate::spanned::{At, Field, Ref};

const CATALOG: &str = "cache.catalog.toml";

/// What `cachegraph prepare` needs of a schema, which may have errors for want of a catalog.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Queries {
    /// The schema's `database`.
    pub database: Dialect,
    /// Every query.
    pub texts: Vec<String>,
    /// The further tables that keys with `sql` have in `reads`.
    pub tables: Vec<String>,
}

impl Queries {
    pub(crate) fn of(document: &Document, files: &mut Files) -> Option<Self> {
        let mut queries = Self {
            database: dialect(*document.database.value()?),
            texts: Vec::new(),
            tables: Vec::new(),
        };
        for key in document.keys.iter() {
            // The check has reported a file that cannot be read.
            let texts = Text::all(key, files, &mut Report::default());
            (queries.texts).extend(texts.into_iter().flatten().map(|text| text.sql));
            (queries.tables).extend(undeclared_reads(document, key).map(|it| it.value.clone()));
        }
        Some(queries)
    }
}

pub(super) fn dialect(database: Database) -> Dialect {
    match database {
        Database::Postgres => Dialect::Postgres,
        Database::MySql => Dialect::MySql,
        Database::Sqlite => Dialect::Sqlite,
    }
}

/// The tables in a key's `reads` whose triggers are derived, since `[tables]` lacks them.
pub(super) fn undeclared_reads<'a>(
    document: &'a Document,
    key: &'a Key,
) -> impl Iterator<Item = &'a Ref> {
    let tables = key.reads.iter().map(|reads| &reads.table);
    tables.filter(move |table| document.derives_triggers(key, table))
}

/// One query's text, and where it is written.
pub(super) struct Text {
    pub sql: String,
    /// The TOML string, or the whole file.
    span: Span,
    is_inline: bool,
}

impl Text {
    /// A key's queries, if it has some and all can be read.
    pub fn all(key: &Key, files: &mut Files, report: &mut Report) -> Option<Vec<Self>> {
        let texts = key
            .sql
            .queries
            .value()?
            .iter()
            .map(|query| match &query.body {
                Query::Inline(text) => Some(Self {
                    sql: text.value.clone(),
                    span: text.span,
                    is_inline: true,
                }),
                Query::File(name) => files.require(name, report).map(|file| Self {
                    sql: file.text().to_owned(),
                    span: file.span(0..file.text().len()),
                    is_inline: false,
                }),
            });
        Vec::from_iter(texts).into_iter().collect()
    }

    /// Where some bytes of the query are written. No bytes stand for its first line.
    pub fn span(&self, bytes: &Range<usize>, files: &Files) -> Span {
        let start = self.sql.len() - self.sql.trim_start().len();
        let bytes = match bytes.is_empty() {
            true => start..self.sql.len(),
            false => bytes.clone(),
        };
        match self.is_inline {
            true => files.span_in_string(self.span, bytes),
            false => self.span.file.span(bytes),
        }
    }
}

/// The catalog beside the schema.
pub(super) fn catalog(
    database: &At<Database>,
    files: &mut Files,
    report: &mut Report,
) -> Field<Catalog> {
    report.about("database");
    let span = database.span;
    let name = At {
        value: CATALOG.to_owned(),
        span,
    };
    let file = match files.load(&name, report) {
        Field::Given(file) => file.value,
        Field::Absent => return Field::Absent,
        Field::Broken => return Field::Broken,
    };
    let fix = "run `cachegraph prepare` to write it again";
    match toml::from_str::<Catalog>(file.text()) {
        Ok(value) if value.database == dialect(database.value) => Field::Given(At { value, span }),
        Ok(_) => {
            let message = format!("{CATALOG} was made from another kind of database");
            report.invalid(span, message, fix);
            Field::Broken
        }
        Err(error) => {
            let message = format!("this is not a catalog: {}", shown(error.message()));
            let span = file.span(error.span().unwrap_or_default());
            report.add(Code::Syntax, span, message, fix);
            Field::Broken
        }
    }
}
