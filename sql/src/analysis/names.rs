//! The names of tables and functions, in the form that the catalog and the plan use.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use sqlparser::ast::{Expr, Ident, ObjectName, Query, TableFactor, Visit, Visitor};

use super::problem::Problem;
use super::text::{Parsed, parse_condition, with_large_stack};
use crate::Dialect;

const POSTGRES_NAME_BYTES: usize = 63;

/// What a piece of SQL names.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Names {
    /// Tables and views. Some may be the names of common table expressions instead.
    pub tables: BTreeSet<String>,
    /// Functions.
    pub functions: BTreeSet<String>,
}

/// What a query, the text of a view or the condition of a policy names.
///
/// # Errors
///
/// If it does not parse.
pub fn names(dialect: Dialect, sql: &str) -> Result<Names, Problem> {
    Ok(collect(dialect, sql)?.names)
}

/// The tables and views that a query reads. Its placeholders may be of any kind.
///
/// # Errors
///
/// If it does not parse, or is not a read.
pub fn tables_read(dialect: Dialect, sql: &str) -> Result<BTreeSet<String>, Problem> {
    Ok(collect(dialect, sql)?.read)
}

fn collect(dialect: Dialect, sql: &str) -> Result<Collector, Problem> {
    with_large_stack(|| {
        let mut collector = Collector {
            dialect,
            names: Names::default(),
            read: BTreeSet::new(),
            defined: Vec::new(),
        };
        let _ = match Parsed::new(dialect, 0, sql) {
            Ok(parsed) => parsed.query.visit(&mut collector),
            Err(problem) => (parse_condition(dialect, sql).or(Err(problem))?).visit(&mut collector),
        };
        Ok(collector)
    })?
}

struct Collector {
    dialect: Dialect,
    names: Names,
    /// The tables, without those that a common table expression hides.
    read: BTreeSet<String>,
    /// For each query that is being visited, its common table expressions.
    defined: Vec<Vec<Definition>>,
}

struct Definition {
    name: String,
    /// The address of its query, until the end of which its name does not hide a table.
    hidden_until: Option<usize>,
}

fn address(query: &Query) -> usize {
    std::ptr::from_ref(query).addr()
}

impl Visitor for Collector {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        let definitions = query.with.iter().flat_map(|with| {
            let in_order = !with.recursive && self.dialect != Dialect::Sqlite;
            let dialect = self.dialect;
            with.cte_tables.iter().map(move |cte| Definition {
                name: table_part(dialect, &cte.alias.name),
                hidden_until: in_order.then(|| address(&cte.query)),
            })
        });
        self.defined.push(definitions.collect());
        ControlFlow::Continue(())
    }

    fn post_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        self.defined.pop();
        for definition in self.defined.iter_mut().flatten() {
            definition.hidden_until.take_if(|it| *it == address(query));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<()> {
        match factor {
            TableFactor::Table { name, args, .. } if args.is_none() => {
                let name = table(self.dialect, name);
                let mut defined = self.defined.iter().flatten();
                if !defined.any(|it| it.name == name && it.hidden_until.is_none()) {
                    self.read.insert(name.clone());
                }
                self.names.tables.insert(name);
            }
            TableFactor::Table { name, .. } | TableFactor::Function { name, .. } => {
                self.names.functions.insert(function(self.dialect, name));
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<()> {
        if let Expr::Function(call) = expr {
            (self.names.functions).insert(function(self.dialect, &call.name));
        }
        ControlFlow::Continue(())
    }
}

/// The name of a column or an alias, in the form in which two spellings of it are equal.
pub(super) fn column(dialect: Dialect, name: &Ident) -> String {
    if dialect != Dialect::Postgres {
        return dialect.fold(&name.value);
    }
    let mut ends = (0..=POSTGRES_NAME_BYTES).rev();
    let kept = ends
        .find_map(|end| name.value.get(..end))
        .unwrap_or_default();
    match name.quote_style {
        Some(_) => kept.to_owned(),
        None => kept.to_ascii_lowercase(),
    }
}

/// The same for one part of a table's name, in which MySQL heeds case.
pub(super) fn table_part(dialect: Dialect, name: &Ident) -> String {
    match dialect {
        Dialect::MySql => name.value.clone(),
        _ => column(dialect, name),
    }
}

pub(super) fn parts(name: &ObjectName) -> Vec<&Ident> {
    name.0.iter().filter_map(|part| part.as_ident()).collect()
}

pub(super) fn table(dialect: Dialect, name: &ObjectName) -> String {
    let parts = parts(name).into_iter();
    Vec::from_iter(parts.map(|part| table_part(dialect, part))).join(".")
}

pub(super) fn function(dialect: Dialect, name: &ObjectName) -> String {
    let parts = parts(name).into_iter();
    Vec::from_iter(parts.map(|part| column(dialect, part))).join(".")
}
