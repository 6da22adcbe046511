//! MySQL fires no trigger for a row that a foreign key deletes or updates. So the parent's write
//! takes over the child's edges, with as much of each as the parent's row can supply.

use super::dependency::{Dependencies, Dependency, Unbound, only};
use super::problem::Problem;
use super::{Analysis, Key};
use crate::Catalog;
use crate::catalog::Cascade;
use crate::plan::{Columns, Edge};

pub(super) fn add(
    key: &Key<'_>,
    analysis: &mut Analysis,
    dependencies: &mut Dependencies,
) -> Result<(), Problem> {
    let Some(catalog) = key.catalog else {
        return Ok(());
    };
    let mut children = dependencies.to_vec();
    while let Some(child) = children.pop() {
        let table = catalog.tables.get(&child.table);
        for cascade in table.iter().flat_map(|table| &table.cascades) {
            let Some(parent) = of_parent(catalog, &child, cascade) else {
                continue;
            };
            let help = "drop the cascade of the foreign key that refers to it";
            if analysis.watch(key, parent.clone(), help, dependencies)? {
                children.push(parent);
            }
        }
    }
    Ok(())
}

fn of_parent(catalog: &Catalog, child: &Dependency, cascade: &Cascade) -> Option<Dependency> {
    let fold = |name: &String| catalog.database.fold(name);
    let pairs = cascade.columns.iter();
    let pairs = Vec::from_iter(pairs.map(|(own, parents)| (fold(own), fold(parents))));
    let parents = |column: &String| {
        let pair = pairs.iter().find(|(own, _)| own == column);
        pair.map(|(_, parents)| parents.clone())
    };
    let edge = &child.edge;
    // If the lookup leads to that very parent, its own edge clears these entries.
    let first = edge.lookup.first();
    if first.is_some_and(|join| {
        cascade.unique
            && join.table == cascade.parent
            && pairs.iter().all(|it| join.on.contains(it))
    }) {
        return None;
    }

    let is_watched = match &edge.on_update {
        Columns::All => true,
        Columns::Only(columns) => {
            let own = pairs.iter().map(|(own, _)| own.clone());
            let mut changed = own.chain(cascade.generated.iter().map(fold));
            changed.any(|column| columns.contains(&column))
        }
    };
    let on_delete = cascade.on_delete && (edge.on_delete || is_watched);
    let on_update = cascade.on_update && is_watched;
    if !on_delete && !on_update {
        return None;
    }

    let mut lookup = edge.lookup.clone();
    let first_on = first.and_then(|join| {
        let on = join.on.iter();
        let on = on.map(|(from, to)| Some((parents(from)?, to.clone())));
        on.collect::<Option<Vec<_>>>()
    });
    match first_on {
        Some(on) => lookup[0].on = on,
        None => lookup.clear(),
    }
    let (mut ids, mut unbound) = (Vec::new(), child.unbound.clone());
    for mut binding in edge.ids.iter().cloned() {
        let is_known = binding.cell.as_mut().is_none_or(|cell| match cell.step {
            0 => parents(&cell.column).is_some_and(|column| {
                cell.column = column;
                true
            }),
            _ => !lookup.is_empty(),
        });
        match is_known {
            true => ids.push(binding),
            false => unbound.push((binding.id, Unbound::Cascade(child.table.clone()))),
        }
    }
    let referred = pairs.iter().map(|(_, parents)| parents);
    Some(Dependency {
        table: cascade.parent.clone(),
        edge: Edge {
            on_insert: false,
            on_delete,
            on_update: only(referred.filter(|_| on_update)),
            lookup,
            ids,
        },
        unbound,
        ..child.clone()
    })
}
