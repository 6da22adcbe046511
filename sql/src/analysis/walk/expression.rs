//! Expressions that bind nothing. Their columns, functions and subqueries still count.

use std::ops::ControlFlow;

use sqlparser::ast::{
    AccessExpr, BinaryOperator, DataType, Expr, Function, FunctionArg, FunctionArgExpr,
    FunctionArguments, Ident, InTarget, ObjectName, Query, TimezoneInfo, Value, Visit, Visitor,
};
use sqlparser::tokenizer::Span;

use super::scope::Scope;
use super::table::span_of;
use super::{Result, Walker};
use crate::analysis::functions::{self, BuiltIn};
use crate::analysis::names;
use crate::analysis::problem::{Problem, ProblemKind};
use crate::{Assumption, Dialect};

impl Walker<'_> {
    /// Walks every expression in a part of the syntax tree.
    pub(super) fn expressions(&mut self, node: &impl Visit, scope: &Scope<'_>) -> Result<()> {
        ExpressionVisitor::new(self, scope).run(node)
    }

    /// Walks the arguments of a function in `FROM`.
    pub(super) fn arguments(&mut self, args: &[FunctionArg], scope: &Scope<'_>) -> Result<()> {
        let mut visitor = ExpressionVisitor::new(self, scope);
        visitor.note_arguments(args)?;
        args.iter().try_for_each(|arg| visitor.run(arg))
    }

    /// Notes a call. Tells whether the function may be an aggregate.
    pub(super) fn call(&mut self, name: &str, arguments: usize, span: Span) -> bool {
        let listed = self.key.catalog.and_then(|it| it.functions.get(name));
        let built_in = functions::built_in(self.key.dialect, name, arguments);
        // Another function of a built-in one's name may be less pure, but makes it no purer.
        let is_overloaded = listed.is_some_and(|it| !it.built_in);
        let built_in = built_in.filter(|it| *it == BuiltIn::Volatile || !is_overloaded);
        match (built_in, listed) {
            (Some(BuiltIn::Volatile), _) => self.unseen(span, &format!("`{name}`")),
            (Some(kind), _) => return kind == BuiltIn::Aggregate,
            (None, Some(listed)) if listed.immutable => {
                let function = name.to_owned();
                (self.analysis.assumptions).insert(Assumption::Immutable { function });
            }
            (None, _) => {
                let message =
                    format!("the function `{name}` may depend on more than its arguments");
                let help = "name the tables that it reads in `reads`; if it is immutable, run `cachegraph prepare`";
                self.analysis.note(self.problem(
                    ProblemKind::UnknownFunction,
                    span,
                    &message,
                    help,
                ));
                return listed.is_none_or(|listed| listed.aggregate);
            }
        }
        listed.is_some_and(|listed| listed.aggregate)
    }
}

struct ExpressionVisitor<'w, 'a> {
    walker: &'w mut Walker<'a>,
    scope: &'w Scope<'w>,
    /// How many subqueries the visit is inside. The walker has dealt with all that is in one.
    subqueries: usize,
    /// The addresses of words that look like columns, but are not.
    not_columns: Vec<usize>,
    /// For each aggregate that the visit is inside, its address and the count of earlier references.
    aggregates: Vec<(usize, usize)>,
}

fn address(expr: &Expr) -> usize {
    std::ptr::from_ref(expr).addr()
}

impl<'w, 'a> ExpressionVisitor<'w, 'a> {
    fn new(walker: &'w mut Walker<'a>, scope: &'w Scope<'w>) -> Self {
        Self {
            walker,
            scope,
            subqueries: 0,
            not_columns: Vec::new(),
            aggregates: Vec::new(),
        }
    }

    fn run(&mut self, node: &impl Visit) -> Result<()> {
        node.visit(self).break_value().map_or(Ok(()), Err)
    }

