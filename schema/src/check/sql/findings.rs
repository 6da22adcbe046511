//! The diagnostics of one key with `sql`.

use std::collections::BTreeSet;

use cache_sql::analysis::{Analysis, Dependency, Place, Problem, ProblemKind, Unbound};

use super::texts::{Text, undeclared_reads};
use crate::check::resolve::Resolver;
use crate::diagnostic::{Code, Diagnostic};
use crate::model::{Accessor, Key, Schema};
use crate::parse::ast::{self, Decl, Wide};
use crate::report::{listed, one_line, shown};
use crate::source::Span;
use crate::spanned::Field;

pub(super) struct Findings<'a, 'r> {
    pub schema: &'a Schema,
    pub key: &'a Key,
    pub decl: &'a Decl<ast::Key>,
    pub texts: &'a [Text],
    pub resolver: &'a mut Resolver<'r>,
}

impl Findings<'_, '_> {
    /// Reports all that is wrong. Gives the analysis if there is one.
    pub fn check(&mut self, analysed: Result<Analysis, Vec<Problem>>) -> Option<Analysis> {
        self.check_names();
        for problem in analysed.as_ref().err().into_iter().flatten() {
            self.report(problem);
        }
        let analysis = analysed.ok()?;
        self.check_columns(&analysis);
        self.check_unseen(&analysis);
        // An id that is left out would also make every table look wide.
        if self.uses_all_ids(&analysis) {
            self.check_width(&analysis.dependencies);
        }
        Some(analysis)
    }

    fn span(&self, place: &Place) -> Span {
        self.texts[place.query].span(&place.bytes, self.resolver.files)
    }

    fn name(&self) -> String {
        shown(&self.key.name.text)
    }

    fn report(&mut self, problem: &Problem) -> &mut Diagnostic {
        let code = match problem.kind {
            ProblemKind::Invalid | ProblemKind::TooLarge => Code::InvalidSql,
            ProblemKind::Unresolved => Code::UnresolvedSql,
            ProblemKind::Unseen | ProblemKind::UnknownFunction => Code::UnseenRead,
        };
        let (span, message) = (self.span(&problem.place), one_line(&problem.message));
        self.resolver.report.add(code, span, message, &problem.help)
    }

    /// Each named query becomes a constant.
    fn check_names(&mut self) {
        let queries = self.decl.sql.queries.value().map_or(&[][..], Vec::as_slice);
        for pair in queries.windows(2) {
            if pair[0].name.snake == pair[1].name.snake && !pair[0].name.snake.is_empty() {
                let message = "two queries of this key would have the same Rust name";
                (self.resolver.report)
                    .add(Code::NameClash, pair[1].span, message, "rename one of them")
                    .see(pair[0].span, "the other");
            }
        }
    }

    fn check_columns(&mut self, analysis: &Analysis) {
        let is_map = matches!(self.key.accessor, Accessor::Record(_) | Accessor::Nested(_));
        let is_generated = !self.resolver.document.driver.is_absent()
            && self.decl.sql.driver.value() != Some(&false);
        if let [statement] = &analysis.statements[..]
            && is_map
            && is_generated
            && statement.columns == Some(1)
        {
            let message = format!(
                "key `{}` is a map, but its query has one column",
                self.name()
            );
            let fix = "select the map's key first, and then the value";
            let span = self.span(&Place::default());
            self.resolver
                .report
                .add(Code::InvalidSql, span, message, fix);
        }
    }

    fn uses_all_ids(&mut self, analysis: &Analysis) -> bool {
        let used = BTreeSet::from_iter(analysis.statements.iter().flat_map(|it| &it.ids));
        let sources = self.key.from.iter();
        let for_sources = BTreeSet::from_iter(sources.flat_map(|it| &self.schema[*it].ids));
        let ids = self.key.ids.iter().enumerate();
        let unused = ids.filter(|(at, id)| !used.contains(at) && !for_sources.contains(id));
        let unused =
            Vec::from_iter(unused.map(|(_, id)| format!(":{}", self.schema[*id].name.snake)));
        if !unused.is_empty() {
            let ids = listed(unused.iter().map(String::as_str), "or");
            let message = format!("the query of key `{}` does not use {ids}", self.name());
            let fix = "filter by it, or take the id out of the key's scope or `params`";
            let span = self.span(&Place::default());
            self.resolver
                .report
                .add(Code::InvalidSql, span, message, fix);
        }
        unused.is_empty()
    }

