//! One `SELECT`: its filter, its outputs, and its grouping.

use sqlparser::ast::{
    AccessExpr, Distinct, Expr, GroupByExpr, OrderBy, OrderByKind, Select, SelectItem,
    SelectItemQualifiedWildcardKind, Value,
};

use super::predicate::unnested;
use super::query::{Output, Rows};
use super::scope::{Field, Relation, Scope, Source, named};
use super::{Result, Walker};
use crate::Dialect;
use crate::analysis::condition::{Condition, Term};
use crate::analysis::names;

impl Walker<'_> {
    pub(super) fn select(
        &mut self,
        select: &Select,
        order: Option<&OrderBy>,
        outer: &Scope<'_>,
    ) -> Result<Rows> {
        self.check_select(select)?;
        let dialect = self.key.dialect;
        let aliases = self.aliases(select);
        let aliases_if = |allowed| if allowed { &aliases[..] } else { &[] };

        let earlier_references = self.references.len();
        let (relation, in_from) = self.tracking(|it| it.from(&select.from, outer))?;
        // Without a catalog a name in the filter is taken for a column, which `install` checks.
        let in_filter = aliases_if(dialect == Dialect::Sqlite && self.key.catalog.is_some());
        let scope = outer.with(&relation, in_filter);
        let (filter, in_filter) =
            self.tracking(|it| it.filter(select.selection.as_ref(), &scope))?;
        self.restrict(&in_from, &filter);
        self.restrict(&in_filter, &relation.facts);
        let facts = relation.facts.and(&filter);

        let list_scope = outer.with(&relation, &[]);
        let later_scope = outer.with(&relation, aliases_if(dialect != Dialect::Postgres));
        let ((mut rows, groups), in_outputs) = self.tracking(|it| {
            let mut rows = it.outputs(select, &relation, &list_scope)?;
            let groups = it.groups(&select.group_by, &aliases, &rows, &relation, &later_scope)?;
            it.expressions(&select.having, &later_scope)?;
            it.expressions(&select.named_window, &later_scope)?;
            for expr in order_expressions(order) {
                it.sort_term(expr, &rows, &later_scope)?;
            }
            if let Some(Distinct::On(exprs)) = &select.distinct {
                it.distinct_on(exprs, &mut rows, &later_scope)?;
            }
            Ok((rows, groups))
        })?;

        self.check_outer_names(earlier_references, &relation, &aliases, outer)?;

        let scopes = [&list_scope, &later_scope];
        let aggregates = select.having.is_some() || scopes.iter().any(|it| it.has_aggregate.get());
        let groups = match groups {
            Groups::None if aggregates => Groups::Totals,
            groups => groups,
        };
        match groups {
            // It yields a row even if no row passes the filter, so nothing is known of that row.
            Groups::Totals => rows.forget_terms(),
            Groups::None | Groups::By(_) => {
                self.restrict(&in_outputs, &facts);
                rows.facts = facts;
            }
        }
        // PostgreSQL accepts another column only if a group has one value for it.
        if let Groups::By(terms) = groups
            && dialect != Dialect::Postgres
        {
            for output in &mut rows.outputs {
                output.term.take_if(|term| !terms.contains(term));
            }
        }
        if scopes.iter().any(|scope| scope.has_window.get()) {
            rows.block_filters();
        }
        Ok(rows)
    }

    fn check_select(&self, select: &Select) -> Result<()> {
        let is_foreign = select.top.is_some()
            || select.prewhere.is_some()
            || select.qualify.is_some()
            || select.exclude.is_some()
            || !select.lateral_views.is_empty()
            || !select.connect_by.is_empty()
            || !select.cluster_by.is_empty()
            || !select.distribute_by.is_empty()
            || !select.sort_by.is_empty();
        let span = select.select_token.0.span;
        match (select.into.is_some(), is_foreign) {
            (true, _) => Err(self.unsupported(span, "`INTO`")),
            (_, true) => Err(self.unsupported(span, "a clause of another database")),
            _ => Ok(()),
        }
    }

    /// The aliases of the select list, but for those that only repeat a column's name.
    fn aliases(&self, select: &Select) -> Vec<String> {
        let aliases = select.projection.iter().filter_map(|item| match item {
            SelectItem::ExprWithAlias { expr, alias } => {
                let alias = names::column(self.key.dialect, alias);
                (self.column_name(expr).as_ref() != Some(&alias)).then_some(alias)
            }
            _ => None,
        });
        aliases.collect()
    }

    fn column_name(&self, expr: &Expr) -> Option<String> {
        match unnested(expr) {
            Expr::Identifier(name) => Some(names::column(self.key.dialect, name)),
            Expr::CompoundIdentifier(parts) => Some(names::column(self.key.dialect, parts.last()?)),
            _ => None,
        }
    }

    /// The name of an output without an alias.
    fn default_name(&self, expr: &Expr) -> Option<String> {
        match (self.key.dialect, unnested(expr)) {
            (Dialect::Postgres, Expr::Cast { expr, .. }) => self.default_name(expr),
            (Dialect::Postgres, Expr::Function(call)) => Some(names::column(
                Dialect::Postgres,
                names::parts(&call.name).last()?,
            )),
            (Dialect::Postgres | Dialect::Sqlite, Expr::Collate { expr, .. }) => {
                self.default_name(expr)
            }
            (Dialect::Postgres, Expr::Case { else_result, .. }) => {
                self.default_name(else_result.as_ref()?)
            }
            (Dialect::Postgres, Expr::CompoundFieldAccess { root, access_chain }) => {
                let field = access_chain.iter().rev().find_map(|access| match access {
                    AccessExpr::Dot(field) => Some(field),
                    AccessExpr::Subscript(_) => None,
                });
                self.default_name(field.unwrap_or(root))
            }
            (Dialect::Postgres, Expr::Subquery(query)) => {
                match query.body.as_select()?.projection.first()? {
                    SelectItem::UnnamedExpr(expr) => self.default_name(expr),
                    SelectItem::ExprWithAlias { alias, .. } => {
                        Some(names::column(Dialect::Postgres, alias))
                    }
                    _ => None,
                }
            }
            (_, expr) => self.column_name(expr),
        }
    }

    fn outputs(&mut self, select: &Select, relation: &Relation, scope: &Scope<'_>) -> Result<Rows> {
        let mut rows = Rows::default();
        for item in &select.projection {
            let (expr, name) = match item {
                SelectItem::UnnamedExpr(expr) => (expr, self.default_name(expr)),
                SelectItem::ExprWithAlias { expr, alias } => {
                    (expr, Some(names::column(self.key.dialect, alias)))
                }
                SelectItem::Wildcard(_) => {
                    self.wildcard(&relation.sources, &relation.fields, &mut rows)?;
                    continue;
                }
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::ObjectName(name),
                    _,
                ) => {
                    if let Some(table) = names::parts(name).last() {
                        let source = self.source(table, scope)?;
                        self.wildcard(std::slice::from_ref(source), &source.fields, &mut rows)?;
                    }
                    continue;
                }
                _ => return Err(self.unsupported(select.select_token.0.span, &format!("`{item}`"))),
            };
            let term = self.term(expr, scope)?;
            rows.outputs.push(Output {
                name,
                term,
                admits_filter: true,
            });
        }
        Ok(rows)
    }

    fn wildcard(&mut self, sources: &[Source], fields: &[Field], rows: &mut Rows) -> Result<()> {
        self.count_expressions(fields.len())?;
        sources.iter().for_each(|source| self.uses_all(source));
        rows.has_wildcard = true;
        rows.is_partial |= sources.iter().any(|source| source.is_partial);
        rows.has_unknown_names |= sources.iter().any(|source| source.has_unknown_names);
        rows.outputs.extend(fields.iter().map(|field| Output {
            name: field.name.clone(),
            term: field.term.clone(),
            admits_filter: true,
        }));
        Ok(())
    }

    fn groups(
        &mut self,
        group_by: &GroupByExpr,
        aliases: &[String],
        rows: &Rows,
        relation: &Relation,
        scope: &Scope<'_>,
    ) -> Result<Groups> {
        let GroupByExpr::Expressions(exprs, modifiers) = group_by else {
            return Ok(Groups::Totals);
        };
        let (mut terms, mut has_totals) = (Vec::new(), !modifiers.is_empty());
        for expr in exprs {
            has_totals |= match unnested(expr) {
                Expr::GroupingSets(_) | Expr::Cube(_) | Expr::Rollup(_) => true,
                Expr::Tuple(items) => items.is_empty(),
                Expr::Function(call) => {
                    let name = names::function(self.key.dialect, &call.name);
                    matches!(&*name, "rollup" | "cube")
                }
                _ => false,
            };
            // Here a table's column goes before an output of the same name.
            let alias = self.column_name(expr).filter(|name| {
                aliases.contains(name)
                    && named(&relation.fields, name).next().is_none()
                    && self.in_use(relation, name).is_empty()
            });
            terms.extend(match (unnested(expr), alias) {
                (Expr::Identifier(_), Some(alias)) => {
                    self.assume_lacking(relation, &alias);
                    self.sort_term(expr, rows, scope)?
                }
                (Expr::Value(_), _) => self.sort_term(expr, rows, scope)?,
                _ => self.term(expr, scope)?,
            });
        }
        Ok(match (has_totals, exprs.is_empty()) {
            (true, _) => Groups::Totals,
            (false, true) => Groups::None,
            (false, false) => Groups::By(terms),
        })
    }

    /// Which row of a group is kept depends on the whole group.
    fn distinct_on(&mut self, exprs: &[Expr], rows: &mut Rows, scope: &Scope<'_>) -> Result<()> {
        let mut terms = Vec::new();
        for expr in exprs {
            terms.push(self.sort_term(expr, rows, scope)?);
        }
        for output in &mut rows.outputs {
            output.admits_filter &= terms.contains(&output.term);
        }
        Ok(())
    }

    /// An item of `ORDER BY`, where an output's name or position goes before a table's column.
    fn sort_term(&mut self, expr: &Expr, rows: &Rows, scope: &Scope<'_>) -> Result<Option<Term>> {
        let output = match unnested(expr) {
            Expr::Identifier(name) => {
                let name = Some(names::column(self.key.dialect, name));
                rows.outputs.iter().find(|output| output.name == name)
            }
            Expr::Value(value) => match &value.value {
                Value::Number(number, _) if !rows.has_wildcard => {
                    let at = number.parse::<usize>().ok();
                    at.and_then(|at| rows.outputs.get(at.checked_sub(1)?))
                }
                _ => None,
            },
            _ => None,
        };
        match output {
            Some(output) => Ok(output.term.clone()),
            None => self.term(expr, scope),
        }
    }

    /// The `ORDER BY` of a set operation or a bracketed query. After brackets, a database may look
    /// for a name among the tables inside them, so one that is no output's is refused.
    pub(super) fn order_of_outputs(
        &mut self,
        order: Option<&OrderBy>,
        rows: &Rows,
        outer: &Scope<'_>,
    ) -> Result<()> {
        let fields = rows.outputs.iter().map(|output| Field {
            name: output.name.clone(),
            term: None,
        });
        let source = Source {
            fields: fields.collect(),
            is_partial: rows.is_partial,
            ..Source::default()
        };
        let relation = Relation::of(source, Condition::True);
        let scope = outer.with(&relation, &[]);
        let earlier_references = self.references.len();
        for expr in order_expressions(order) {
            self.sort_term(expr, rows, &scope)?;
        }
        self.refuse_outer_names(earlier_references, outer)
    }
}

enum Groups {
    /// Each row stands for itself.
    None,
    /// By these columns, and perhaps by expressions.
    By(Vec<Term>),
    /// Some row sums up all the others.
    Totals,
}

fn order_expressions(order: Option<&OrderBy>) -> impl Iterator<Item = &Expr> {
    let items = order.into_iter().flat_map(|order| match &order.kind {
        OrderByKind::Expressions(items) => &items[..],
        OrderByKind::All(_) => &[],
    });
    items.map(|item| &item.expr)
}
