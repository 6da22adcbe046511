//! Whole queries: common table expressions, set operations and limits.

use std::collections::BTreeSet;
use std::ops::Range;

use sqlparser::ast::{Cte, OrderBy, Query, SetExpr, SetOperator};
use sqlparser::tokenizer::Span;

use super::scope::{Field, Scope};
use super::{Result, Walker};
use crate::Dialect;
use crate::analysis::condition::{Condition, Fact, Term};
use crate::analysis::names;

/// What a query yields.
#[derive(Default)]
pub(super) struct Rows {
    pub outputs: Vec<Output>,
    /// What is true of each row.
    pub facts: Condition,
    /// Whether a `*` is among the outputs, whose positions a migration can then change.
    pub has_wildcard: bool,
    /// Whether that `*` stands for columns that are not known.
    pub is_partial: bool,
    /// Whether the database may give its columns other names than those in `outputs`.
    pub has_unknown_names: bool,
}

/// A column of [`Rows`].
#[derive(Default)]
pub(super) struct Output {
    pub name: Option<String>,
    /// The column whose value it passes on.
    pub term: Option<Term>,
    /// Whether a filter on it may as well be applied to that column.
    pub admits_filter: bool,
}

impl Rows {
    /// For where one row's presence depends on others, so that a row matters even if it is
    /// filtered out afterwards.
    pub fn block_filters(&mut self) {
        (self.outputs.iter_mut()).for_each(|output| output.admits_filter = false);
    }

    pub fn forget_terms(&mut self) {
        (self.outputs.iter_mut()).for_each(|output| output.term = None);
    }

    /// For a use that goes by the columns' positions.
    pub fn by_position(mut self) -> Self {
        if self.has_wildcard {
            self.forget_terms();
        }
        self
    }
}

/// The common table expressions of one `WITH`.
#[derive(Clone, Copy)]
pub(super) struct Definitions<'a> {
    all: &'a [Cte],
    /// Whether each can name all of them, itself included.
    are_recursive: bool,
    /// The one whose query is being walked.
    current: Option<usize>,
}