    fn expression(&mut self, expr: &Expr) -> Result<()> {
        self.walker.count_expressions(1)?;
        let dialect = self.walker.key.dialect;
        if let Some((span, what, help)) = ambiguity(dialect, expr) {
            return Err(self.walker.ambiguous(span, what, help));
        }
        match expr {
            _ if self.not_columns.contains(&address(expr)) => {}
            Expr::Identifier(name) => self.column(&[name])?,
            Expr::CompoundIdentifier(parts) => self.column(&Vec::from_iter(parts))?,
            Expr::CompoundFieldAccess { root, access_chain } => self.access(root, access_chain)?,
            Expr::QualifiedWildcard(table, _) => self.whole_row(table)?,
            Expr::Function(call) => self.function(expr, call)?,
            Expr::Value(value) => self.literal(value.value.clone().into_string(), value.span),
            Expr::TypedString(it) => {
                self.literal(it.value.value.clone().into_string(), it.value.span)
            }
            Expr::MatchAgainst {
                columns,
                match_value,
                ..
            } => {
                for column in columns {
                    self.column(&names::parts(column))?;
                }
                (self.walker).unseen(match_value.span, "the relevance that `MATCH` computes");
            }
            Expr::BinaryOp {
                op: BinaryOperator::PGCustomBinaryOperator(parts),
                ..
            } if parts.len() > 1 && parts[0] != "pg_catalog" => {
                let operator = format!("the operator `{}`", parts.join("."));
                self.walker.unseen(Span::empty(), &operator);
            }
            Expr::Cast {
                data_type: DataType::Regclass,
                ..
            } if dialect == Dialect::Postgres => {
                self.walker.unseen(Span::empty(), "a cast to `regclass`");
            }
            Expr::In {
                target: InTarget::Table { name, .. },
                ..
            } => {
                return Err(self
                    .walker
                    .unsupported(span_of(name), "`IN` with a table's name"));
            }
            Expr::JsonAccess { .. } | Expr::OuterJoin(_) | Expr::Prior(_) | Expr::Lambda(_) => {
                return Err(self.walker.unsupported(Span::empty(), &format!("`{expr}`")));
            }
            _ => {}
        }
        Ok(())
    }

    fn column(&mut self, parts: &[&Ident]) -> Result<()> {
        match parts {
            [first, rest @ ..]
                if self.walker.is_session_value(first)
                    && (rest.is_empty() || first.value.starts_with('@')) =>
            {
                self.walker.unseen(first.span, &format!("`{first}`"));
                Ok(())
            }
            _ => self.walker.column(parts, self.scope).map(drop),
        }
    }

    /// In `t.labels[1].name`, the words before the first bracket name a column.
    fn access(&mut self, root: &Expr, chain: &[AccessExpr]) -> Result<()> {
        let fields = chain.iter().map(|access| match access {
            AccessExpr::Dot(field @ Expr::Identifier(_)) => Some(field),
            _ => None,
        });
        self.not_columns
            .extend(fields.clone().flatten().map(address));
        let words = std::iter::once(Some(root))
            .chain(fields)
            .map_while(|word| match word {
                Some(Expr::Identifier(word)) => Some(word),
                _ => None,
            });
        let words: Vec<_> = words.collect();
        self.not_columns
            .extend(words.first().map(|_| address(root)));
        self.column(&words)
    }

    fn whole_row(&mut self, table: &ObjectName) -> Result<()> {
        if let Some(name) = names::parts(table).last() {
            let source = self.walker.source(name, self.scope)?;
            self.walker.uses_all(source);
        }
        Ok(())
    }

    fn literal(&mut self, text: Option<String>, span: Span) {
        let dialect = self.walker.key.dialect;
        if let Some(text) = text.filter(|text| functions::is_relative_time(dialect, text)) {
            self.walker.unseen(span, &format!("`'{text}'`, as a time,"));
        }
    }

    fn function(&mut self, expr: &Expr, call: &Function) -> Result<()> {
        let args = match &call.args {
            FunctionArguments::List(list) => &list.args[..],
            _ => &[],
        };
        let name = names::function(self.walker.key.dialect, &call.name);
        let may_aggregate = self.walker.call(&name, args.len(), span_of(&call.name));
        if call.over.is_some() {
            self.scope.has_window.set(true);
        } else if may_aggregate {
            (self.aggregates).push((address(expr), self.walker.references.len()));
        }
        // MySQL's first argument here is a unit, such as `DAY`.
        if let ("timestampadd" | "timestampdiff", Dialect::MySql) =
            (&*name, self.walker.key.dialect)
            && let Some(FunctionArg::Unnamed(FunctionArgExpr::Expr(unit))) = args.first()
        {
            self.not_columns.push(address(unit));
        }
        self.note_arguments(args)
    }

