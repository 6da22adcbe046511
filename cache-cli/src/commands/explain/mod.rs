//! `cachegraph explain`.

mod event;
mod key;
mod routes;
mod sql;
mod table;

use std::io::{self, Write};

use cache_schema::plumbing::model::{EventIx, KeyIx, Name, Schema};
use cache_schema::plumbing::nearest;

use super::wording::one_line;
use crate::failure::{Failure, Result};
use crate::schema_file::SchemaFile;

/// Say what invalidates a key and how stale it can be, or what an event or a table clears
#[derive(clap::Args)]
pub struct Args {
    /// A key, an event or a table. Quote a derived event, such as 'users->members'
    name: String,
}

impl Args {
    pub fn run(self, file: &SchemaFile) -> Result {
        let opened = file.open()?;
        let schema = opened.draft()?;
        let key = schema
            .keys
            .iter()
            .position(|key| key.name.text == self.name);
        let event = schema
            .events
            .iter()
            .position(|event| event.name.text == self.name);
        let is_table = table::names(schema).any(|table| table == self.name);
        // A key, an event and a table may share a name.
        let pages = [
            key.map(|at| key::explain(schema, KeyIx(at))),
            event.map(|at| event::explain(schema, EventIx(at))),
            is_table.then(|| table::explain(schema, &self.name)),
        ];
        let pages: Vec<_> = pages.into_iter().flatten().map(|page| page.0).collect();
        if pages.is_empty() {
            return Err(self.unknown(schema));
        }
        Ok(io::stdout().write_all(pages.join("\n").as_bytes())?)
    }

    fn unknown(&self, schema: &Schema) -> Failure {
        let keys = schema.keys.iter().map(|key| &*key.name.text);
        let names: Vec<_> = keys
            .chain(schema.events.iter().map(|event| &*event.name.text))
            .chain(table::names(schema))
            .collect();
        let guess = nearest(&self.name, names.iter().copied());
        let guess = guess.map(|at| format!("; did you mean `{}`?", one_line(names[at])));
        Failure::usage(format!(
            "no key, event or table is called `{}`{}",
            one_line(&self.name),
            guess.unwrap_or_default()
        ))
    }
}

/// Headed sections, each of two aligned columns.
struct Page(String);

type Row = (String, String);

impl Page {
    fn about(kind: &str, name: &Name, doc: Option<&str>, rows: Vec<Row>) -> Self {
        let title = one_line(&name.text);
        let file = name.file.as_ref().map(|file| one_line(file) + ", ");
        let (file, line) = (file.unwrap_or_default(), name.line);
        let mut page = Self(format!("{kind} {title} ({file}line {line})\n"));
        if let Some(doc) = doc {
            page.0 += &format!("  {}\n", one_line(doc));
        }
        page.rows(&rows);
        page
    }

    /// Leaves out a section with no rows.
    fn section(&mut self, heading: &str, rows: Vec<Row>) {
        if !rows.is_empty() {
            self.0 += &format!("\n{heading}\n");
            self.rows(&rows);
        }
    }

    fn rows(&mut self, rows: &[Row]) {
        // One long path must not push every other row off the screen.
        const WIDEST: usize = 60;
        let width = rows.iter().map(|(left, _)| left.chars().count()).max();
        let width = width.unwrap_or(0).min(WIDEST);
        for (left, right) in rows {
            self.0 += format!("  {left:width$}  {right}").trim_end();
            self.0.push('\n');
        }
    }
}

fn row(left: impl Into<String>, right: impl Into<String>) -> Row {
    (left.into(), right.into())
}
