//! From the condition of each occurrence of a table to its edges.
//!
//! A lookup runs after the commit, so a row on its path may have changed by then. Each row on the
//! path therefore gets an edge too, with the rest of the path. Of the changed rows behind an answer,
//! the one nearest the path's end still has its whole path, and its trigger records its old values.
//! The table's own edge nearly always covers that extra edge.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use super::Key;
use super::condition::{Fact, Term};
use super::dependency::{Dependencies, Dependency, Unbound, only};
use super::problem::{Problem, limits};
use super::walk::Walked;
use crate::Assumption;
use crate::plan::{Binding, Cell, Edge, Join};

pub(super) fn add(
    key: &Key<'_>,
    walked: &Walked,
    assumptions: &mut BTreeSet<Assumption>,
    dependencies: &mut Dependencies,
) -> Result<(), Problem> {
    let mut for_paths = Vec::new();
    for (at, occurrence) in walked.occurrences.iter().enumerate() {
        for facts in occurrence.condition.cases() {
            let case = Case::new(key, walked, facts);
            let path = case.path_from(at);
            let mut own = case.dependency(&path, assumptions);
            own.edge.on_update = occurrence.columns.clone();
            dependencies.insert(own)?;
            for start in 1..path.len() {
                let mut rest = case.dependency(&path[start..], assumptions);
                let joined_by = case.joined(path[start - 1], path[start]);
                let joined_by = Vec::from_iter(joined_by.iter().map(|(_, to)| name(to)));
                rest.edge.on_update.merge(&only(&joined_by));
                for_paths.push(rest);
            }
        }
    }
    // Last, so that a table's own edge is the one that is kept and explained.
    (for_paths.into_iter()).try_for_each(|rest| dependencies.insert(rest).map(drop))
}

/// Facts that are all true together.
struct Case<'a> {
    key: &'a Key<'a>,
    walked: &'a Walked,
    facts: Vec<&'a Fact>,
    /// The terms that each is said to equal, with the predicate.
    equal: BTreeMap<&'a Term, Vec<(&'a Term, Option<&'a str>)>>,
    /// The same number for all terms that a chain of equalities connects.
    class: HashMap<&'a Term, usize>,
    /// The columns of each occurrence that some equality names.
    columns: BTreeMap<usize, Vec<&'a Term>>,
}

/// The terms of a chain of equalities, and its predicates.
type Chain<'a> = Vec<(&'a Term, Option<&'a str>)>;

impl<'a> Case<'a> {
    fn new(key: &'a Key<'a>, walked: &'a Walked, facts: Vec<&'a Fact>) -> Self {
        let mut equal = BTreeMap::<_, Vec<_>>::new();
        for fact in &facts {
            match fact {
                Fact::Equal { left, right, text } => {
                    equal
                        .entry(left)
                        .or_default()
                        .push((right, text.as_deref()));
                    equal
                        .entry(right)
                        .or_default()
                        .push((left, text.as_deref()));
                }
                Fact::Element { array, .. } => _ = equal.entry(array).or_default(),
                Fact::Absent { .. } => {}
            }
        }
        let (mut class, mut columns) = (HashMap::new(), BTreeMap::<_, Vec<_>>::new());
        for (number, &first) in equal.keys().enumerate() {
            if let Term::Column { occurrence, .. } = first {
                columns.entry(*occurrence).or_default().push(first);
            }
            let mut unread = vec![first];
            while let Some(term) = unread.pop() {
                if !class.contains_key(term) {
                    class.insert(term, number);
                    unread.extend(equal[term].iter().map(|(other, _)| *other));
                }
            }
        }
        Self {
            key,
            walked,
            facts,
            equal,
            class,
            columns,
        }
    }

    fn are_equal(&self, left: &Term, right: &Term) -> bool {
        (self.class.get(left)).is_some_and(|class| self.class.get(right) == Some(class))
    }

