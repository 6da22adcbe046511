//! From a key's queries to the rows that each of its entries depends on.
//!
//! `text` parses a query. `walk` resolves its names, and gives each occurrence of a table the
//! conditions that one of its rows must meet to affect the answer. `bind` turns those conditions
//! into edges, and `cascade` adds the edges that MySQL's foreign keys need.
//!
//! Every step may leave a condition out, which only invalidates more.
//!
//! An `OR` binds the ids that each of its arms binds. `*` and a whole row name every column, so every
//! update counts. These conditions bind no id:
//!
//! | In the query | Why it does not bind |
//! |-|-|
//! | The `ON` of an outer join, for the side that is kept | Its rows appear whether or not they match. |
//! | A subquery's filter, for the outer tables | Only a plain `EXISTS` or `IN` among the top-level `AND`s restricts them, and only if it yields no row of totals. |
//! | A filter outside `LIMIT`, `OFFSET`, a window, grouping sets, a recursive query, or `DISTINCT ON` other columns | A row that the filter drops can still change the others. |
//! | An equality under citext, a nondeterministic collation, `NOCASE` or `lower()`. On MySQL, any collation but `…_nopad_bin` and `…_0900_bin`. | One row then matches several entries, such as `Ada` and `ada`. |
//! | An id in a table that the lookup does not pass | The row that leads there may be deleted before the lookup runs. |
//! | A lookup with too many joins, or a join of columns that differ in type or collation | The lookup could not repeat it cheaply and exactly. |
//! | An `OR` that would give too many cases | Each case is an edge. |
//! | Any other predicate, such as `<` or `LIKE` | It names no single value. |
//!
//! On MySQL, a query is refused if the parser could read it differently from the server. That covers
//! `XOR`, `&&`, `||`, `:=`, comments that execute, text in double quotes, and a quote escaped with a
//! backslash. It also covers `BINARY` before an `AND` or `OR`, and a `RIGHT JOIN` after a `JOIN` without `ON`.

mod bind;
mod cascade;
mod condition;
mod dependency;
mod functions;
pub(crate) mod names;
mod problem;
mod respell;
mod text;
mod walk;

use std::collections::BTreeSet;

use self::dependency::Dependencies;
pub use self::dependency::{Dependency, Unbound};
pub use self::problem::{Place, Problem, ProblemKind, limits};
use self::text::Parsed;
use self::walk::Walker;
use crate::catalog::Kind;
use crate::{Assumption, Catalog, Dialect, Form};

/// A key with `sql`.
#[derive(Debug, Clone, Copy)]
pub struct Key<'a> {
    /// The dialect of its queries.
    pub dialect: Dialect,
    /// The checked-in catalog, if there is one.
    pub catalog: Option<&'a Catalog>,
    /// Its ids, in order.
    pub ids: &'a [Id],
    /// The position of the tenant among them.
    pub tenant: Option<usize>,
    /// Its queries.
    pub queries: &'a [&'a str],
    /// Further tables, any row of which may matter.
    pub reads: &'a [&'a str],
}

/// An id of a [`Key`].
#[derive(Debug, Clone)]
pub struct Id {
    /// Its name in the schema.
    pub name: String,
    /// Its name after the `:` of a placeholder.
    pub placeholder: String,
    /// Its form.
    pub form: Form,
    /// Whether it may be absent.
    pub optional: bool,
}

/// What the queries of one key depend on.
#[derive(Debug, Clone, Default)]
pub struct Analysis {
    /// One for each query.
    pub statements: Vec<Statement>,
    /// None of them covers another.
    pub dependencies: Vec<Dependency>,
    /// What can change the answer with no write that a trigger sees.
    pub unseen: Vec<Problem>,
    /// What must be true of the database.
    pub assumptions: BTreeSet<Assumption>,
    /// The UUID ids that are compared with text, and so must be bound as text.
    pub text_uuids: BTreeSet<usize>,
}

/// A query, as a provider runs it.
#[derive(Debug, Clone, Default)]
pub struct Statement {
    /// The text around its placeholders.
    pub parts: Vec<String>,
    /// The id of each placeholder.
    pub ids: Vec<usize>,
    /// Its tokens, without comments or layout.
    pub canonical: String,
    /// The number of its columns, if that is known.
    pub columns: Option<usize>,
    /// Whether it has an `ORDER BY` of its own.
    pub is_ordered: bool,
    /// Whether it can be a subquery in `FROM`, for which its columns need distinct names.
    pub can_nest: bool,
}

/// Analyses a key's queries. It panics on no input.
///
/// # Errors
///
/// The first problem of each query that has one.
pub fn analyse(key: &Key<'_>) -> Result<Analysis, Vec<Problem>> {
    text::with_large_stack(|| {
        let (mut analysis, mut dependencies) = (Analysis::default(), Dependencies::default());
        let problems = (0..key.queries.len())
            .filter_map(|query| add_query(key, query, &mut analysis, &mut dependencies).err());
        let problems: Vec<_> = problems.collect();
        if !problems.is_empty() {
            return Err(problems);
        }
        add_reads(key, &mut analysis, &mut dependencies)
            .and_then(|()| cascade::add(key, &mut analysis, &mut dependencies))
            .map_err(|problem| vec![problem])?;
        analysis.dependencies = dependencies.into_sorted();
        Ok(analysis)
    })
    .unwrap_or_else(|problem| Err(vec![problem]))
}

fn add_query(
    key: &Key<'_>,
    query: usize,
    analysis: &mut Analysis,
    dependencies: &mut Dependencies,
) -> Result<(), Problem> {
    let parsed = Parsed::new(key.dialect, query, key.queries[query])?;
    let mut statement = parsed.statement(key.ids)?;
    let mut walker = Walker::new(key, &parsed, analysis);
    let names = walker.output_names()?;
    statement.columns = names.as_ref().map(Vec::len);
    statement.can_nest = names.is_some_and(|names| {
        let distinct: BTreeSet<_> = names.iter().collect();
        distinct.len() == names.len()
    });
    let walked = walker.finish();
    analysis.statements.push(statement);
    bind::add(key, &walked, &mut analysis.assumptions, dependencies)
}

fn add_reads(
    key: &Key<'_>,
    analysis: &mut Analysis,
    dependencies: &mut Dependencies,
) -> Result<(), Problem> {
    for &table in key.reads {
        let help = "in `reads`, name only plain tables, such as those behind a view";
        analysis.watch(
            key,
            Dependency::on_every_row(key, table),
            help,
            dependencies,
        )?;
    }
    Ok(())
}

impl Analysis {
    /// Adds a dependency on a table that no query names, or reports that it can have no trigger.
    /// Tells whether it clears anything that the others did not.
    fn watch(
        &mut self,
        key: &Key<'_>,
        dependency: Dependency,
        help: &str,
        dependencies: &mut Dependencies,
    ) -> Result<bool, Problem> {
        let table = &dependency.table;
        let found = key.catalog.and_then(|catalog| catalog.tables.get(table));
        if found.is_none_or(|found| found.kind == Kind::Table) {
            self.assumptions.insert(Assumption::table(table, found));
            return dependencies.insert(dependency);
        }
        let message = format!("the answer depends on `{table}`, whose writes no trigger sees");
        self.note(Problem::new(
            ProblemKind::Unseen,
            dependency.place,
            message,
            help,
        ));
        Ok(false)
    }

    fn note(&mut self, unseen: Problem) {
        if !self.unseen.contains(&unseen) {
            self.unseen.push(unseen);
        }
    }
}
