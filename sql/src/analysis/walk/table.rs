//! The items of a `FROM`: tables, views, subqueries and functions.

use std::collections::BTreeSet;
use std::ops::Range;

use sqlparser::ast::{
    Expr, FunctionArg, JsonTableColumn, ObjectName, TableAlias, TableAliasColumnDef, TableFactor,
};
use sqlparser::tokenizer::Span;

use super::query::{Output, Rows};
use super::scope::{Field, Relation, Scope, Source};
use super::{Occurrence, Result, Walker};
use crate::analysis::condition::{Condition, Term};
use crate::analysis::problem::Problem;
use crate::analysis::text::{Parsed, parse_condition};
use crate::analysis::{functions, names};
use crate::catalog::{Kind, Table};
use crate::plan::Columns;
use crate::{Assumption, Dialect};

impl Walker<'_> {
    /// `earlier` is what the item can name if it is lateral.
    pub(super) fn table_factor(
        &mut self,
        factor: &TableFactor,
        earlier: &Relation,
        outer: &Scope<'_>,
    ) -> Result<Relation> {
        self.count_table()?;
        let lateral = outer.with(earlier, &[]);
        let (relation, alias) = match factor {
            TableFactor::Table {
                name,
                alias,
                args: None,
                sample,
                version,
                partitions,
                ..
            } => {
                if sample.is_some() || version.is_some() || !partitions.is_empty() {
                    self.unseen(
                        span_of(name),
                        "reading a sample, a partition or a past state",
                    );
                }
                (self.table(name, outer)?, alias)
            }
            TableFactor::Table {
                name,
                alias,
                args: Some(args),
                with_ordinality,
                ..
            } => {
                let source = self.function(name, &args.args, alias.as_ref(), &lateral)?;
                (numbered(source, *with_ordinality, Condition::True), alias)
            }
            TableFactor::Function {
                name,
                args,
                alias,
                with_ordinality,
                ..
            } => {
                let source = self.function(name, args, alias.as_ref(), &lateral)?;
                (numbered(source, *with_ordinality, Condition::True), alias)
            }
            TableFactor::UNNEST {
                array_exprs,
                alias,
                with_ordinality,
                ..
            } => {
                let (source, facts) = self.unnest(array_exprs, alias.as_ref(), &lateral)?;
                (numbered(source, *with_ordinality, facts), alias)
            }
            TableFactor::JsonTable {
                json_expr,
                columns,
                alias,
                ..
            } => {
                self.expressions(json_expr, &lateral)?;
                (
                    Relation::of(computed(self.json_columns(columns)), Condition::True),
                    alias,
                )
            }
            TableFactor::Derived {
                lateral: is_lateral,
                subquery,
                alias,
                sample: None,
            } => {
                let scope = if *is_lateral { &lateral } else { outer };
                let (rows, inside) = self.tracking(|it| it.query(subquery, scope))?;
                let span = alias
                    .as_ref()
                    .map_or(Span::empty(), |alias| alias.name.span);
                (self.subquery(&rows, &inside, span)?, alias)
            }
            TableFactor::NestedJoin {
                table_with_joins,
                alias,
            } => (self.joined_tables(table_with_joins, earlier, outer)?, alias),
            _ => return Err(self.unsupported(Span::empty(), "this kind of table")),
        };
        match alias {
            Some(alias) => self.aliased(relation, alias),
            None => Ok(relation),
        }
    }

    fn aliased(&mut self, mut relation: Relation, alias: &TableAlias) -> Result<Relation> {
        let name = Some(names::table_part(self.key.dialect, &alias.name));
        let is_renamed = !alias.columns.is_empty();
        if let [source] = &mut relation.sources[..]
            && !(is_renamed && source.occurrence.is_some())
        {
            source.name = name;
            source.is_partial &= !is_renamed;
            for (at, column) in alias.columns.iter().enumerate() {
                let name = Some(names::column(self.key.dialect, &column.name));
                match source.fields.get_mut(at) {
                    Some(field) if source.has_fixed_positions => field.name = name,
                    Some(field) => *field = Field { name, term: None },
                    None => source.fields.push(Field { name, term: None }),
                }
            }
            relation.fields = source.fields.clone();
            return Ok(relation);
        }
        if is_renamed {
            return Err(self.unsupported(alias.name.span, "renaming a table's columns by position"));
        }
        // An alias for several tables, any of whose columns it may stand for as a whole row.
        if relation.sources.iter().any(|source| source.is_partial) {
            return Err(self.unresolved(alias.name.span, "the columns of this join are not known"));
        }
        (relation.sources.iter()).for_each(|source| self.uses_all(source));
        let source = Source {
            name,
            has_unknown_names: relation.has_unknown_names(),
            fields: relation.fields,
            ..Source::default()
        };
        Ok(Relation::of(source, relation.facts))
    }

    /// Gives the first outputs these names.
    pub(super) fn renamed(&self, rows: Rows, columns: &[TableAliasColumnDef]) -> Rows {
        let names = columns
            .iter()
            .map(|it| names::column(self.key.dialect, &it.name));
        with_names(rows, names)
    }

    fn subquery(&mut self, rows: &Rows, inside: &Range<usize>, span: Span) -> Result<Relation> {
        if rows.is_partial && self.key.catalog.is_none() {
            return Err(self.unresolved(span, "the columns of this subquery's `*` are not known"));
        }
        let (fields, facts) = self.expose(rows, inside);
        let source = Source {
            fields,
            is_partial: rows.is_partial,
            has_unknown_names: rows.has_unknown_names,
            has_fixed_positions: !rows.has_wildcard,
            behind_wildcard: if rows.has_wildcard {
                inside.clone()
            } else {
                0..0
            },
            ..Source::default()
        };
        Ok(Relation::of(source, facts))
    }

    /// A table, a view or a common table expression.
    fn table(&mut self, written: &ObjectName, scope: &Scope<'_>) -> Result<Relation> {
        let (dialect, span) = (self.key.dialect, span_of(written));
        let (name, parts) = (names::table(dialect, written), names::parts(written));
        let (defined, inside) = match parts.len() {
            1 => self.tracking(|it| it.defined(&name, scope))?,
            _ => (None, 0..0),
        };
        let found = self.key.catalog.map(|catalog| catalog.tables.get(&name));
        let unknown = || {
            Relation::of(
                Source {
                    is_partial: true,
                    ..Source::default()
                },
                Condition::True,
            )
        };
        let mut relation = match (defined, found) {
            (Some(rows), _) => self.subquery(&rows, &inside, span)?,
            _ if dialect == Dialect::MySql && written.to_string().eq_ignore_ascii_case("dual") => {
                return Ok(Relation::default());
            }
            _ if functions::is_system_table(dialect, &name) => {
                self.unseen(span, &format!("the system table `{name}`"));
                unknown()
            }
            _ if parts.len() > 2
                || parts.first().is_some_and(|first| first.value.contains('.')) =>
            {
                return Err(
                    self.unresolved(span, "a table must be named as `table` or `schema.table`")
                );
            }
            (_, Some(None)) => {
                return Err(self.unresolved(span, &format!("the catalog has no table `{name}`")));
            }
            (_, Some(Some(table))) if table.kind == Kind::View => self.view(&name, table, span)?,
            (_, Some(Some(table))) if table.kind != Kind::Table => {
                self.unseen(span, &format!("`{name}`, which is no plain table,"));
                let columns = table.columns.iter().map(|it| dialect.fold(&it.name));
                Relation::of(computed(columns), Condition::True)
            }
            (_, table) => self.occurrence(&name, table.flatten(), span),
        };
        let own_name = parts.last().map(|last| names::table_part(dialect, last));
        (relation.sources.iter_mut()).for_each(|source| source.name.clone_from(&own_name));
        for policy in found.flatten().iter().flat_map(|table| &table.policies) {
            if relation.sources.iter().any(|it| it.occurrence.is_some()) {
                self.policy(&name, policy, &relation, span)?;
            }
        }
        Ok(relation)
    }

    fn occurrence(&mut self, name: &str, table: Option<&Table>, span: Span) -> Relation {
        let occurrence = self.walked.occurrences.len();
        self.walked.occurrences.push(Occurrence {
            table: name.to_owned(),
            place: self.place(span),
            columns: Columns::Only(BTreeSet::new()),
            condition: Condition::True,
        });
        (self.analysis.assumptions).insert(Assumption::table(name, table));
        let columns = table.iter().flat_map(|table| &table.columns);
        let fields = columns
            .map(|column| self.key.dialect.fold(&column.name))
            .map(|name| Field {
                term: Some(Term::Column {
                    occurrence,
                    name: name.as_str().into(),
                }),
                name: Some(name),
            });
        let source = Source {
            fields: fields.collect(),
            occurrence: Some(occurrence),
            is_partial: table.is_none(),
            ..Source::default()
        };
        Relation::of(source, Condition::True)
    }

    fn view(&mut self, name: &str, view: &Table, span: Span) -> Result<Relation> {
        let (dialect, text) = (self.key.dialect, view.view.as_deref().unwrap_or_default());
        // A view can name its columns apart from its query.
        let columns = Vec::from_iter(view.columns.iter().map(|it| dialect.fold(&it.name)));
        self.analysis.assumptions.insert(Assumption::View {
            view: name.to_owned(),
            text: text.to_owned(),
            columns: columns.clone(),
        });
        let (mut rows, inside) = self.inside(format!("the view `{name}`"), span, |it| {
            let parsed = Parsed::new(dialect, 0, text).map_err(|problem| it.relocated(problem))?;
            it.tracking(|it| it.query(&parsed.query, &Scope::default()))
        })?;
        let own = rows.outputs.iter().map(|it| it.name.as_ref());
        if !own.eq(columns.iter().map(Some)) {
            rows = with_names(rows, columns);
        }
        self.subquery(&rows, &inside, span)
    }

    /// A policy binds nothing, since a role may bypass it. But what it reads can change the answer.
    fn policy(&mut self, table: &str, text: &str, relation: &Relation, span: Span) -> Result<()> {
        self.inside(format!("a policy of `{table}`"), span, |it| {
            let condition = parse_condition(it.key.dialect, text);
            let condition = condition.map_err(|problem| it.relocated(problem))?;
            let nothing = Scope::default();
            it.nested(|it| {
                it.filter(Some(&condition), &nothing.with(relation, &[]))
                    .map(drop)
            })
        })
    }

    /// Walks text from the catalog, whose problems are shown at `span` in the key's own query.
    fn inside<T>(
        &mut self,
        name: String,
        span: Span,
        walk: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let place = self.place(span);
        let (before, references) = (self.within.replace((name, place)), self.references.len());
        let result = walk(self);
        self.within = before;
        self.references.truncate(references);
        result
    }

    fn relocated(&self, problem: Problem) -> Problem {
        self.problem(problem.kind, Span::empty(), &problem.message, &problem.help)
    }

    fn function(
        &mut self,
        name: &ObjectName,
        args: &[FunctionArg],
        alias: Option<&TableAlias>,
        scope: &Scope<'_>,
    ) -> Result<Source> {
        let function = names::function(self.key.dialect, name);
        self.call(&function, args.len(), span_of(name));
        self.arguments(args, scope)?;
        let is_built_in = functions::built_in(self.key.dialect, &function, args.len()).is_some();
        let mut source = match functions::result_columns(self.key.dialect, &function) {
            Some(columns) => computed(columns.split(' ').map(str::to_owned)),
            None if is_built_in => results([self.result_name(alias, &function)]),
            None => Source {
                is_partial: true,
                ..Source::default()
            },
        };
        source.name = function.rsplit('.').next().map(str::to_owned);
        Ok(source)
    }

    /// The one column of a function has the name of its table.
    fn result_name(&self, alias: Option<&TableAlias>, function: &str) -> String {
        alias.map_or(function.to_owned(), |it| {
            names::column(self.key.dialect, &it.name)
        })
    }

    fn unnest(
        &mut self,
        arrays: &[Expr],
        alias: Option<&TableAlias>,
        scope: &Scope<'_>,
    ) -> Result<(Source, Condition)> {
        let mut source = results(arrays.iter().map(|_| self.result_name(alias, "unnest")));
        let mut facts = Condition::True;
        for (array, field) in arrays.iter().zip(&mut source.fields) {
            let array = self.term(array, scope)?;
            if let Some((element, fact)) = array.and_then(|array| self.element_of(array)) {
                (field.term, facts) = (Some(element), facts.and(&fact));
            }
        }
        Ok((source, facts))
    }

    fn json_columns(&self, columns: &[JsonTableColumn]) -> Vec<String> {
        let names = columns.iter().flat_map(|column| match column {
            JsonTableColumn::Named(it) => vec![names::column(self.key.dialect, &it.name)],
            JsonTableColumn::ForOrdinality(name) => vec![names::column(self.key.dialect, name)],
            JsonTableColumn::Nested(nested) => self.json_columns(&nested.columns),
        });
        names.collect()
    }
}

