//! PostgreSQL's catalog.

use std::collections::{BTreeMap, BTreeSet};

use cache_sql::catalog::{Column, Computed, Function, Kind, Table};

use crate::Dialect::Postgres;
use crate::db::{Connection, quote, texts};
use crate::spell::local_settings;

pub(super) async fn tables(
    connection: &mut dyn Connection,
    names: &BTreeSet<&str>,
) -> Result<BTreeMap<String, Table>, sqlx::Error> {
    let mut tables = BTreeMap::<String, Table>::new();
    if names.is_empty() {
        return Ok(tables);
    }
    let wanted = names.iter().map(|name| {
        let quoted = quote::table(Postgres, name);
        texts(Postgres, [*name, &quoted])
    });
    // The settings decide how the constants in a view or a policy are printed.
    let select = format!(
        "{}WITH RECURSIVE wanted (name, quoted) AS (VALUES {}),\n{}",
        local_settings(),
        Vec::from_iter(wanted).join(", "),
        include_str!("postgres_tables.sql")
    );
    for row in connection.fetch(select.into()).await? {
        let table = tables.entry(row.string(0)?).or_default();
        let text = row.string(3)?;
        match row.string(1)?.as_str() {
            "column" => table.columns.push(Column {
                name: text,
                ty: row.string(4)?.to_lowercase(),
                collation: row.text(5)?.map(|name| name.to_lowercase()),
                nondeterministic: row.number(6)? != 0,
                computed: (row.number(7)? != 0).then_some(Computed::Virtual),
            }),
            "policy" => {
                table.policies.push(text);
                table.policies.sort();
            }
            "table" => table.kind = Kind::Table,
            "view" => {
                table.kind = Kind::View;
                table.view = Some(text.trim().trim_end_matches(';').to_owned());
            }
            "materialized" => table.kind = Kind::MaterializedView,
            _ => table.kind = Kind::Other,
        }
    }
    Ok(tables)
}

pub(super) async fn functions(
    connection: &mut dyn Connection,
    names: &BTreeSet<&str>,
) -> Result<BTreeMap<String, Function>, sqlx::Error> {
    if names.is_empty() {
        return Ok(BTreeMap::new());
    }
    let wanted = names.iter().map(|name| {
        let (schema, own) = quote::parts(name);
        texts(Postgres, [*name, schema.unwrap_or_default(), own])
    });
    // Every aggregate is marked as immutable, whatever the functions behind it do.
    let select = format!(
        "SELECT w.name, bool_and(n.nspname = 'pg_catalog')::int::int8,
           bool_and(p.provolatile = 'i' AND (n.nspname = 'pg_catalog' OR NOT EXISTS (
             SELECT FROM pg_aggregate a JOIN pg_proc step ON step.oid IN (a.aggtransfn, a.aggfinalfn)
             WHERE a.aggfnoid = p.oid AND step.provolatile <> 'i')))::int::int8,
           bool_or(p.prokind = 'a')::int::int8
         FROM (VALUES {}) w (name, home, own)
         JOIN pg_proc p ON p.proname = w.own::name JOIN pg_namespace n ON n.oid = p.pronamespace
         WHERE n.nspname = w.home OR w.home = '' AND n.nspname = ANY (current_schemas(true))
         GROUP BY w.name",
        Vec::from_iter(wanted).join(", ")
    );
    let rows = connection.fetch(select.into()).await?;
    let functions = rows.iter().map(|row| {
        let function = Function {
            built_in: row.number(1)? != 0,
            immutable: row.number(2)? != 0,
            aggregate: row.number(3)? != 0,
        };
        Ok((row.string(0)?, function))
    });
    functions.collect()
}
