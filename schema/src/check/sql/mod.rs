//! Keys that give their SQL. The analysis is in `cache-sql`; this lowers it to events and edges.

#[cfg(feature = "sql")]
mod derive;
#[cfg(feature = "sql")]
mod findings;
#[cfg(feature = "sql")]
mod lower;
#[cfg(feature = "sql")]
mod texts;

#[cfg(feature = "sql")]
pub use self::texts::Queries;
use super::keys::KeyFacts;
use super::resolve::Resolver;
use crate::diagnostic::Code;
use crate::model::Schema;
use crate::source::Span;

/// Gives each key with `sql` its queries, and appends the events that they imply.
pub(super) fn add(schema: &mut Schema, facts: &mut [KeyFacts], resolver: &mut Resolver<'_>) {
    let document = resolver.document;
    let mut keys = document.keys.iter();
    if let Some((decl, sql)) = keys.find_map(|decl| Some((decl, decl.sql.queries.given()?))) {
        resolver.report.about(&decl.name.text);
        check_prerequisites(sql.span, resolver);
        #[cfg(feature = "sql")]
        derive::add(schema, facts, resolver);
    }
    for ((decl, key), facts) in document.keys.iter().zip(&schema.keys).zip(facts) {
        facts.reach_in_doubt |= !decl.sql.queries.is_absent() && key.sql.is_none();
    }
}

/// `span` is the schema's first query.
fn check_prerequisites(span: Span, resolver: &mut Resolver<'_>) {
    if resolver.document.database.is_absent() {
        let fix =
            r#"add `database = "postgres"`, `"mysql"` or `"sqlite"` at the top of the main file"#;
        (resolver.report).invalid(span, "`sql` needs the schema's `database`", fix);
    }
    if cfg!(not(feature = "sql")) {
        let fix = r#"add `features = ["sql"]` to cache-runtime in Cargo.toml, or to cache-schema if build.rs generates the code"#;
        let message = "this schema needs the feature `sql`";
        resolver.report.add(Code::InvalidSql, span, message, fix);
    }
}