impl Walker<'_> {
    pub(super) fn query(&mut self, query: &Query, outer: &Scope<'_>) -> Result<Rows> {
        self.nested(|walker| {
            walker.check_clauses(query)?;
            let definitions = query.with.as_ref().map(|with| Definitions {
                all: &with.cte_tables,
                are_recursive: with.recursive || walker.key.dialect == Dialect::Sqlite,
                current: None,
            });
            let scope = Scope {
                definitions,
                ..outer.inner()
            };
            let mut rows = walker.body(&query.body, query.order_by.as_ref(), &scope)?;
            walker.expressions(&query.limit_clause, &scope)?;
            walker.expressions(&query.fetch, &scope)?;
            if query.limit_clause.is_some() || query.fetch.is_some() {
                rows.block_filters();
            }
            Ok(rows)
        })
    }

    fn check_clauses(&self, query: &Query) -> Result<()> {
        let ctes = query.with.iter().flat_map(|with| &with.cte_tables);
        // PostgreSQL runs one that writes even if nothing uses it.
        if let Some(cte) = ctes.into_iter().find(|cte| is_write(&cte.query.body)) {
            return Err(self.unsupported(cte.alias.name.span, "a statement that writes"));
        }
        if !query.locks.is_empty() {
            return Err(self.unsupported(Span::empty(), "a lock such as `FOR UPDATE`"));
        }
        match query.for_clause.is_some() || !query.pipe_operators.is_empty() {
            true => Err(self.unsupported(Span::empty(), "this clause")),
            false => Ok(()),
        }
    }

    fn body(&mut self, body: &SetExpr, order: Option<&OrderBy>, scope: &Scope<'_>) -> Result<Rows> {
        let rows = match body {
            SetExpr::Select(select) => return self.select(select, order, scope),
            SetExpr::Query(query) => self.query(query, scope)?,
            SetExpr::SetOperation {
                left, op, right, ..
            } => self.set_operation(left, *op, right, scope)?,
            SetExpr::Values(values) => {
                self.expressions(values, scope)?;
                let width = values.rows.first().map_or(0, |row| row.content.len());
                let outputs = (1..=width).map(|at| Output {
                    name: Some(format!("column{at}")),
                    ..Output::default()
                });
                Rows {
                    outputs: outputs.collect(),
                    // MariaDB names them by the first row's values.
                    has_unknown_names: self.key.dialect == Dialect::MySql,
                    ..Rows::default()
                }
            }
            SetExpr::Table(_) => return Err(self.unsupported(Span::empty(), "`TABLE`")),
            _ => return Err(self.unsupported(Span::empty(), "a statement that writes")),
        };
        self.order_of_outputs(order, &rows, scope)?;
        Ok(rows)
    }

    fn set_operation(
        &mut self,
        left: &SetExpr,
        operator: SetOperator,
        right: &SetExpr,
        scope: &Scope<'_>,
    ) -> Result<Rows> {
        self.count_table()?;
        let mut arm = |arm| self.tracking(|it| Ok(it.body(arm, None, scope)?.by_position()));
        let ((left, in_left), (right, in_right)) = (arm(left)?, arm(right)?);
        let terms = left.outputs.iter().enumerate().map(|(at, output)| {
            let terms = [&output.term, &right.outputs.get(at)?.term];
            self.variable_for(&[terms[0].as_ref()?, terms[1].as_ref()?])
        });
        let terms: Vec<_> = terms.collect();
        let left_facts = self.link(&left, &in_left, &terms);
        let right_facts = self.link(&right, &in_right, &terms);
        let outputs = left.outputs.into_iter().zip(terms);
        let outputs = outputs.map(|(output, term)| Output {
            name: output.name,
            term,
            admits_filter: true,
        });
        Ok(Rows {
            outputs: outputs.collect(),
            facts: match operator {
                SetOperator::Union => Condition::any([left_facts, right_facts]),
                _ => left_facts,
            },
            ..left
        })
    }

    /// The columns of a subquery as its user sees them, and what is true of each of its rows.
    pub(super) fn expose(&mut self, rows: &Rows, inside: &Range<usize>) -> (Vec<Field>, Condition) {
        let outputs = rows.outputs.iter();
        let terms = outputs.map(|output| self.variable_for(&[output.term.as_ref()?]));
        let terms: Vec<_> = terms.collect();
        let facts = self.link(rows, inside, &terms);
        let fields = rows.outputs.iter().zip(terms).map(|(output, term)| Field {
            name: output.name.clone(),
            term,
        });
        (fields.collect(), facts)
    }

    /// A variable whose value is that of one of `terms`.
    fn variable_for(&mut self, terms: &[&Term]) -> Option<Term> {
        if terms.iter().any(|term| matches!(term, Term::Id(_))) {
            return None;
        }
        let sources = terms.iter().flat_map(|term| self.walked.sources(term));
        let sources: BTreeSet<_> = sources.collect();
        Some(Term::Variable(self.variable(sources)))
    }

    /// Ties `variables` to the outputs of `rows`. Gives the facts of a row in terms of them.
    fn link(
        &mut self,
        rows: &Rows,
        inside: &Range<usize>,
        variables: &[Option<Term>],
    ) -> Condition {
        let (mut upwards, mut downwards) = (vec![rows.facts.clone()], Vec::new());
        for (output, variable) in rows.outputs.iter().zip(variables) {
            if let (Some(left), Some(right)) = (output.term.clone(), variable.clone()) {
                let text = None;
                let same = Condition::from(Fact::Equal { left, right, text });
                downwards.extend(output.admits_filter.then(|| same.clone()));
                upwards.push(same);
            }
        }
        self.restrict(inside, &Condition::all(downwards));
        Condition::all(upwards)
    }

    /// Walks the common table expression of this name, if there is one. Gives its rows.
    pub(super) fn defined(&mut self, name: &str, used_in: &Scope<'_>) -> Result<Option<Rows>> {
        let dialect = self.key.dialect;
        let is_called = |cte: &Cte| {
            dialect.fold(&names::table_part(dialect, &cte.alias.name)) == dialect.fold(name)
        };
        let found = used_in.outwards().find_map(|scope| {
            let definitions = scope.definitions?;
            Some((
                scope,
                definitions,
                definitions.all.iter().position(is_called)?,
            ))
        });
        let Some((scope, definitions, at)) = found else {
            return Ok(None);
        };
        let cte = &definitions.all[at];
        // MariaDB ignores the case of this name, and MySQL may not.
        if names::table_part(dialect, &cte.alias.name) != name {
            let message = format!("`{name}` differs only in case from `{}`", cte.alias.name);
            return Err(self.unresolved(cte.alias.name.span, &message));
        }
        let visible = match definitions.are_recursive {
            true => definitions.all,
            false => &definitions.all[..at],
        };
        let own_scope = Scope {
            outer: scope.outer,
            depth: used_in.depth,
            definitions: Some(Definitions {
                all: visible,
                current: definitions.are_recursive.then_some(at),
                ..definitions
            }),
            ..Scope::default()
        };
        let mut rows = match definitions.current == Some(at) {
            true => self.earlier_rows(&cte.query, &own_scope)?,
            false => self.query_of_definition(&cte.query, &own_scope)?,
        };
        if !cte.alias.columns.is_empty() {
            rows = self.renamed(rows, &cte.alias.columns);
        }
        Ok(Some(rows))
    }

    fn query_of_definition(&mut self, query: &Query, scope: &Scope<'_>) -> Result<Rows> {
        let recursions = self.recursions;
        let mut rows = self.query(query, scope)?;
        // A row that a filter drops may have led to one that it keeps.
        if self.recursions > recursions {
            rows.forget_terms();
            rows.facts = Condition::True;
        }
        Ok(rows)
    }

    /// The rows that a recursive query reads from itself. Only their names are known.
    fn earlier_rows(&mut self, query: &Query, scope: &Scope<'_>) -> Result<Rows> {
        self.recursions += 1;
        let mut first = &*query.body;
        while let SetExpr::SetOperation { left, .. } = first {
            first = left;
        }
        let (mut rows, met) = self.tracking(|it| it.nested(|it| it.body(first, None, scope)))?;
        self.walked.occurrences.truncate(met.start);
        rows.forget_terms();
        rows.facts = Condition::True;
        Ok(rows)
    }
}

fn is_write(body: &SetExpr) -> bool {
    use SetExpr::{Delete, Insert, Merge, Update};
    matches!(body, Insert(_) | Update(_) | Delete(_) | Merge(_))
}
