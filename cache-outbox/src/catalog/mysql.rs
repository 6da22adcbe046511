//! The catalog of MySQL and MariaDB. Each query reads one table of `information_schema`, since
//! MariaDB would open every table of the server for a join.

use std::collections::{BTreeMap, BTreeSet};

use cache_sql::catalog::{Cascade, Column, Computed, Function, Kind, Table};

use super::tokens;
use crate::Dialect::MySql;
use crate::db::{Connection, quote, texts};

/// The connection's database.
struct Home {
    name: String,
    folds_case: bool,
}

impl Home {
    async fn of(connection: &mut dyn Connection) -> Result<Self, sqlx::Error> {
        let select = "SELECT DATABASE(), CAST(@@lower_case_table_names AS SIGNED)";
        let row = connection.fetch(select.into()).await?.pop();
        let row = row.ok_or(sqlx::Error::RowNotFound)?;
        Ok(Self {
            name: row.string(0)?,
            folds_case: row.number(1)? != 0,
        })
    }

    fn fold(&self, name: &str) -> String {
        match self.folds_case {
            true => name.to_lowercase(),
            false => name.to_owned(),
        }
    }

    /// The name without its database, unless that is another one.
    fn own<'a>(&self, name: &'a str) -> Option<&'a str> {
        let (database, own) = quote::parts(name);
        let is_here = database.is_none_or(|name| self.fold(name) == self.fold(&self.name));
        is_here.then_some(own)
    }
}

pub(super) async fn tables(
    connection: &mut dyn Connection,
    names: &BTreeSet<&str>,
) -> Result<BTreeMap<String, Table>, sqlx::Error> {
    if names.is_empty() {
        return Ok(BTreeMap::new());
    }
    let home = Home::of(connection).await?;
    let own = names.iter().filter_map(|name| home.own(name));
    let wanted = format!("table_name IN {}", texts(MySql, own.chain([""])));
    let select = |columns: &str, from: &str| {
        format!(
            "SELECT table_name, {columns} FROM information_schema.{from} \
             WHERE table_schema = DATABASE() AND {wanted}"
        )
    };
    let mut found = BTreeMap::<String, Table>::new();
    let kinds = select("table_type, engine", "tables");
    for row in connection.fetch(kinds.into()).await? {
        // Another engine keeps a write whose outbox row is rolled back, or changes without a write.
        let kind = match (row.string(1)?.as_str(), row.string(2)?.as_str()) {
            ("VIEW", _) => Kind::View,
            ("BASE TABLE" | "SYSTEM VERSIONED", "InnoDB") => Kind::Table,
            _ => Kind::Other,
        };
        found.entry(home.fold(&row.string(0)?)).or_default().kind = kind;
    }
    if found.values().any(|table| table.kind == Kind::View) {
        let views = select("view_definition", "views");
        for row in connection.fetch(views.into()).await? {
            let table = found.entry(home.fold(&row.string(0)?)).or_default();
            table.view = Some(without_database(&row.string(1)?, &home.name));
        }
    }
    let columns = select(
        "column_name, data_type, collation_name, extra, generation_expression",
        "columns",
    );
    let columns = columns + " ORDER BY ordinal_position";
    let mut generated = BTreeMap::<String, Vec<String>>::new();
    for row in connection.fetch(columns.into()).await? {
        let name = home.fold(&row.string(0)?);
        // The space leaves out `DEFAULT_GENERATED`.
        if row.string(4)?.contains(" GENERATED") {
            let columns = generated.entry(name.clone()).or_default();
            columns.push(row.string(1)?);
        }
        let table = found.entry(name).or_default();
        let is_volatile = row.string(4)?.contains("VIRTUAL") && is_volatile(&row.string(5)?, table);
        table.columns.push(Column {
            name: row.string(1)?,
            ty: row.string(2)?.to_lowercase(),
            collation: row.text(3)?.map(|name| name.to_lowercase()),
            nondeterministic: false,
            computed: is_volatile.then_some(Computed::Volatile),
        });
    }
    for (child, mut cascade) in cascades(connection, &home, &wanted).await? {
        let child = home.fold(&child);
        cascade.generated = generated.get(&child).cloned().unwrap_or_default();
        let table = found.entry(child).or_default();
        table.cascades.push(cascade);
        table.cascades.sort();
    }
    let tables = names.iter().filter_map(|name| {
        let table = match home.own(name) {
            Some(own) => found.get(&home.fold(own))?.clone(),
            // No trigger of ours can be in another database.
            None => Table {
                kind: Kind::Other,
                ..Table::default()
            },
        };
        Some(((*name).to_owned(), table))
    });
    Ok(tables.collect())
}

/// Whether a generated column's expression, as the server prints it, depends on more than its row.
/// Only MariaDB allows that. `table` has the columns before it, which it may name.
fn is_volatile(expression: &str, table: &Table) -> bool {
    let tokens = tokens::split(MySql, expression);
    let is_in = |list: &str, name: &str| list.split(' ').any(|it| it.eq_ignore_ascii_case(name));
    (0..tokens.len()).any(|at| match tokens[at..] {
        ["@", ..] => true,
        [name, "(", ")", ..] => !is_in("json_array json_object pi", name),
        [name, "(", ..] => is_in(
            "current_timestamp curtime encrypt rand sysdate utc_time utc_timestamp",
            name,
        ),
        _ => (table.volatile_columns())
            .any(|it| quote::name(MySql, &it.name).eq_ignore_ascii_case(tokens[at])),
    })
}