    fn check_unseen(&mut self, analysis: &Analysis) {
        let is_explained = |problem: &&Problem| {
            problem.kind == ProblemKind::UnknownFunction && !self.decl.reads.is_empty()
        };
        match &self.decl.sql.unseen {
            Field::Absent => {
                let unexplained =
                    Vec::from_iter(analysis.unseen.iter().filter(|it| !is_explained(it)));
                for problem in unexplained {
                    self.report(problem)
                        .or("or, if expiry is enough for that, say why: `unseen = \"reason\"`");
                }
            }
            Field::Given(reason) if analysis.unseen.is_empty() => {
                let message = format!("triggers see all that key `{}` reads", self.name());
                let fix = "remove `unseen`, which would hide a later mistake";
                self.resolver
                    .report
                    .add(Code::Unused, reason.span, message, fix);
            }
            Field::Given(_) | Field::Broken => {}
        }
    }

    fn check_width(&mut self, dependencies: &[Dependency]) {
        let allowed = match &self.decl.sql.wide {
            Field::Absent => &[][..],
            Field::Given(wide) => match &wide.value {
                Wide::Tables(tables) => tables,
                _ => return,
            },
            Field::Broken => return,
        };
        let tenant = self.schema.tenant.filter(|id| self.key.ids.contains(id));
        let tenant = tenant.map(|id| &*self.schema[id].name.text);
        let wide = dependencies.iter().filter(|it| {
            let mut ids = it.edge.ids.iter();
            !self.key.ids.is_empty() && !ids.any(|bound| tenant.is_none_or(|id| id == bound.id))
        });
        let mut tables = BTreeSet::new();
        for dependency in wide.filter(|it| tables.insert(&it.table)) {
            if allowed.iter().all(|table| table.value != dependency.table) {
                self.report_wide(dependency, tenant);
            }
        }
        for table in allowed
            .iter()
            .filter(|table| !tables.contains(&table.value))
        {
            let (table_name, name) = (shown(&table.value), self.name());
            let message = format!("no write to `{table_name}` clears all of key `{name}`");
            let fix = "remove it from `wide`, where it would hide a later mistake";
            self.resolver
                .report
                .add(Code::Unused, table.span, message, fix);
        }
    }

    fn report_wide(&mut self, dependency: &Dependency, tenant: Option<&str>) {
        let (table, name) = (shown(&dependency.table), self.name());
        let mut reads = undeclared_reads(self.resolver.document, self.decl);
        let listed = reads.find(|table| table.value == dependency.table);
        let span = listed.map_or_else(|| self.span(&dependency.place), |table| table.span);
        let extent = match tenant {
            Some(tenant) => format!("for every `{tenant}`"),
            None => "as a whole".to_owned(),
        };
        let message = format!("a write to `{table}` would clear key `{name}` {extent}");
        let mut unbound = dependency.unbound.iter();
        let why = unbound.find(|(id, _)| tenant.is_none_or(|tenant| tenant == id));
        let fix = match why.map(|(_, why)| why) {
            Some(Unbound::Inexact(_)) => {
                "compare the id with a plain column that has an exact collation, and run `cachegraph prepare`"
            }
            Some(Unbound::Cascade(_)) => "drop the cascade, and delete the child rows yourself",
            Some(Unbound::Declared) => "read the table in the query itself",
            _ => "tie the table to the key's ids with an equality, directly or through joins",
        };
        let found = self.resolver.report.add(Code::WideEdge, span, message, fix);
        found.or(format!(
            "or accept that: add \"{table}\" to the key's `wide`"
        ));
        if let Some((id, why)) = why {
            found.see(span, one_line(&format!("`{id}` is not bound: {why}")));
        }
    }
}
