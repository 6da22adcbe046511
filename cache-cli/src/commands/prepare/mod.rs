//! `cachegraph prepare`.

mod text;

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{Write, stderr, stdout};
use std::path::Path;
use std::time::SystemTime;

use cache_outbox::plumbing::read_catalog;
use cache_schema::plumbing::Queries;
use cache_sql::{Catalog, Names};
use sqlx::AnyPool;

use crate::failure::{Failure, Result};
use crate::live::block_on;
use crate::live::database::DatabaseArgs;
use crate::live::text::{counted, printable};
use crate::schema_file::{Opened, SchemaFile};

const FILE_NAME: &str = "cache.catalog.toml";

#[derive(clap::Args)]
pub struct Args {
    /// Write nothing, and fail if the file is out of date
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    database: DatabaseArgs,
}

impl Args {
    pub fn run(self, schema: &SchemaFile) -> Result {
        let schema = schema.path()?;
        let opened = Opened::at(&schema)?;
        let Some(queries) = opened.checked.queries().filter(|it| !it.texts.is_empty()) else {
            opened.draft()?;
            return Err(Failure::failed(
                "no key has `sql`, so there is nothing to prepare",
            ));
        };
        let path = schema.with_file_name(FILE_NAME);
        block_on(async {
            let catalog = read(&self.database.pool().await?, queries).await?;
            let (text, shown) = (text::of(&catalog), path.display());
            // Git may have changed its line ends.
            let old = std::fs::read_to_string(&path).map(|old| old.replace("\r\n", "\n"));
            if old.as_ref().is_ok_and(|old| *old == text) {
                return Ok(writeln!(stdout(), "{shown} is up to date")?);
            }
            if self.check {
                writeln!(stdout(), "{shown} is out of date; run `cachegraph prepare`")?;
                return Err(Failure::Finding);
            }
            std::fs::write(&path, text)
                .map_err(|error| Failure::failed(format!("cannot write {shown}: {error}")))?;
            if old.is_err() {
                cause_rebuild(&schema)?;
            }
            let tables = counted(
                catalog.tables.len() as u64,
                "table or view",
                "tables and views",
            );
            Ok(writeln!(stdout(), "wrote {shown}, with {tables}")?)
        })
    }
}

/// No build watches a catalog that was absent, but each watches the schema.
fn cause_rebuild(schema: &Path) -> Result {
    let file = File::options().append(true).open(schema);
    if let Err(error) = file.and_then(|file| file.set_modified(SystemTime::now())) {
        let shown = schema.display();
        writeln!(
            stderr(),
            "warning: cannot touch {shown}, so Cargo may not notice the new catalog: {error}"
        )?;
    }
    Ok(())
}

/// The catalog of all that the queries name, and of all that those views, policies and foreign keys
/// name in turn.
async fn read(pool: &AnyPool, queries: &Queries) -> Result<Catalog> {
    let dialect = queries.database;
    let mut names = Names::default();
    names.tables.extend(queries.tables.iter().cloned());
    let mut needed = names.tables.clone();
    // The build reports a text that does not parse, in its place.
    let add = |names: &mut Names, sql: &String| {
        let more = cache_sql::names(dialect, sql).unwrap_or_default();
        names.tables.extend(more.tables);
        names.functions.extend(more.functions);
    };
    for sql in &queries.texts {
        add(&mut names, sql);
        needed.extend(cache_sql::tables_read(dialect, sql).unwrap_or_default());
    }
    loop {
        let [tables, functions] = [&names.tables, &names.functions]
            .map(|all| BTreeSet::from_iter(all.iter().map(String::as_str)));
        let catalog = read_catalog(pool, &tables, &functions).await?;
        if catalog.database != dialect {
            let [expected, found] = [dialect, catalog.database].map(cache_outbox::Dialect::from);
            return Err(Failure::failed(format!(
                "the schema's queries are for {expected}, and this database is {found}"
            )));
        }
        let before = names.clone();
        for table in catalog.tables.values() {
            (table.view.iter().chain(&table.policies)).for_each(|sql| add(&mut names, sql));
            (names.tables).extend(table.cascades.iter().map(|cascade| cascade.parent.clone()));
        }
        if names == before {
            return require_some(&catalog, &needed).map(|()| catalog);
        }
    }
}

/// A database that has none of the tables is the wrong one, and must not replace a good catalog.
fn require_some(catalog: &Catalog, needed: &BTreeSet<String>) -> Result {
    for name in needed
        .iter()
        .filter(|name| !catalog.tables.contains_key(*name))
    {
        let problem = format!("the database has no table or view `{}`", printable(name));
        if catalog.tables.is_empty() {
            return Err(Failure::failed(format!(
                "{problem}; apply your migrations first"
            )));
        }
        writeln!(stderr(), "warning: {problem}")?;
    }
    Ok(())
}
