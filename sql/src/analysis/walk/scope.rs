//! Which column a name means.

use std::cell::Cell;
use std::ops::Range;

use sqlparser::ast::Ident;
use sqlparser::tokenizer::Span;

use super::query::Definitions;
use super::{Result, Walker};
use crate::analysis::condition::{Condition, Term};
use crate::analysis::names;
use crate::analysis::problem::Problem;
use crate::{Assumption, Dialect};

/// A column of a table or a subquery.
#[derive(Debug, Clone)]
pub(super) struct Field {
    pub name: Option<String>,
    /// None if it is computed.
    pub term: Option<Term>,
}

/// One item of a `FROM`.
#[derive(Debug, Clone, Default)]
pub(super) struct Source {
    pub name: Option<String>,
    pub fields: Vec<Field>,
    /// Its occurrence, if it is a table.
    pub occurrence: Option<usize>,
    /// Whether it may have other columns than `fields`.
    pub is_partial: bool,
    /// Whether the database may give its columns other names than those in `fields`.
    pub has_unknown_names: bool,
    /// Whether no migration can move its columns, so that an alias can rename them by position.
    pub has_fixed_positions: bool,
    /// For a subquery with a `*`, the occurrences whose new columns it may gain.
    pub behind_wildcard: Range<usize>,
}

/// A name that has been resolved.
pub(super) struct Reference {
    name: String,
    is_table: bool,
    span: Span,
    /// The depth of the scope in which it was found.
    pub depth: usize,
}

/// Some items of a `FROM`, joined.
#[derive(Debug, Clone, Default)]
pub(super) struct Relation {
    pub sources: Vec<Source>,
    /// What a bare name can mean. A column of `USING` is here once.
    pub fields: Vec<Field>,
    pub facts: Condition,
}

impl Relation {
    pub fn of(source: Source, facts: Condition) -> Self {
        Self {
            fields: source.fields.clone(),
            sources: vec![source],
            facts,
        }
    }

    /// The names of both, and no facts.
    pub fn beside(&self, other: &Self) -> Self {
        Self {
            sources: [&self.sources[..], &other.sources].concat(),
            fields: [&self.fields[..], &other.fields].concat(),
            facts: Condition::True,
        }
    }

    fn partial(&self) -> impl Iterator<Item = &Source> {
        self.sources.iter().filter(|source| source.is_partial)
    }

    /// Whether a name that seems to be of an outer query may be one of its columns instead.
    pub fn has_unknown_names(&self) -> bool {
        self.fields.iter().any(|field| field.name.is_none())
            || self.sources.iter().any(|source| source.has_unknown_names)
    }

    fn may_have(&self, name: &str) -> bool {
        named(&self.fields, name).next().is_some() || self.partial().next().is_some()
    }
}

pub(super) fn named<'a>(fields: &'a [Field], name: &str) -> impl Iterator<Item = &'a Field> {
    (fields.iter()).filter(move |field| field.name.as_deref() == Some(name))
}

/// The names that an expression can use.
#[derive(Default)]
pub(super) struct Scope<'a> {
    pub outer: Option<&'a Scope<'a>>,
    pub depth: usize,
    pub relation: Option<&'a Relation>,
    /// The aliases of the select list, where the database lets a clause use them.
    pub aliases: &'a [String],
    pub definitions: Option<Definitions<'a>>,
    pub has_aggregate: Cell<bool>,
    pub has_window: Cell<bool>,
}

impl<'a> Scope<'a> {
    pub fn inner(&'a self) -> Self {
        Self {
            outer: Some(self),
            depth: self.depth + 1,
            ..Self::default()
        }
    }

    pub fn with(&'a self, relation: &'a Relation, aliases: &'a [String]) -> Self {
        Self {
            relation: Some(relation),
            aliases,
            ..self.inner()
        }
    }