    fn columns_of(&self, occurrence: usize) -> impl Iterator<Item = &'a Term> {
        self.columns.get(&occurrence).into_iter().flatten().copied()
    }

    /// The shortest chain of equalities between two terms.
    fn chain(&self, from: &'a Term, to: &Term) -> Chain<'a> {
        let mut reached = HashMap::from([(from, (from, None))]);
        let mut queue = VecDeque::from([from]);
        while let Some(mut term) = queue.pop_front() {
            if term == to {
                let mut chain = vec![(from, None)];
                while term != from {
                    chain.insert(1, (term, reached[term].1));
                    term = reached[term].0;
                }
                return chain;
            }
            for &(next, text) in &self.equal[term] {
                if !reached.contains_key(next) {
                    reached.insert(next, (term, text));
                    queue.push_back(next);
                }
            }
        }
        Vec::new()
    }

    /// The column of an occurrence that holds an id. For an array, also the variable of its element.
    fn holder(&self, occurrence: usize, id: usize) -> Option<(&'a Term, Option<Term>)> {
        let id = Term::Id(id);
        let mut columns = self.columns_of(occurrence);
        let plain = columns.find(|column| self.are_equal(column, &id));
        plain.map(|column| (column, None)).or_else(|| {
            self.facts.iter().find_map(|fact| match fact {
                Fact::Element { variable, array }
                    if self.are_equal(&Term::Variable(*variable), &id) =>
                {
                    let mut columns = self.columns_of(occurrence);
                    let column = columns.find(|column| self.are_equal(column, array))?;
                    Some((column, Some(Term::Variable(*variable))))
                }
                _ => None,
            })
        })
    }

    /// The pairs of equal columns by which a lookup gets from one occurrence to another.
    fn joined(&self, from: usize, to: usize) -> Vec<(&'a Term, &'a Term)> {
        let pair = |right: &'a Term| {
            let mut lefts = self.columns_of(from);
            // Two columns that only equal the same id can still differ in type.
            let left = lefts.find(|left| {
                self.are_equal(left, right) && self.walked.are_comparable(self.key, left, right)
            })?;
            Some((left, right))
        };
        self.columns_of(to).filter_map(pair).collect()
    }

    /// The occurrences from `start` to the nearest that holds the tenant, or else to the nearest
    /// that holds any id. Without one, it is `start` alone.
    fn path_from(&self, start: usize) -> Vec<usize> {
        let holds = |occurrence, id| self.holder(occurrence, id).is_some();
        let to_tenant = (self.key.tenant).and_then(|id| self.search(start, |at| holds(at, id)));
        let holds_any = |at| (0..self.key.ids.len()).any(|id| holds(at, id));
        let path = to_tenant.or_else(|| self.search(start, holds_any));
        path.unwrap_or_else(|| vec![start])
    }

    fn search(&self, start: usize, is_end: impl Fn(usize) -> bool) -> Option<Vec<usize>> {
        let mut unseen = Vec::from_iter(self.columns.keys().copied().filter(|at| *at != start));
        let mut queue = VecDeque::from([(start, vec![start])]);
        while let Some((last, path)) = queue.pop_front() {
            if is_end(last) {
                return Some(path);
            }
            if path.len() <= limits::JOINS {
                let next = unseen.extract_if(.., |next| !self.joined(last, *next).is_empty());
                queue.extend(next.map(|next| (next, [&path[..], &[next]].concat())));
            }
        }
        None
    }

    /// The edge of the path's first occurrence. It watches only the columns that it uses.
    fn dependency(&self, path: &[usize], assumptions: &mut BTreeSet<Assumption>) -> Dependency {
        let (mut lookup, mut used, mut chains) = (Vec::new(), Vec::new(), Vec::new());
        for step in path.windows(2) {
            let pairs = self.joined(step[0], step[1]);
            for &(from, to) in &pairs {
                let chain = self.chain(from, to);
                assumptions.extend(self.comparable(&chain));
                chains.push(chain);
                used.extend(lookup.is_empty().then(|| name(from)));
            }
            lookup.push(Join {
                table: self.walked.occurrences[step[1]].table.clone(),
                on: Vec::from_iter(pairs.iter().map(|(from, to)| (name(from), name(to)))),
            });
        }

        let (mut ids, mut unbound) = (Vec::new(), Vec::new());
        let mut predicates = Vec::new();
        for (at, id) in self.key.ids.iter().enumerate() {
            let mut steps = path.iter().enumerate();
            let holder = steps.find_map(|(step, it)| Some((step, self.holder(*it, at)?)));
            let cell = match (self.absence(at), holder) {
                (Some(text), _) => {
                    predicates.push(text);
                    None
                }
                (None, Some((step, (column, element)))) => {
                    let start = element.as_ref().unwrap_or(column);
                    let start = self.equal.get_key_value(start).map_or(column, |it| *it.0);
                    let chain = self.chain(start, &Term::Id(at));
                    let columns = chain.iter().flat_map(|(term, _)| self.walked.sources(term));
                    let form = id.form;
                    assumptions
                        .extend(columns.map(|column| Assumption::Identifies { column, form }));
                    chains.push(chain);
                    used.extend((step == 0).then(|| name(column)));
                    Some(Cell {
                        step,
                        column: name(column),
                        elements: element.is_some(),
                    })
                }
                (None, None) => {
                    unbound.push((id.name.clone(), self.why_unbound(at)));
                    continue;
                }
            };
            ids.push(Binding {
                id: id.name.clone(),
                form: id.form,
                cell,
            });
        }
        ids.sort();

        predicates.extend(chains.iter().flatten().filter_map(|(_, text)| *text));
        let mut seen = BTreeSet::new();
        predicates.retain(|text| seen.insert(*text));
        let occurrence = &self.walked.occurrences[path[0]];
        Dependency {
            table: occurrence.table.clone(),
            edge: Edge {
                on_insert: true,
                on_delete: true,
                on_update: only(&used),
                lookup,
                ids,
            },
            place: occurrence.place.clone(),
            predicates: predicates.into_iter().map(str::to_owned).collect(),
            unbound,
        }
    }

    /// That all of a chain compares in one way, so that its two ends are equal too.
    fn comparable(&self, chain: &Chain<'_>) -> Vec<Assumption> {
        let columns = chain.iter().flat_map(|(term, _)| self.walked.sources(term));
        let columns = Vec::from_iter(columns);
        let mut assumptions = Vec::from_iter(columns.windows(2).map(|pair| {
            let (left, right) = (pair[0].clone(), pair[1].clone());
            Assumption::Comparable { left, right }
        }));
        for (term, _) in chain {
            if let Term::Id(id) = term {
                let form = self.key.ids[*id].form;
                let columns = columns.iter().cloned();
                assumptions.extend(columns.map(|column| Assumption::Identifies { column, form }));
            }
        }
        // With a catalog, each equality has been checked already. An id can link unlike columns.
        assumptions.retain(|it| self.key.catalog.is_none_or(|catalog| it.holds(catalog)));
        assumptions
    }

    fn absence(&self, wanted: usize) -> Option<&'a str> {
        self.facts.iter().find_map(|fact| match fact {
            Fact::Absent { id, text } if *id == wanted => Some(&**text),
            _ => None,
        })
    }

    fn why_unbound(&self, id: usize) -> Unbound {
        let mut occurrences = self.columns.keys();
        if let Some(at) = occurrences.find(|at| self.holder(**at, id).is_some()) {
            return Unbound::Elsewhere(self.walked.occurrences[*at].table.clone());
        }
        match self.walked.inexact.get(&id) {
            Some(predicate) => Unbound::Inexact(predicate.clone()),
            None if self.walked.compared.contains(&id) => Unbound::NotRestricting,
            None => Unbound::NotCompared,
        }
    }
}

fn name(column: &Term) -> String {
    match column {
        Term::Column { name, .. } => name.to_string(),
        Term::Variable(_) | Term::Id(_) => String::new(),
    }
}
