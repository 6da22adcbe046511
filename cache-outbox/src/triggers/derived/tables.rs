//! Holds the application's own tables against what a build's keys with `sql` need of them.

use std::collections::{BTreeMap, BTreeSet};

use cache_sql::Assumption;
use cache_sql::catalog::Kind;

use crate::db::Connection;
use crate::derived::{Plans, Tracked};
use crate::{Dialect, Drift, Error, TableProblem, catalog};

/// A difference, with the keys that must not be cached while it lasts.
#[derive(Clone)]
pub(crate) struct Problem {
    pub drift: Drift,
    pub keys: BTreeSet<String>,
}

impl Problem {
    pub(super) fn of_table(table: &Tracked, drift: Drift) -> Self {
        let keys = table.keys().map(str::to_owned).collect();
        Self { drift, keys }
    }

    pub(super) fn of_all(plans: &Plans, drift: Drift) -> Self {
        let keys = plans.keys.iter().map(|key| key.name.clone()).collect();
        Self { drift, keys }
    }
}

/// Where the catalog is not as the build assumed. No repair of triggers can mend these.
pub(super) async fn mismatches(
    connection: &mut dyn Connection,
    plans: &Plans,
) -> Result<Vec<Problem>, Error> {
    match plans.dialect {
        None => return Ok(Vec::new()),
        Some(expected) if expected != connection.dialect() => {
            return Ok(vec![Problem::of_all(plans, Drift::Dialect { expected })]);
        }
        Some(_) => {}
    }
    let assumptions = || plans.keys.iter().flat_map(|key| &key.assumptions);
    let tables = plans.tables.iter().map(|table| table.plan.table.as_str());
    let tables = tables
        .chain(assumptions().flat_map(Assumption::tables))
        .collect();
    let functions = assumptions().filter_map(|assumption| match assumption {
        Assumption::Immutable { function } => Some(function.as_str()),
        _ => None,
    });
    let live = catalog::read(connection, &tables, &functions.collect()).await?;
    let mut problems = Vec::new();
    for key in &plans.keys {
        let untrue = key
            .assumptions
            .iter()
            .filter(|assumption| !assumption.holds(&live));
        problems.extend(untrue.map(|assumption| Problem {
            drift: Drift::Assumption {
                key: key.name.clone(),
                assumption: assumption.to_string(),
            },
            keys: BTreeSet::from([key.name.clone()]),
        }));
    }
    for tracked in &plans.tables {
        let table = tracked.plan.table.clone();
        let mut columns = tracked.named_columns().into_iter();
        let lacking = columns.find(|column| live.column(&table, column).is_none());
        let problem = match (live.tables.get(&table).map(|found| found.kind), lacking) {
            (Some(Kind::Table), None) => continue,
            (Some(Kind::Table), Some(column)) => TableProblem::MissingColumn(column.to_owned()),
            _ => TableProblem::Missing,
        };
        let problem = Problem::of_table(tracked, Drift::Table { table, problem });
        // A missing table makes assumptions false too, and says more than they do.
        match live.tables.contains_key(&tracked.plan.table) {
            true => problems.push(problem),
            false => problems.insert(0, problem),
        }
    }
    Ok(problems)
}

/// The lookups that have no index.
pub(super) async fn unindexed(
    connection: &mut dyn Connection,
    plans: &Plans,
) -> Result<Vec<Drift>, Error> {
    let (dialect, mut drift) = (connection.dialect(), Vec::new());
    let edges = plans.tables.iter().flat_map(|table| table.edges());
    let mut searches = BTreeMap::<&str, BTreeSet<BTreeSet<&String>>>::new();
    for join in edges.flat_map(|edge| &edge.lookup) {
        let columns = join.on.iter().map(|(_, column)| column).collect();
        searches.entry(&join.table).or_default().insert(columns);
    }
    for (table, searches) in searches {
        let indexed = catalog::leading_columns(connection, table).await?;
        let is_indexed = |column: &&String| {
            let is_it = |own: &String| {
                own == *column
                    || dialect != Dialect::Postgres && own.to_lowercase() == column.to_lowercase()
            };
            indexed.iter().any(is_it)
        };
        let slow = searches
            .into_iter()
            .filter(|columns| !columns.iter().any(is_indexed));
        drift.extend(slow.map(|columns| Drift::Unindexed {
            table: table.to_owned(),
            columns: columns.into_iter().cloned().collect(),
        }));
    }
    Ok(drift)
}