    /// This scope, and then each one around it.
    pub fn outwards(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |scope| scope.outer)
    }

    fn relations(&self) -> impl Iterator<Item = (&Self, &Relation)> {
        (self.outwards()).filter_map(|scope| Some((scope, scope.relation?)))
    }
}

impl Walker<'_> {
    /// Resolves a column's name, and notes that the query uses it. Gives none for a computed column.
    pub(super) fn column(&mut self, parts: &[&Ident], scope: &Scope<'_>) -> Result<Option<Term>> {
        let span = Span::union_iter(parts.iter().map(|part| part.span));
        let term = match parts {
            [] => None,
            [name] => self.bare(&names::column(self.key.dialect, name), span, scope)?,
            [schema @ .., table, name] => {
                let wanted = Some(names::table_part(self.key.dialect, table));
                let sources = scope.relations().flat_map(|(_, it)| &it.sources);
                if !schema.is_empty() && sources.filter(|it| it.name == wanted).count() > 1 {
                    return Err(self.unresolved(span, &format!("two tables are called `{table}`")));
                }
                let source = self.source(table, scope)?;
                self.field_of(source, &names::column(self.key.dialect, name), span)?
            }
        };
        self.uses(term.as_ref());
        Ok(term)
    }

    pub(super) fn source<'s>(&mut self, name: &Ident, scope: &'s Scope<'_>) -> Result<&'s Source> {
        let wanted = names::table_part(self.key.dialect, name);
        for (scope, relation) in scope.relations() {
            let sources = relation.sources.iter();
            let mut sources = sources.filter(|source| source.name.as_ref() == Some(&wanted));
            match (sources.next(), sources.next()) {
                (None, _) => {}
                (Some(source), None) => {
                    self.refer(&wanted, true, name.span, scope.depth);
                    return Ok(source);
                }
                _ => {
                    return Err(
                        self.unresolved(name.span, &format!("two tables are called `{wanted}`"))
                    );
                }
            }
        }
        Err(self.unresolved(name.span, &format!("no table here is called `{wanted}`")))
    }

    fn field_of(&self, source: &Source, name: &str, span: Span) -> Result<Option<Term>> {
        match named(&source.fields, name).next() {
            Some(field) => Ok(field.term.clone()),
            None if source.is_partial => Ok(source.occurrence.map(|occurrence| Term::Column {
                occurrence,
                name: name.into(),
            })),
            None => {
                let table = source.name.as_deref().unwrap_or_default();
                Err(self.unresolved(span, &format!("`{table}` has no column `{name}`")))
            }
        }
    }

    pub(super) fn bare(
        &mut self,
        name: &str,
        span: Span,
        scope: &Scope<'_>,
    ) -> Result<Option<Term>> {
        let row = self.row_called(name, scope);
        let mut may_be_hidden = false;
        for (scope, relation) in scope.relations() {
            let is_alias = scope.aliases.iter().any(|alias| alias == name);
            let mut fields = named(&relation.fields, name);
            let partial = Vec::from_iter(relation.partial());
            let outer_may_have = || {
                let mut outer = scope.relations().skip(1);
                outer.any(|(_, relation)| relation.may_have(name))
            };
            let term = match (fields.next(), fields.next(), &partial[..]) {
                (Some(field), None, _) => field.term.clone(),
                (None, _, _) if is_alias && self.in_use(relation, name).is_empty() => {
                    self.assume_lacking(relation, name);
                    None
                }
                (None, _, _) if partial.is_empty() || row.is_some() => {
                    self.assume_lacking(relation, name);
                    may_be_hidden |= relation.has_unknown_names();
                    continue;
                }
                (None, _, [only]) if !outer_may_have() => self.field_of(only, name, span)?,
                _ if is_alias => {
                    for column in self.in_use(relation, name) {
                        self.uses(Some(&column));
                    }
                    None
                }
                _ => {
                    let message = format!("`{name}` may be a column of more than one table");
                    return Err(self.unresolved(span, &message));
                }
            };
            self.refer(name, false, span, scope.depth);
            // MySQL takes the alias in some clauses, and the column in others.
            if may_be_hidden || is_alias && self.key.dialect == Dialect::MySql {
                self.uses(term.as_ref());
                return Ok(None);
            }
            return Ok(term);
        }
        let Some((depth, source)) = row else {
            return Err(self.unresolved(span, &format!("no table here has a column `{name}`")));
        };
        self.refer(name, true, span, depth);
        self.uses_all(source);
        Ok(None)
    }

    fn refer(&mut self, name: &str, is_table: bool, span: Span, depth: usize) {
        let name = name.to_owned();
        self.references.push(Reference {
            name,
            is_table,
            span,
            depth,
        });
    }

    /// Refuses a name that a `SELECT` takes from `outer` though it has one of its own. SQLite lets an
    /// `ON` see aliases and later tables, and resolves a common table expression's names where it is
    /// used. MySQL lets a subquery in the select list see aliases.
    pub(super) fn check_outer_names(
        &self,
        earlier_references: usize,
        relation: &Relation,
        aliases: &[String],
        outer: &Scope<'_>,
    ) -> Result<()> {
        let is_own = |it: &Reference| match it.is_table {
            true => (relation.sources.iter()).any(|own| own.name.as_ref() == Some(&it.name)),
            false => {
                aliases.contains(&it.name) || named(&relation.fields, &it.name).next().is_some()
            }
        };
        let mut references = self.references[earlier_references..].iter();
        match references.find(|it| it.depth <= outer.depth && is_own(it)) {
            Some(it) if self.key.dialect != Dialect::Postgres => Err(self.of_either_query(it)),
            _ => Ok(()),
        }
    }

    /// Refuses a name that has been taken from `outer` since `earlier_references`.
    pub(super) fn refuse_outer_names(
        &self,
        earlier_references: usize,
        outer: &Scope<'_>,
    ) -> Result<()> {
        let mut references = self.references[earlier_references..].iter();
        (references.find(|it| it.depth <= outer.depth))
            .map_or(Ok(()), |it| Err(self.of_either_query(it)))
    }

    fn of_either_query(&self, Reference { name, span, .. }: &Reference) -> Problem {
        let message = format!("`{name}` may be of this subquery or of the query around it");
        self.unresolved(*span, &message)
    }

    /// On PostgreSQL, a table's name stands for its whole row.
    fn row_called<'s>(&self, name: &str, scope: &'s Scope<'_>) -> Option<(usize, &'s Source)> {
        let row = scope.relations().find_map(|(scope, relation)| {
            let mut sources = relation.sources.iter();
            let source = sources.find(|source| source.name.as_deref() == Some(name))?;
            Some((scope.depth, source))
        });
        row.filter(|_| self.key.dialect == Dialect::Postgres)
    }

    /// The columns of this name that the query has already shown these tables to have.
    pub(super) fn in_use(&self, relation: &Relation, name: &str) -> Vec<Term> {
        let occurrences = relation.sources.iter().filter_map(|it| it.occurrence);
        let having = occurrences.filter(|at| {
            let (table, column) = (self.walked.occurrences[*at].table.clone(), name.to_owned());
            (self.analysis.assumptions).contains(&Assumption::HasColumn { table, column })
        });
        Vec::from_iter(having.map(|occurrence| Term::Column {
            occurrence,
            name: name.into(),
        }))
    }

    pub(super) fn assume_lacking(&mut self, relation: &Relation, name: &str) {
        let sources = relation.sources.iter();
        for at in sources.flat_map(|it| it.behind_wildcard.clone().chain(it.occurrence)) {
            let (table, column) = (self.walked.occurrences[at].table.clone(), name.to_owned());
            let lacks = Assumption::LacksColumn { table, column };
            // A table inside a subquery may have the column, if the `*` is not for that table.
            if self.key.catalog.is_none_or(|catalog| lacks.holds(catalog)) {
                self.analysis.assumptions.insert(lacks);
            }
        }
    }
}
