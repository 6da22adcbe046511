//! `FROM`, and its joins.

use std::ops::Range;

use sqlparser::ast::{Join, JoinConstraint, JoinOperator, TableFactor, TableWithJoins};
use sqlparser::tokenizer::Span;

use super::scope::{Field, Relation, Scope, named};
use super::{Result, Walker};
use crate::Dialect;
use crate::analysis::condition::Condition;
use crate::analysis::names;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Inner,
    Left,
    Right,
    Full,
}

/// One side of a join, and the occurrences inside it.
type Side = (Relation, Range<usize>);

impl Walker<'_> {
    pub(super) fn from(&mut self, items: &[TableWithJoins], outer: &Scope<'_>) -> Result<Relation> {
        let start = self.walked.occurrences.len();
        let mut all = (Relation::default(), start..start);
        for item in items {
            // SQLite reads a comma as any other join, from left to right.
            all = if self.key.dialect == Dialect::Sqlite {
                let next = self.tracking(|it| it.table_factor(&item.relation, &all.0, outer))?;
                let both = self.join(all, next, Kind::Inner, &JoinConstraint::None, outer)?;
                self.joins(both, item, &Relation::default(), outer)?
            } else {
                let next = self.tracking(|it| it.joined_tables(item, &all.0, outer))?;
                self.join(all, next, Kind::Inner, &JoinConstraint::None, outer)?
            };
        }
        Ok(all.0)
    }

    /// `earlier` is what a lateral item can name.
    pub(super) fn joined_tables(
        &mut self,
        item: &TableWithJoins,
        earlier: &Relation,
        outer: &Scope<'_>,
    ) -> Result<Relation> {
        let first = self.tracking(|it| it.table_factor(&item.relation, earlier, outer))?;
        Ok(self.joins(first, item, earlier, outer)?.0)
    }

    fn joins(
        &mut self,
        mut left: Side,
        item: &TableWithJoins,
        earlier: &Relation,
        outer: &Scope<'_>,
    ) -> Result<Side> {
        for join in &item.joins {
            let Some((kind, constraint)) = kind_of(join) else {
                return Err(self.unsupported(Span::empty(), "this kind of join"));
            };
            if is_misread(join) {
                let what = "a `RIGHT` or `NATURAL` join after a `JOIN` without `ON`";
                return Err(self.ambiguous(Span::empty(), what, "write `CROSS JOIN`"));
            }
            let earlier = earlier.beside(&left.0);
            let right = self.tracking(|it| it.table_factor(&join.relation, &earlier, outer))?;
            left = self.join(left, right, kind, constraint, outer)?;
        }
        Ok(left)
    }

    fn join(
        &mut self,
        (left, in_left): Side,
        (right, in_right): Side,
        kind: Kind,
        constraint: &JoinConstraint,
        outer: &Scope<'_>,
    ) -> Result<Side> {
        let mut both = left.beside(&right);
        self.count_expressions(both.fields.len() / 16)?;
        let (on, in_on) = self.tracking(|it| match constraint {
            JoinConstraint::On(on) => it.filter(Some(on), &outer.with(&both, &[])),
            JoinConstraint::None => Ok(Condition::True),
            _ => {
                let shared = it.shared_columns(constraint, &left, &right)?;
                it.using(&shared, [&left, &right], kind, &mut both, outer)
            }
        })?;
        self.restrict(&in_on, &left.facts.and(&right.facts));
        // A row of a side that is kept without a match matters whatever the other side holds.
        if matches!(kind, Kind::Inner | Kind::Right) {
            self.restrict(&in_left, &on.and(&right.facts));
        }
        if matches!(kind, Kind::Inner | Kind::Left) {
            self.restrict(&in_right, &on.and(&left.facts));
        }
        both.facts = match kind {
            Kind::Inner => Condition::all([left.facts, right.facts, on]),
            Kind::Left => left.facts,
            Kind::Right => right.facts,
            Kind::Full => Condition::True,
        };
        Ok((both, in_left.start..in_on.end))
    }

    /// The columns of `USING` or `NATURAL`.
    fn shared_columns(
        &mut self,
        constraint: &JoinConstraint,
        left: &Relation,
        right: &Relation,
    ) -> Result<Vec<(String, Span)>> {
        if let JoinConstraint::Using(columns) | JoinConstraint::UsingAlias(columns, _) = constraint
        {
            let columns = columns.iter().flat_map(names::parts);
            let columns = columns.map(|name| (names::column(self.key.dialect, name), name.span));
            return Ok(columns.collect());
        }
        for source in left.sources.iter().chain(&right.sources) {
            if source.is_partial {
                let message = "the columns of this `NATURAL` join are not known";
                return Err(self.unresolved(Span::empty(), message));
            }
            // A column that is added later can become part of the join.
            self.uses_all(source);
        }
        let names = left.fields.iter().filter_map(|field| field.name.clone());
        let shared = names.filter(|name| named(&right.fields, name).next().is_some());
        Ok(shared.map(|name| (name, Span::empty())).collect())
    }

    /// Merges each shared column in `both`, and gives the join's condition.
    fn using(
        &mut self,
        shared: &[(String, Span)],
        sides: [&Relation; 2],
        kind: Kind,
        both: &mut Relation,
        outer: &Scope<'_>,
    ) -> Result<Condition> {
        let mut equalities = Vec::new();
        for (name, span) in shared {
            let nothing = Scope {
                depth: outer.depth,
                ..Scope::default()
            };
            let [left, right] = sides.map(|side| self.bare(name, *span, &nothing.with(side, &[])));
            let (left, right) = (left?, right?);
            self.uses(left.as_ref());
            self.uses(right.as_ref());
            equalities.push(self.equal(left.clone(), right.clone(), &format!("using ({name})")));
            // SQLite, whose views keep their `*`, leaves it in the place of the left one.
            let is_shared = |field: &Field| field.name.as_ref() == Some(name);
            let at = both.fields.iter().position(is_shared).unwrap_or_default();
            both.fields.retain(|field| !is_shared(field));
            both.fields.insert(
                at,
                Field {
                    name: Some(name.clone()),
                    term: match kind {
                        Kind::Inner | Kind::Left => left,
                        Kind::Right => right,
                        Kind::Full => None,
                    },
                },
            );
        }
        Ok(Condition::all(equalities))
    }
}

fn kind_of(join: &Join) -> Option<(Kind, &JoinConstraint)> {
    use JoinOperator::{
        CrossJoin, FullOuter, Inner, Join, Left, LeftOuter, Right, RightOuter, StraightJoin,
    };
    Some(match &join.join_operator {
        Join(on) | Inner(on) | CrossJoin(on) | StraightJoin(on) => (Kind::Inner, on),
        Left(on) | LeftOuter(on) => (Kind::Left, on),
        Right(on) | RightOuter(on) => (Kind::Right, on),
        FullOuter(on) => (Kind::Full, on),
        _ => return None,
    })
}

/// The parser reads `a JOIN b RIGHT JOIN c ON …` as if `b` and `c` were in brackets. That matters
/// for the joins whose result depends on what is to their left.
fn is_misread(join: &Join) -> bool {
    let TableFactor::NestedJoin {
        table_with_joins, ..
    } = &join.relation
    else {
        return false;
    };
    let mut nested = table_with_joins.joins.iter().filter_map(kind_of);
    matches!(kind_of(join), Some((_, JoinConstraint::None)))
        && !matches!(join.join_operator, JoinOperator::CrossJoin(_))
        && nested.any(|it| matches!(it, (Kind::Right, _) | (_, JoinConstraint::Natural)))
}