/// The cascades into the tables that `wanted` selects, each with its table.
async fn cascades(
    connection: &mut dyn Connection,
    home: &Home,
    wanted: &str,
) -> Result<Vec<(String, Cascade)>, sqlx::Error> {
    let select = format!(
        "SELECT table_name, constraint_name, unique_constraint_schema, referenced_table_name,
           delete_rule, update_rule
         FROM information_schema.referential_constraints WHERE constraint_schema = DATABASE() AND {wanted}"
    );
    let acts = |rule: String| matches!(rule.as_str(), "CASCADE" | "SET NULL" | "SET DEFAULT");
    let mut cascades = BTreeMap::new();
    for row in connection.fetch(select.into()).await? {
        let parent = format!("{}.{}", row.string(2)?, row.string(3)?);
        let cascade = Cascade {
            parent: home.own(&parent).unwrap_or(&parent).to_owned(),
            columns: Vec::new(),
            unique: false,
            on_delete: acts(row.string(4)?),
            on_update: acts(row.string(5)?),
            generated: Vec::new(),
        };
        if cascade.on_delete || cascade.on_update {
            cascades.insert((row.string(0)?, row.string(1)?), cascade);
        }
    }
    if cascades.is_empty() {
        return Ok(Vec::new());
    }
    let select = format!(
        "SELECT table_name, constraint_name, column_name, referenced_column_name
         FROM information_schema.key_column_usage
         WHERE table_schema = DATABASE() AND {wanted} AND referenced_column_name IS NOT NULL
         ORDER BY ordinal_position"
    );
    for row in connection.fetch(select.into()).await? {
        if let Some(cascade) = cascades.get_mut(&(row.string(0)?, row.string(1)?)) {
            cascade.columns.push((row.string(2)?, row.string(3)?));
        }
    }
    let select = format!(
        "SELECT table_name, index_name, column_name FROM information_schema.statistics
         WHERE table_schema = DATABASE() AND non_unique = 0 AND table_name IN {}",
        texts(MySql, cascades.values().map(|each| each.parent.as_str()))
    );
    let mut unique = BTreeMap::<_, Vec<String>>::new();
    for row in connection.fetch(select.into()).await? {
        let index = unique.entry((home.fold(&row.string(0)?), row.string(1)?));
        index.or_default().push(row.string(2)?.to_lowercase());
    }
    let cascades = cascades.into_iter().map(|((child, _), mut cascade)| {
        let has =
            |column: &String| (cascade.columns.iter()).any(|pair| pair.1.to_lowercase() == *column);
        cascade.unique = unique.iter().any(|((table, _), columns)| {
            *table == home.fold(&cascade.parent) && columns.iter().all(has)
        });
        (child, cascade)
    });
    Ok(cascades.collect())
}

/// Only stored functions are listed. Those that come with the server are in no catalog.
pub(super) async fn functions(
    connection: &mut dyn Connection,
    names: &BTreeSet<&str>,
) -> Result<BTreeMap<String, Function>, sqlx::Error> {
    let mut functions = BTreeMap::new();
    if names.is_empty() {
        return Ok(functions);
    }
    let home = Home::of(connection).await?;
    let select = "SELECT routine_name, is_deterministic, sql_data_access, routine_definition
        FROM information_schema.routines WHERE routine_schema = DATABASE() AND routine_type = 'FUNCTION'";
    for row in connection.fetch(select.into()).await? {
        let function = Function {
            built_in: false,
            immutable: row.string(1)? == "YES" && !row.string(2)?.ends_with("SQL DATA"),
            aggregate: row
                .string(3)?
                .to_uppercase()
                .contains("FETCH GROUP NEXT ROW"),
        };
        let found = row.string(0)?.to_lowercase();
        let is_it = |name: &&&str| {
            home.own(name)
                .is_some_and(|own| own.to_lowercase() == found)
        };
        functions.extend((names.iter().filter(is_it)).map(|name| ((*name).to_owned(), function)));
    }
    Ok(functions)
}

/// A view's text as the server prints it, without `database` before its tables and functions.
fn without_database(view: &str, database: &str) -> String {
    let database = quote::name(MySql, database);
    let tokens = tokens::split(MySql, view);
    let (mut text, mut previous, mut rest) = (String::new(), "", &tokens[..]);
    while let [token, after @ ..] = rest {
        // An alias may have the database's name too, but only one more name follows it.
        let is_database = *token == database
            && previous != "."
            && match after {
                [".", _, "." | "(", ..] => true,
                [".", ..] => ["from", "join", "straight_join"].contains(&previous),
                _ => false,
            };
        rest = &after[usize::from(is_database)..];
        if is_database {
            previous = ".";
            continue;
        }
        text += token;
        if *token != "(" && !tokens::is_blank(token) {
            previous = token;
        }
    }
    text
}
