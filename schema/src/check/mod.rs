//! From declarations to the checked model.
//!
//! Checking goes on past errors, so that one run finds them all. A part that is broken gets a
//! stand-in value and is marked as not intact; no later check draws a conclusion from it, and a
//! model with stand-ins never leaves this module.

mod clashes;
mod edges;
mod events;
mod fingerprint;
mod graph;
mod guards;
mod keys;
mod order;
mod policy;
mod resolve;
mod sql;
mod tables;
mod tagged;
mod unraised;
mod unused;

use self::resolve::Resolver;
#[cfg(feature = "sql")]
pub use self::sql::Queries;
use crate::diagnostic::{Code, Diagnostic, Severity};
use crate::files::Files;
use crate::model::{Event, Form, Id, IdIx, RustType, Schema};
use crate::parse::ast::Document;
use crate::parse::rust::Type;
use crate::report::Report;
use crate::source::{Source, Span};
use crate::spanned::{Field, List};

/// Parses and checks a schema. It finds every error in one run, and panics on no input.
///
/// ```
/// use cache_schema::plumbing::{Code, Source, check};
///
/// let source = Source::new("cache.toml", r#"
///     scopes.global = []
///     tiers.slow = "1h"
///     keys.plans = { scope = "global", tier = "slow", type = "String" }
/// "#);
/// let checked = check(&source);
/// assert!(checked.schema().is_none());
/// assert_eq!(checked.diagnostics()[0].code(), Code::OrphanKey);
/// ```
pub fn check(source: &Source) -> Checked {
    let mut report = Report::default();
    let mut files = Files::new(source);
    let document = crate::parse::parse(&mut files, &mut report);
    let events = document.iter().flat_map(|document| document.events.iter());
    Checked {
        #[cfg(feature = "sql")]
        queries: (document.as_ref()).and_then(|document| Queries::of(document, &mut files.clone())),
        event_spans: events.map(|event| event.span).collect(),
        draft: document.and_then(|document| model(&document, &mut files, &mut report)),
        diagnostics: report.finish(files.all()),
        files,
    }
}

/// The outcome of [`check`].
#[derive(Debug, Clone)]
pub struct Checked {
    draft: Option<Schema>,
    #[cfg(feature = "sql")]
    queries: Option<Queries>,
    event_spans: Vec<Span>,
    diagnostics: Vec<Diagnostic>,
    files: Files,
}

impl Checked {
    /// The schema, if there are no errors. There may be warnings.
    pub fn schema(&self) -> Option<&Schema> {
        let passed = self
            .diagnostics
            .iter()
            .all(|found| found.severity() == Severity::Warning);
        self.draft().filter(|_| passed)
    }

    /// The schema, if its only errors are `orphan-key`, `unwatched-table`, `empty-event`,
    /// `missing-id`, `unseen-read` and `wide-edge`. It is fit to draw or explain, but not to run.
    pub fn draft(&self) -> Option<&Schema> {
        self.draft.as_ref()
    }

    /// The queries, if the schema has a `database`. It may have errors.
    #[cfg(feature = "sql")]
    pub fn queries(&self) -> Option<&Queries> {
        self.queries.as_ref()
    }

    /// The files that were read.
    pub fn files(&self) -> &Files {
        &self.files
    }

    /// The errors and warnings, sorted by file and place.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    /// Those of the [`diagnostics`](Self::diagnostics) that a build prints.
    pub fn for_build(&self) -> impl Iterator<Item = &Diagnostic> {
        // The macro's warnings fail a crate that denies warnings, so a schema that an earlier
        // release built in silence must gain none.
        let found = self.diagnostics.iter();
        found.filter(|found| found.code() != Code::TagOnlyUpdate)
    }

    /// Adds a warning for each event of the [`draft`](Self::draft) that no table's triggers raise
    /// and for which `in_code` is false.
    pub fn warn_of_unraised_events(&mut self, in_code: impl Fn(&Event) -> bool) {
        if let Some(schema) = &self.draft {
            let mut report = Report::after(std::mem::take(&mut self.diagnostics));
            unraised::check(schema, &self.event_spans, in_code, &mut report);
            self.diagnostics = report.finish(self.files.all());
        }
    }
}

fn model(document: &Document, files: &mut Files, report: &mut Report) -> Option<Schema> {
    clashes::check(document, report);
    policy::check_tiers(document, report);

    let mut resolver = Resolver::new(document, files, report);
    resolver.report.about("tenant");
    let tenant = document
        .tenant
        .as_ref()
        .and_then(|tenant| resolver.id(tenant));
    let scopes = resolver.scopes();
    let (keys, mut facts) = keys::keys(&scopes, &mut resolver);
    let tokens = keys::tokens(&scopes, &mut resolver);
    let mut schema = Schema {
        namespace: document
            .namespace
            .clone()
            .unwrap_or_else(|| "cache".to_owned()),
        tenant,
        database: document.database.value().copied(),
        sql_plan: String::new(),
        ids: ids(document, &scopes),
        keys,
        events: Vec::new(),
        fan_outs: Vec::new(),
        tables: Vec::new(),
        tokens,
        fingerprint: 0,
    };
    let scopes_intact = document.scopes.intact && scopes.iter().all(|scope| scope.intact);
    let whole_events = events::add(&mut schema, &mut facts, scopes_intact, &mut resolver);
    let unknown_writes = tables::add(&mut schema, &whole_events, &mut resolver);
    sql::add(&mut schema, &mut facts, &mut resolver);

    let order = order::sources_first(document, &schema, &mut facts, report);
    guards::add(document, &mut schema, &order, &mut facts, report);
    graph::check(
        document,
        &mut schema,
        &order,
        &mut facts,
        &unknown_writes,
        report,
    );
    if !report.only_graph_findings() {
        return None;
    }
    // Only now: whatever a misspelt name was meant to use would look unused.
    unused::check(document, &schema, report);
    fingerprint::add(document, &mut schema, &order);
    Some(schema)
}

fn ids(document: &Document, scopes: &[List<IdIx>]) -> Vec<Id> {
    let mut ids: Vec<Id> = document
        .ids
        .iter()
        .map(|id| Id {
            name: id.name.clone(),
            form: id.form.value().copied().unwrap_or(Form::Int),
            own_type: rust_type(&id.own_type),
            attrs: id.attrs.clone(),
            scoped: false,
        })
        .collect();
    for id in scopes.iter().flat_map(|scope| scope.iter()) {
        ids[id.0].scoped = true;
    }
    ids
}

fn rust_type(field: &Field<Type>) -> Option<RustType> {
    field.value().map(|ty| RustType(ty.text.clone()))
}
