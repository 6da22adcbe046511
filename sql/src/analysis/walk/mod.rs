//! Walks a query, resolves its names, and finds the condition under which each table's rows matter.
//!
//! Each part of a query gives *facts*, which are true of every row that it yields, and those travel
//! up. A part also *restricts* the tables inside it, by what must be true of a row for it to affect
//! the answer. A table is restricted by the facts of what it is joined to, never by its own.

mod expression;
mod from;
mod predicate;
mod query;
mod scope;
mod select;
mod table;
mod watch;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use sqlparser::tokenizer::Span;

use self::scope::{Reference, Scope};
use super::condition::{Condition, Term};
use super::problem::{Place, Problem, ProblemKind, limits};
use super::text::Parsed;
use super::{Analysis, Key};
use crate::plan::Columns;
use crate::{ColumnRef, Comparison};

type Result<T> = std::result::Result<T, Problem>;

/// One use of a table. A view or a common table expression gives new ones each time it is used.
pub(super) struct Occurrence {
    pub table: String,
    pub place: Place,
    /// The columns that the query names.
    pub columns: Columns,
    /// What is true of each row that affects the answer.
    pub condition: Condition,
}

/// The result of a walk.
#[derive(Default)]
pub(super) struct Walked {
    pub occurrences: Vec<Occurrence>,
    /// For each variable, the columns that its value can come from.
    variables: Vec<BTreeSet<ColumnRef>>,
    /// The ids that some equality names.
    pub compared: BTreeSet<usize>,
    /// For an id, an equality that cannot bind it.
    pub inexact: BTreeMap<usize, String>,
}

impl Walked {
    /// The columns that a term's value can come from.
    pub fn sources(&self, term: &Term) -> BTreeSet<ColumnRef> {
        match term {
            Term::Column { occurrence, name } => BTreeSet::from([ColumnRef {
                table: self.occurrences[*occurrence].table.clone(),
                column: name.to_string(),
                elements: false,
            }]),
            Term::Variable(at) => self.variables[*at].clone(),
            Term::Id(_) => BTreeSet::new(),
        }
    }

    /// How all of a term's sources compare, if the catalog has them and they agree.
    fn comparison(&self, key: &Key<'_>, term: &Term) -> Option<Comparison> {
        let (catalog, sources) = (key.catalog?, self.sources(term));
        let mut comparisons = sources.iter().map(|source| source.comparison(catalog));
        let first = comparisons.next()?;
        comparisons.all(|other| other == first).then_some(first)?
    }

    /// Whether two terms compare in the same way. Without a catalog it is assumed.
    pub fn are_comparable(&self, key: &Key<'_>, left: &Term, right: &Term) -> bool {
        let same = |left| Some(left) == self.comparison(key, right);
        key.catalog.is_none() || self.comparison(key, left).is_some_and(same)
    }
}

pub(super) struct Walker<'a> {
    key: &'a Key<'a>,
    parsed: &'a Parsed<'a>,
    analysis: &'a mut Analysis,
    walked: Walked,
    /// While inside a view or a policy, its name and where the query uses it.
    within: Option<(String, Place)>,
    /// The names that have been resolved, in order.
    references: Vec<Reference>,
    /// How often a common table expression has read itself.
    recursions: usize,
    depth: usize,
    tables: usize,
    expressions: usize,
}

impl<'a> Walker<'a> {
    pub fn new(key: &'a Key<'a>, parsed: &'a Parsed<'a>, analysis: &'a mut Analysis) -> Self {
        Self {
            key,
            parsed,
            analysis,
            walked: Walked::default(),
            within: None,
            references: Vec::new(),
            recursions: 0,
            depth: 0,
            tables: 0,
            expressions: 0,
        }
    }

    /// Walks the query. Gives the names of its columns, if they are all known.
    pub fn output_names(&mut self) -> Result<Option<Vec<Option<String>>>> {
        let rows = self.query(&self.parsed.query, &Scope::default())?;
        let names = rows.outputs.into_iter().map(|output| output.name);
        Ok((!rows.is_partial).then(|| names.collect()))
    }

    pub fn finish(self) -> Walked {
        self.walked
    }

    /// Runs `walk`, and also gives the occurrences that it met.
    fn tracking<T>(
        &mut self,
        walk: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Range<usize>)> {
        let start = self.walked.occurrences.len();
        let result = walk(self)?;
        Ok((result, start..self.walked.occurrences.len()))
    }

    /// Notes that a row of these occurrences affects the answer only if `condition` is true.
    fn restrict(&mut self, occurrences: &Range<usize>, condition: &Condition) {
        for occurrence in &mut self.walked.occurrences[occurrences.clone()] {
            occurrence.condition = occurrence.condition.and(condition);
        }
    }

    fn variable(&mut self, sources: BTreeSet<ColumnRef>) -> usize {
        self.walked.variables.push(sources);
        self.walked.variables.len() - 1
    }

    /// Runs `walk` one level deeper, for a subquery or a policy.
    fn nested<T>(&mut self, walk: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.count_table()?;
        if self.depth > limits::DEPTH {
            return Err(self.too_large(limits::DEPTH, "levels"));
        }
        self.depth += 1;
        let result = walk(self);
        self.depth -= 1;
        result
    }

    fn count_table(&mut self) -> Result<()> {
        self.tables += 1;
        match self.tables > limits::TABLES {
            true => Err(self.too_large(limits::TABLES, "tables and subqueries")),
            false => Ok(()),
        }
    }

    fn count_expressions(&mut self, count: usize) -> Result<()> {
        self.expressions += count;
        match self.expressions > limits::EXPRESSIONS {
            true => Err(self.too_large(limits::EXPRESSIONS, "expressions")),
            false => Ok(()),
        }
    }

    fn too_large(&self, limit: usize, what: &str) -> Problem {
        Problem::too_large(self.place(Span::empty()), limit, what)
    }

    fn place(&self, span: Span) -> Place {
        match &self.within {
            Some((_, place)) => place.clone(),
            None => self.parsed.text.place(span),
        }
    }

    fn problem(&self, kind: ProblemKind, span: Span, message: &str, help: &str) -> Problem {
        let message = match &self.within {
            Some((name, _)) => format!("in {name}, {message}"),
            None => message.to_owned(),
        };
        Problem::new(kind, self.place(span), message, help)
    }

    fn unsupported(&self, span: Span, what: &str) -> Problem {
        let message = format!("{what} is not supported in a key's query");
        let help = "write it in another way, or declare this key's events by hand";
        self.problem(ProblemKind::Invalid, span, &message, help)
    }

    /// For SQL that the parser reads otherwise than the database may.
    fn ambiguous(&self, span: Span, what: &str, help: &str) -> Problem {
        let message = format!("{what} can be read in two ways");
        self.problem(ProblemKind::Invalid, span, &message, help)
    }

    fn unresolved(&self, span: Span, message: &str) -> Problem {
        let help = match self.key.catalog {
            Some(_) => {
                "correct or qualify the name, or run `cachegraph prepare` if the database has changed"
            }
            None => "qualify each column with its table, or run `cachegraph prepare`",
        };
        self.problem(ProblemKind::Unresolved, span, message, help)
    }

    /// Notes that the answer can change through `what`, with no write that a trigger sees.
    fn unseen(&mut self, span: Span, what: &str) {
        let message = format!("{what} can change the answer with no write that a trigger sees");
        let help = "take it out of the query, and pass such a value in as an id";
        self.analysis
            .note(self.problem(ProblemKind::Unseen, span, &message, help));
    }
}
