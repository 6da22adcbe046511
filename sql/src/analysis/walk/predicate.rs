//! What a filter says about the rows that pass it.

use sqlparser::ast::{
    BinaryOperator, CastKind, DataType, Expr, InTarget, Query, Value, ValueWithSpan,
};

use super::scope::Scope;
use super::{Result, Walker};
use crate::analysis::condition::{Condition, Fact, Term};
use crate::analysis::{functions, names};
use crate::{ColumnRef, Comparison, Dialect, Form};

impl Walker<'_> {
    /// Walks a `WHERE` or an `ON`. Gives what is true of each row that passes it.
    pub(super) fn filter(&mut self, filter: Option<&Expr>, scope: &Scope<'_>) -> Result<Condition> {
        let mut parts = Vec::new();
        for part in filter
            .iter()
            .flat_map(|it| operands(it, &BinaryOperator::And))
        {
            parts.push(self.tracking(|it| it.conjunct(part, scope))?);
        }
        // A subquery matters only for the rows that pass the rest of the filter.
        for (at, (_, inside)) in parts.iter().enumerate().filter(|(_, it)| !it.1.is_empty()) {
            let others = parts.iter().enumerate().filter(|(other, _)| *other != at);
            self.restrict(inside, &Condition::all(others.map(|(_, it)| it.0.clone())));
        }
        Ok(Condition::all(parts.into_iter().map(|(facts, _)| facts)))
    }

    /// One of the filter's top-level `AND`s. Only here does a subquery restrict the outer tables,
    /// since only here does it not matter whether a test is false or NULL.
    fn conjunct(&mut self, expr: &Expr, scope: &Scope<'_>) -> Result<Condition> {
        match expr {
            Expr::Exists {
                subquery,
                negated: false,
            } => Ok(self.query(subquery, scope)?.facts),
            Expr::In {
                expr,
                target: InTarget::Subquery(query),
                negated: false,
                ..
            } => self.membership(expr, query, scope),
            Expr::AnyOp {
                left,
                compare_op: BinaryOperator::Eq,
                right,
                ..
            } => match &**right {
                Expr::Subquery(query) => self.membership(left, query, scope),
                _ => self.predicate(expr, scope),
            },
            _ => self.predicate(expr, scope),
        }
    }

    fn membership(&mut self, value: &Expr, query: &Query, scope: &Scope<'_>) -> Result<Condition> {
        let terms = self.terms(value, scope)?;
        let (rows, inside) = self.tracking(|it| it.query(query, scope))?;
        let (fields, facts) = self.expose(&rows.by_position(), &inside);
        let text = format!("{value} IN (…)");
        let pairs = terms.into_iter().zip(fields);
        let equal = Condition::all(pairs.map(|(term, field)| self.equal(term, field.term, &text)));
        self.restrict(&inside, &equal);
        Ok(facts.and(&equal))
    }

    fn predicate(&mut self, expr: &Expr, scope: &Scope<'_>) -> Result<Condition> {
        let expr = unnested(expr);
        match expr {
            Expr::BinaryOp {
                op: op @ (BinaryOperator::And | BinaryOperator::Or),
                ..
            } => {
                let parts = operands(expr, op).into_iter();
                let parts = parts.map(|part| self.predicate(part, scope));
                let parts = parts.collect::<Result<Vec<_>>>()?;
                Ok(match op {
                    BinaryOperator::And => Condition::all(parts),
                    _ => Condition::any(parts),
                })
            }
            Expr::BinaryOp {
                left,
                op: BinaryOperator::Eq,
                right,
            } => {
                let left = self.terms(left, scope)?;
                self.equal_to(&left, right, &text_of(expr), scope)
            }
            Expr::In {
                expr: value,
                target: InTarget::List(items),
                negated: false,
                ..
            } => {
                let (left, text) = (self.terms(value, scope)?, text_of(expr));
                let arms = items
                    .iter()
                    .map(|item| self.equal_to(&left, item, &text, scope));
                Ok(Condition::any(arms.collect::<Result<Vec<_>>>()?))
            }
            Expr::AnyOp {
                left,
                compare_op: BinaryOperator::Eq,
                right,
                ..
            } => {
                let (value, array) = (self.term(left, scope)?, self.term(right, scope)?);
                let (element, fact) = array.and_then(|array| self.element_of(array)).unzip();
                Ok((fact.unwrap_or_default()).and(&self.equal(value, element, &text_of(expr))))
            }
            // Never a column, which an outer join can make NULL.
            Expr::IsNull(value) => {
                let Some(id) = self.id_under_casts(value) else {
                    return self.expressions(expr, scope).map(|()| Condition::True);
                };
                let text = text_of(expr).into();
                Ok(match self.key.ids[id].optional {
                    true => Fact::Absent { id, text }.into(),
                    false => Condition::any([]),
                })
            }
            _ => self.expressions(expr, scope).map(|()| Condition::True),
        }
    }

    fn equal_to(
        &mut self,
        left: &[Option<Term>],
        right: &Expr,
        text: &str,
        scope: &Scope<'_>,
    ) -> Result<Condition> {
        let right = self.terms(right, scope)?;
        if left.len() != right.len() {
            return Ok(Condition::True);
        }
        let pairs = left.iter().cloned().zip(right);
        Ok(Condition::all(
            pairs.map(|(left, right)| self.equal(left, right, text)),
        ))
    }

    /// That two terms are equal, if SQL's equality is one that a trigger and a lookup can repeat.
    pub(super) fn equal(
        &mut self,
        left: Option<Term>,
        right: Option<Term>,
        text: &str,
    ) -> Condition {
        let is_usable = match (&left, &right) {
            (Some(Term::Id(_)), Some(Term::Id(_))) => false,
            (Some(Term::Id(id)), other) | (other, Some(Term::Id(id))) => {
                let is_exact = other.as_ref().is_some_and(|it| self.identifies(it, *id));
                self.walked.compared.insert(*id);
                if !is_exact {
                    self.walked.inexact.insert(*id, text.to_owned());
                }
                is_exact
            }
            (Some(left), Some(right)) => self.walked.are_comparable(self.key, left, right),
            _ => false,
        };
        match left.zip(right).filter(|_| is_usable) {
            Some((left, right)) => Fact::Equal {
                left,
                right,
                text: Some(text.into()),
            }
            .into(),
            None => Condition::True,
        }
    }

    /// Whether a value of `term` can equal only one value of the id.
    fn identifies(&mut self, term: &Term, id: usize) -> bool {
        let (dialect, form) = (self.key.dialect, self.key.ids[id].form);
        if self.key.catalog.is_none() {
            // MySQL's default collations ignore case.
            return (dialect, form) != (Dialect::MySql, Form::String);
        }
        let comparison = self.walked.comparison(self.key, term);
        let is_text = matches!(
            comparison,
            Some(Comparison::Text | Comparison::LooseText(_))
        );
        if is_text && form == Form::Uuid {
            self.analysis.text_uuids.insert(id);
        }
        comparison.is_some_and(|comparison| comparison.identifies(dialect, form))
    }

    /// A variable for an element of `array`, and the fact that it is one.
    pub(super) fn element_of(&mut self, array: Term) -> Option<(Term, Condition)> {
        let sources = self.walked.sources(&array);
        if sources.is_empty() || sources.iter().any(|source| source.elements) {
            return None;
        }
        let elements = sources.into_iter().map(|it| ColumnRef {
            elements: true,
            ..it
        });
        let variable = self.variable(elements.collect());
        Some((
            Term::Variable(variable),
            Fact::Element { variable, array }.into(),
        ))
    }

    /// The terms of a row such as `(a, b)`, or the one term of any other expression.
    fn terms(&mut self, expr: &Expr, scope: &Scope<'_>) -> Result<Vec<Option<Term>>> {
        match unnested(expr) {
            Expr::Tuple(items) => items.iter().map(|item| self.term(item, scope)).collect(),
            expr => Ok(vec![self.term(expr, scope)?]),
        }
    }

    /// Walks an expression. Gives its term if it is just a column or an id.
    pub(super) fn term(&mut self, expr: &Expr, scope: &Scope<'_>) -> Result<Option<Term>> {
        self.count_expressions(1)?;
        match unnested(expr) {
            Expr::Identifier(name) if !self.is_session_value(name) => self.column(&[name], scope),
            Expr::CompoundIdentifier(parts)
                if !parts.iter().any(|it| it.value.starts_with('@')) =>
            {
                self.column(&Vec::from_iter(parts), scope)
            }
            Expr::Value(value) if self.id(value).is_some() => Ok(self.id(value).map(Term::Id)),
            Expr::Cast {
                kind: CastKind::Cast | CastKind::DoubleColon,
                expr,
                data_type,
                ..
            } if self.lossless_form(data_type).is_some() => {
                let (term, form) = (self.term(expr, scope)?, self.lossless_form(data_type));
                Ok(term.filter(|term| form.is_some_and(|form| self.has_form(term, form))))
            }
            expr => self.expressions(expr, scope).map(|()| None),
        }
    }

    /// The form whose values a cast to this type leaves as they are. PostgreSQL puts such casts
    /// into the text of views. Elsewhere a cast changes how a value compares.
    fn lossless_form(&self, ty: &DataType) -> Option<Form> {
        use DataType::{
            BigInt, Bool, Boolean, Date, Int, Int4, Int8, Integer, Text, Uuid, Varchar,
        };
        let form = match ty {
            Text | Varchar(None) => Form::String,
            BigInt(_) | Int8(_) | Int(_) | Int4(_) | Integer(_) => Form::Int,
            Uuid => Form::Uuid,
            Date => Form::Date,
            Bool | Boolean => Form::Bool,
            _ => return None,
        };
        (self.key.dialect == Dialect::Postgres).then_some(form)
    }

    fn has_form(&self, term: &Term, form: Form) -> bool {
        match (term, self.walked.comparison(self.key, term)) {
            (Term::Id(id), _) => self.key.ids[*id].form == form,
            (_, None | Some(Comparison::Other(_))) => false,
            (_, Some(comparison)) => comparison.identifies(self.key.dialect, form),
        }
    }

    fn id(&self, value: &ValueWithSpan) -> Option<usize> {
        let Value::Placeholder(written) = &value.value else {
            return None;
        };
        let name = written
            .strip_prefix(':')
            .filter(|_| self.within.is_none())?;
        self.key.ids.iter().position(|id| id.placeholder == name)
    }

    /// The id behind casts that give NULL only for NULL.
    fn id_under_casts(&self, expr: &Expr) -> Option<usize> {
        match unnested(expr) {
            Expr::Value(value) => self.id(value),
            Expr::Cast { expr, .. } if self.key.dialect != Dialect::MySql => {
                self.id_under_casts(expr)
            }
            _ => None,
        }
    }

    /// Whether a bare word is a variable, or a function such as `current_date`.
    pub(super) fn is_session_value(&self, name: &sqlparser::ast::Ident) -> bool {
        let word = names::column(self.key.dialect, name);
        name.quote_style.is_none()
            && (word.starts_with('@') || functions::is_session_value(self.key.dialect, &word))
    }
}

pub(super) fn unnested(mut expr: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

/// The operands of a chain of one operator, in order.
fn operands<'a>(expr: &'a Expr, operator: &BinaryOperator) -> Vec<&'a Expr> {
    let (mut found, mut unread) = (Vec::new(), vec![expr]);
    while let Some(expr) = unread.pop() {
        match unnested(expr) {
            Expr::BinaryOp { left, op, right } if op == operator => unread.extend([&**right, left]),
            operand => found.push(operand),
        }
    }
    found
}

/// A predicate as `explain` shows it.
fn text_of(expr: &Expr) -> String {
    const MAX_CHARACTERS: usize = 120;
    let text = expr.to_string();
    match text.char_indices().nth(MAX_CHARACTERS) {
        Some((at, _)) => format!("{}…", &text[..at]),
        None => text,
    }
}
