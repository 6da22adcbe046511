//! The fields of a key that gives its SQL.

use toml::de::DeValue;

use super::ast::{Decl, Query, Sql, Wide};
use super::fields::Fields;
use super::key::reason;
use super::names::{self, Naming};
use super::values::{self, Value, flag, reference, text};
use crate::language::QUERY_FILE;
use crate::report::Report;
use crate::spanned::Field;

pub(super) fn sql(fields: &Fields<'_>, report: &mut Report) -> Sql {
    let sql = Sql {
        queries: fields.read("sql", report, queries),
        wide: fields.read("wide", report, wide),
        unseen: fields.read("unseen", report, |value, report| {
            let why = "expiry is enough for what no trigger sees";
            reason(value, why, "Offers end within the minute.", report)
        }),
        driver: fields.read("driver", report, flag),
    };
    for name in ["wide", "unseen", "driver"] {
        if let Some(field) = fields.get(name).filter(|field| field.name == name)
            && sql.queries.is_absent()
        {
            let fix = format!("give the key its query as `sql`, or remove `{name}`");
            report.invalid(field.name_span, format!("`{name}` needs `sql`"), fix);
        }
    }
    sql
}

/// A lone query has an empty name.
fn queries(value: Value<'_>, report: &mut Report) -> Option<Vec<Decl<Query>>> {
    let is_named = matches!(value.toml, DeValue::Table(table) if !table.contains_key("file"));
    if !is_named {
        return Some(vec![Decl {
            name: Default::default(),
            span: value.span,
            body: query(value, report)?,
        }]);
    }
    let entries = values::entries(value, report)?;
    if entries.is_empty() {
        report.invalid(
            value.span,
            "`sql` has no query",
            "write one `SELECT` in quotes",
        );
        return None;
    }
    let named = entries.into_iter().map(|(name, value)| {
        Some(Decl {
            name: names::name(&name, Naming::Rust, report),
            span: name.span,
            body: query(value, report)?,
        })
    });
    let mut named: Vec<_> = Vec::from_iter(named).into_iter().collect::<Option<_>>()?;
    named.sort_by(|a, b| (&a.name.snake, &a.name.text).cmp(&(&b.name.snake, &b.name.text)));
    Some(named)
}

fn query(value: Value<'_>, report: &mut Report) -> Option<Query> {
    if !matches!(value.toml, DeValue::Table(_)) {
        return reference(value, report).map(Query::Inline);
    }
    match Fields::of(value, &QUERY_FILE, report).read("file", report, text) {
        Field::Given(file) => Some(Query::File(file)),
        Field::Absent | Field::Broken => None,
    }
}

fn wide(value: Value<'_>, report: &mut Report) -> Option<Wide> {
    match value.toml {
        DeValue::Boolean(true) => Some(Wide::Any),
        DeValue::Boolean(false) => Some(Wide::Tables(Vec::new())),
        _ => {
            let tables = values::list(value, report, reference);
            tables.intact.then_some(Wide::Tables(tables.items))
        }
    }
}
