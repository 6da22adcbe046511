//! Holds all of a database's triggers against the schema.

use super::columns::Columns;
use super::postgres::Wanted;
use super::{Source, catalog, derived, reconcile};
use crate::db::Connection;
use crate::outbox::Core;
use crate::{Dialect, Drift, Error};

/// The statements that bring them into line.
pub(crate) async fn repairs(
    connection: &mut dyn Connection,
    core: &Core,
) -> Result<Vec<String>, Error> {
    let declared = declared_repairs(connection, core).await?;
    Ok([declared, derived::repairs(connection, &core.plans).await?].concat())
}

async fn declared_repairs(
    connection: &mut dyn Connection,
    core: &Core,
) -> Result<Vec<String>, Error> {
    let sources = Source::all(core.cache.graph(), connection.dialect());
    let (columns, mut tables) = (Columns::read(connection, &sources).await?, Vec::new());
    for source in &sources {
        let shape = catalog::shape(connection, source).await?;
        let shape = shape.and_then(|shape| columns.misfit(source).map_or(Ok(shape), Err));
        let shape = shape.map_err(|problem| Error::Table {
            table: source.table.name.to_owned(),
            problem,
        })?;
        tables.push((source, shape));
    }
    if connection.dialect() != Dialect::Postgres {
        return Ok(reconcile::repairs(connection, &tables).await?);
    }
    let wanted = Wanted::declared(&sources);
    let differs = !wanted.drift(connection).await?.is_empty();
    Ok(Vec::from_iter(differs.then(|| wanted.script())))
}

pub(crate) async fn drift(
    connection: &mut dyn Connection,
    core: &Core,
    has_outbox: bool,
) -> Result<Vec<Drift>, Error> {
    let (dialect, mut drift) = (connection.dialect(), Vec::new());
    let sources = Source::all(core.cache.graph(), dialect);
    let (columns, mut tables) = (Columns::read(connection, &sources).await?, Vec::new());
    for source in &sources {
        let shape = catalog::shape(connection, source).await?;
        let shape = shape.and_then(|shape| columns.misfit(source).map_or(Ok(shape), Err));
        drift.extend(columns.loose(source, core.own_ids));
        match &shape {
            Err(problem) => drift.push(Drift::Table {
                table: source.table.name.to_owned(),
                problem: problem.clone(),
            }),
            Ok(_) if dialect == Dialect::MySql => {
                drift.extend(catalog::cascades(connection, source).await?);
            }
            Ok(_) => {}
        }
        tables.push((source, shape.ok()));
    }
    drift.extend(match dialect {
        Dialect::Postgres => Wanted::declared(&sources).drift(connection).await?,
        _ => reconcile::drift(connection, &tables, has_outbox).await?,
    });
    drift.extend(derived::check(connection, &core.plans).await?);
    Ok(drift)
}
