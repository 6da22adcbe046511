//! From the changes that triggers recorded to the entries that they made stale.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use cache_runtime::plumbing::IdValue;
use cache_sql::plan::{Binding, KeyEdge};
use serde_json::Value;

use super::field::id_form;
use super::finder::{Finder, Found};
use super::lookup::{Lookup, MAX_FOUND, Start};
use super::{Change, Field, PlanId, Tracked};
use crate::Dialect;
use crate::db::Pool;

/// Once a batch has this many targets, a row that would add several is widened.
const MAX_TARGETS: usize = 200_000;

/// A value for each id of an edge. None stands for every value.
pub(crate) type Ids = Vec<Option<IdValue<'static>>>;

/// Some entries of one key.
pub(crate) struct Target<'a> {
    /// The position of the first change that made them stale.
    pub change: usize,
    pub plan: PlanId,
    pub edge: &'a KeyEdge,
    pub ids: Ids,
}

/// One change on its way along one edge.
struct Path<'a> {
    change: usize,
    plan: PlanId,
    edge: &'a KeyEdge,
    /// The values of each id, as far as the row itself holds them.
    own: Vec<Ids>,
}

type Lookups<'a> = BTreeMap<Lookup<'a>, BTreeMap<Vec<Start>, Vec<Path<'a>>>>;

/// The targets of those `changes` whose plan is among `tables`, each once.
pub(crate) async fn targets<'a>(
    pool: &Pool,
    tables: &'a BTreeMap<PlanId, Arc<Tracked>>,
    changes: &[&Change],
) -> Vec<Target<'a>> {
    let (mut targets, lookups) = read_rows(tables, changes);
    let mut finder = Finder::new(pool);
    for (lookup, starts) in &lookups {
        let values = Vec::from_iter(starts.keys().map(Vec::as_slice));
        for (paths, found) in starts.values().zip(finder.find(lookup, &values).await) {
            paths
                .iter()
                .for_each(|path| targets.add_found(path, &found));
        }
    }
    finder.finish().await;
    targets.list
}

/// The targets if every lookup fails, and those lookups' statements in each dialect.
pub(crate) fn without_database<'a>(
    tables: &'a BTreeMap<PlanId, Arc<Tracked>>,
    changes: &[&Change],
) -> (Vec<Target<'a>>, Vec<String>) {
    let ((mut targets, lookups), mut statements) = (read_rows(tables, changes), Vec::new());
    for (lookup, starts) in &lookups {
        let values = Vec::from_iter(starts.keys().map(Vec::as_slice));
        let dialects = [Dialect::Postgres, Dialect::MySql, Dialect::Sqlite];
        statements.extend(dialects.map(|dialect| lookup.sql(dialect, &values)));
        (starts.values().flatten()).for_each(|path| targets.add_found(path, &None));
    }
    (targets.list, statements)
}

/// The targets that the rows name by themselves, and the lookups that find the others.
fn read_rows<'a>(
    tables: &'a BTreeMap<PlanId, Arc<Tracked>>,
    changes: &[&Change],
) -> (Targets<'a>, Lookups<'a>) {
    let mut targets = Targets::default();
    let mut lookups = Lookups::new();
    for table in tables.values() {
        let (fields, watched) = (table.fields(), table.watched());
        let changes = changes.iter().enumerate();
        for (at, change) in changes.filter(|(_, change)| change.plan == table.id) {
            let row = change.row(fields.len(), watched.len());
            let unknown = Value::Object(Default::default());
            let tenant = change.tenant.clone().map(Value::String);
            let tenant = tenant.and_then(|value| Some((table.tenant()?, value)));
            let value = |field: Field<'_>| match &tenant {
                Some(((column, form), value)) if field == Field::Id(column, *form) => value,
                _ => {
                    let known = row.as_ref().zip(fields.binary_search(&field).ok());
                    known.map_or(&unknown, |(row, at)| &row.fields[at])
                }
            };
            for edge in &table.plan.edges {
                let joins = Vec::from_iter(Field::joins(&edge.edge).map(value));
                let is_idle = row
                    .as_ref()
                    .is_some_and(|row| !row.concerns(&edge.edge, &watched));
                if is_idle || joins.iter().any(|value| value.is_null()) {
                    continue;
                }
                let own = edge.edge.ids.iter().map(|id| match Field::of(id) {
                    None if row.is_some() => vec![Some(IdValue::Absent)],
                    Some((0, field)) => values(id, value(field)),
                    _ => vec![None],
                });
                let path = Path {
                    change: at,
                    plan: table.id,
                    edge,
                    own: own.collect(),
                };
                let start: Option<Vec<Start>> = joins.into_iter().map(Start::read).collect();
                match start.filter(|start| !start.is_empty()) {
                    Some(start) => {
                        let starts = lookups.entry(lookup_of(edge)).or_default();
                        starts.entry(start).or_default().push(path);
                    }
                    None => targets.add(&path, &path.own),
                }
            }
        }
    }
    (targets, lookups)
}

fn lookup_of(KeyEdge { edge, .. }: &KeyEdge) -> Lookup<'_> {
    let fields = edge.ids.iter().filter_map(Field::of);
    Lookup {
        joins: &edge.lookup,
        fields: fields.filter(|(step, _)| *step > 0).collect(),
    }
}

/// The values of an id in one field. NULL equals no id, and what is no id may equal any.
fn values(id: &Binding, value: &Value) -> Ids {
    let parse = |text: &str| vec![IdValue::parse(id_form(id.form), text).ok()];
    match value {
        Value::Null => Vec::new(),
        Value::Array(elements) => elements.iter().flat_map(|each| values(id, each)).collect(),
        Value::String(text) => parse(text),
        Value::Number(_) | Value::Bool(_) => parse(&value.to_string()),
        Value::Object(_) => vec![None],
    }
}

#[derive(Default)]
struct Targets<'a> {
    list: Vec<Target<'a>>,
    seen: HashSet<(PlanId, &'a str, Ids)>,
}

impl<'a> Targets<'a> {
    fn add_found(&mut self, path: &Path<'a>, found: &Found) {
        let Some(rows) = found.as_ref().filter(|rows| self.has_room(rows.len())) else {
            return self.add(path, &path.own);
        };
        for row in rows {
            let mut fields = row.iter();
            let ids = path.edge.edge.ids.iter().zip(&path.own);
            let ids = ids.map(|(id, own)| match Field::of(id) {
                Some((1.., _)) => fields.next().map_or(vec![None], |value| values(id, value)),
                _ => own.clone(),
            });
            self.add(path, &Vec::from_iter(ids));
        }
    }

    fn has_room(&self, count: usize) -> bool {
        count <= 1 || count <= MAX_FOUND && self.list.len() + count <= MAX_TARGETS
    }

    /// Adds each combination of these values of the edge's ids.
    fn add(&mut self, path: &Path<'a>, values: &[Ids]) {
        let count = values.iter().map(Vec::len).fold(1, usize::saturating_mul);
        let is_many = !self.has_room(count);
        let mut combinations = vec![Ids::new(); usize::from(count > 0)];
        for values in values {
            let values = if is_many && values.len() > 1 {
                &[None][..]
            } else {
                values
            };
            let longer = combinations.iter().flat_map(|ids| {
                values
                    .iter()
                    .map(|value| [ids, std::slice::from_ref(value)].concat())
            });
            combinations = longer.collect();
        }
        for ids in combinations {
            if self.seen.insert((path.plan, &path.edge.event, ids.clone())) {
                self.list.push(Target {
                    change: path.change,
                    plan: path.plan,
                    edge: path.edge,
                    ids,
                });
            }
        }
    }
}