pub(super) fn span_of(name: &ObjectName) -> Span {
    Span::union_iter(names::parts(name).iter().map(|part| part.span))
}

fn with_names(rows: Rows, names: impl IntoIterator<Item = String>) -> Rows {
    let mut rows = rows.by_position();
    for (at, name) in names.into_iter().enumerate() {
        if at == rows.outputs.len() {
            rows.outputs.push(Output::default());
        }
        rows.outputs[at].name = Some(name);
    }
    rows
}

/// A source whose columns come from no table.
fn computed(names: impl IntoIterator<Item = String>) -> Source {
    let fields = names.into_iter().map(|name| Field {
        name: Some(name),
        term: None,
    });
    Source {
        fields: fields.collect(),
        has_fixed_positions: true,
        ..Source::default()
    }
}

/// The values of a function. One of a composite type has a column for each field instead.
fn results(names: impl IntoIterator<Item = String>) -> Source {
    Source {
        has_unknown_names: true,
        ..computed(names)
    }
}

/// A function's rows, perhaps `WITH ORDINALITY`.
fn numbered(mut source: Source, with_ordinality: bool, facts: Condition) -> Relation {
    source.fields.extend(with_ordinality.then(|| Field {
        name: Some("ordinality".to_owned()),
        term: None,
    }));
    Relation::of(source, facts)
}