    fn note_arguments(&mut self, args: &[FunctionArg]) -> Result<()> {
        for arg in args {
            let (FunctionArg::Named { arg: value, .. }
            | FunctionArg::ExprNamed { arg: value, .. }
            | FunctionArg::Unnamed(value)) = arg;
            if let FunctionArgExpr::QualifiedWildcard(table) = value {
                self.whole_row(table)?;
            }
            if let FunctionArg::ExprNamed { name, operator, .. } = arg
                && matches!(&*operator.to_string(), "=>" | ":=")
            {
                self.not_columns.push(address(name));
            }
        }
        Ok(())
    }

    /// An aggregate belongs to the innermost query whose columns it uses, which may be an outer one.
    fn place_aggregate(&self, earlier_references: usize) {
        let depths = self.walker.references[earlier_references..]
            .iter()
            .map(|it| it.depth);
        let depth = depths.filter(|depth| *depth <= self.scope.depth).max();
        let scopes = self.scope.outwards();
        for scope in scopes.take_while(|it| it.depth >= depth.unwrap_or(self.scope.depth)) {
            scope.has_aggregate.set(true);
        }
    }
}

impl Visitor for ExpressionVisitor<'_, '_> {
    type Break = Problem;

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<Problem> {
        self.subqueries += 1;
        match self.subqueries {
            1 => flow(self.walker.query(query, self.scope).map(drop)),
            _ => ControlFlow::Continue(()),
        }
    }

    fn post_visit_query(&mut self, _: &Query) -> ControlFlow<Problem> {
        self.subqueries -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Problem> {
        match self.subqueries {
            0 => flow(self.expression(expr)),
            _ => ControlFlow::Continue(()),
        }
    }

    fn post_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Problem> {
        if let Some((_, earlier)) = self.aggregates.pop_if(|it| it.0 == address(expr)) {
            self.place_aggregate(earlier);
        }
        ControlFlow::Continue(())
    }
}

/// The place and description of an expression that the parser may have misread, and the remedy.
fn ambiguity(dialect: Dialect, expr: &Expr) -> Option<(Span, &'static str, &'static str)> {
    use BinaryOperator::{And, Or};
    use DataType::{Binary, Date, Time, Timestamp};
    match (dialect, expr) {
        // The parser gives `BINARY` the whole rest of the condition.
        (
            Dialect::MySql,
            Expr::Cast {
                expr,
                data_type: Binary(None),
                ..
            },
        ) if matches!(**expr, Expr::BinaryOp { op: And | Or, .. }) => Some((
            Span::empty(),
            "`BINARY` before `AND` or `OR`",
            "write `CAST(… AS BINARY)`",
        )),
        // It is a column under `ANSI_QUOTES`.
        (Dialect::MySql, Expr::Value(it)) if matches!(it.value, Value::DoubleQuotedString(_)) => {
            Some((
                it.span,
                "text in double quotes",
                "put text in single quotes, and a name in backticks",
            ))
        }
        (Dialect::MySql, Expr::TypedString(it))
            if matches!(
                it.data_type,
                Date | Time(_, TimezoneInfo::None) | Timestamp(_, TimezoneInfo::None)
            ) =>
        {
            None
        }
        // It is a column and its alias.
        (Dialect::MySql | Dialect::Sqlite, Expr::TypedString(it)) => Some((
            it.value.span,
            "text after a type's name",
            "write `AS` before an alias",
        )),
        // The parser takes any word that starts with `_` for a character set.
        (Dialect::MySql | Dialect::Sqlite, Expr::Prefixed { prefix, .. })
            if !functions::is_introducer(dialect, &prefix.value) =>
        {
            Some((
                prefix.span,
                "text after a name that starts with `_`",
                "write `AS` before an alias",
            ))
        }
        _ => None,
    }
}

fn flow(result: Result<()>) -> ControlFlow<Problem> {
    result.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}
