//! SQLite's catalog. Collations and a view's query are only in the text that created them.

use std::collections::{BTreeMap, BTreeSet};

use cache_sql::catalog::{Column, Kind, Table};

use super::tokens;
use crate::Dialect::Sqlite;
use crate::db::{Connection, quote};

pub(super) async fn tables(
    connection: &mut dyn Connection,
    names: &BTreeSet<&str>,
) -> Result<BTreeMap<String, Table>, sqlx::Error> {
    let mut tables = BTreeMap::new();
    for name in names {
        let (schema, own) = quote::parts(name);
        if schema.is_none_or(|schema| schema.eq_ignore_ascii_case("main")) {
            let found = table(connection, own).await?;
            tables.extend(found.map(|table| ((*name).to_owned(), table)));
        }
    }
    Ok(tables)
}

async fn table(connection: &mut dyn Connection, name: &str) -> Result<Option<Table>, sqlx::Error> {
    let mut table = Table {
        kind: Kind::Other,
        ..Table::default()
    };
    if name.to_ascii_lowercase().starts_with("sqlite_") {
        return Ok(Some(table));
    }
    let name = quote::text(Sqlite, name);
    let select = format!(
        "SELECT sql FROM sqlite_master WHERE type IN ('table', 'view') AND name = {name} COLLATE NOCASE"
    );
    let Some(row) = connection.fetch(select.into()).await?.pop() else {
        return Ok(None);
    };
    // SQLite stores the first words in this spelling, however they were written.
    let definition = row.string(0)?;
    let mut collations = Vec::new();
    if definition.starts_with("CREATE VIEW") {
        (table.kind, table.view) = (Kind::View, Some(query_of(&definition)));
    } else if definition.starts_with("CREATE TABLE") {
        (table.kind, collations) = (Kind::Table, collations_of(&definition));
    }
    let select = format!(
        "SELECT name, lower(type) FROM pragma_table_xinfo({name}, 'main') WHERE hidden <> 1 ORDER BY cid"
    );
    let rows = match connection.fetch(select.into()).await {
        // It needs a table that is gone, or a function or module that this connection lacks.
        Err(sqlx::Error::Database(error)) if error.message().starts_with("no such") => Vec::new(),
        rows => rows?,
    };
    let mut collations = collations.into_iter();
    for row in rows {
        table.columns.push(Column {
            name: row.string(0)?,
            ty: row.string(1)?,
            collation: collations.next().flatten(),
            nondeterministic: false,
            computed: None,
        });
    }
    Ok(Some(table))
}

fn query_of(create_view: &str) -> String {
    let tokens = tokens::split(Sqlite, create_view).into_iter();
    let query = tokens.skip_while(|token| !token.eq_ignore_ascii_case("as"));
    query.skip(1).collect::<String>().trim().to_owned()
}

/// The collation of each column, in order. The table's constraints come after them.
fn collations_of(create_table: &str) -> Vec<Option<String>> {
    let (mut collations, mut depth, mut previous) = (vec![None], 0, "");
    for token in tokens::split(Sqlite, create_table) {
        match token {
            _ if tokens::is_blank(token) => continue,
            "(" => depth += 1,
            ")" => depth -= 1,
            "," if depth == 1 => collations.push(None),
            _ if depth == 1 && previous.eq_ignore_ascii_case("collate") => {
                let name = token
                    .trim_matches(['"', '\'', '`', '[', ']'])
                    .to_lowercase();
                collations.pop();
                collations.push(Some(name).filter(|name| name != "binary"));
            }
            _ => {}
        }
        previous = token;
    }
    collations
}
