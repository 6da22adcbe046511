//! Whether a declared table's columns hold and compare its ids as the cache does.

use std::collections::BTreeSet;

use cache_runtime::plumbing::{self, Form, IdIx};
use cache_sql::Catalog;
use cache_sql::catalog::{Column, Computed};

use super::{Drift, Source, TableProblem};
use crate::db::Connection;
use crate::own_ids::OwnIds;
use crate::{Dialect, catalog};

const NUMBERS: [&str; 10] = [
    "tinyint",
    "smallint",
    "mediumint",
    "int",
    "integer",
    "bigint",
    "decimal",
    "real",
    "float",
    "double",
];

/// The columns of some tables, as the database has them.
pub(super) struct Columns(Catalog);

impl Columns {
    pub async fn read(
        connection: &mut dyn Connection,
        sources: &[Source],
    ) -> Result<Self, sqlx::Error> {
        let tables = sources.iter().map(|source| source.table.name).collect();
        Ok(Self(
            catalog::read(connection, &tables, &BTreeSet::new()).await?,
        ))
    }

    /// The first column whose values would name no entry or all, or whose changes `watch` would miss.
    pub fn misfit(&self, source: &Source) -> Option<TableProblem> {
        let mut watched = source
            .table
            .watch
            .iter()
            .flat_map(|_| source.named_columns());
        let computed = |name: &str| self.0.column(source.table.name, name)?.computed;
        if let Some(name) = watched.find(|name| computed(name) == Some(Computed::Virtual)) {
            return Some(TableProblem::VirtualColumn(name.to_owned()));
        }
        let mut columns = self.of(source);
        let (id, column) = columns
            .find(|(id, column)| !holds(source.dialect, &column.ty, source.graph[*id].form))?;
        Some(TableProblem::WrongType {
            column: column.name.clone(),
            found: column.ty.clone(),
            id: source.graph[id].name.to_owned(),
        })
    }

    /// The columns in which a provider finds a row under an id that its triggers never raise.
    pub fn loose(&self, source: &Source, own_ids: OwnIds) -> Vec<Drift> {
        let loose = self.of(source).filter(|(id, column)| {
            source.graph[*id].form == Form::String
                && ignores_case(source.dialect, column)
                && !own_ids.ignores_case(*id)
        });
        Vec::from_iter(loose.map(|(id, column)| Drift::Loose {
            table: source.table.name.to_owned(),
            column: column.name.clone(),
            id: source.graph[id].name.to_owned(),
        }))
    }

    fn of(&self, source: &Source) -> impl Iterator<Item = (IdIx, &Column)> {
        let names = source
            .columns
            .iter()
            .flat_map(|&(id, column)| match column {
                plumbing::Column::One(name) => vec![(id, name)],
                plumbing::Column::Range(start, end) => vec![(id, start), (id, end)],
            });
        names.filter_map(|(id, name)| Some((id, self.0.column(source.table.name, name)?)))
    }
}

/// It knows the types that cannot, since one of the user's own may read as any form.
fn holds(dialect: Dialect, ty: &str, form: Form) -> bool {
    let is_number = NUMBERS.contains(&ty) || matches!(ty, "numeric" | "double precision");
    let is_time = matches!(ty, "date" | "datetime") || ty.starts_with("timestamp");
    let is_flag = ty == "boolean";
    match form {
        // Its columns hold values of any type.
        _ if dialect == Dialect::Sqlite => true,
        _ if ty.ends_with("[]") || ty == "set" => false,
        Form::String => true,
        Form::Uuid => !(is_number || is_time || is_flag),
        Form::Int => !(ty == "uuid" || is_time || is_flag),
        Form::Date => !(ty == "uuid" || is_number || is_flag),
        Form::Bool => !(ty == "uuid" || is_time),
    }
}

fn ignores_case(dialect: Dialect, column: &Column) -> bool {
    let collation = column.collation.as_deref().unwrap_or_default();
    match dialect {
        Dialect::Postgres => {
            column.nondeterministic || column.ty.rsplit('.').next() == Some("citext")
        }
        Dialect::MySql => collation.ends_with("_ci"),
        Dialect::Sqlite => collation == "nocase",
    }
}
