//! Runs the analysis on each key with `sql`.

use std::collections::BTreeMap;

use cache_sql::analysis::{self, Analysis, Statement};
use cache_sql::plan::{KeyPlan, TablePlan};
use cache_sql::{Assumption, Catalog, Dialect, Plan, with_placeholders};
use xxhash_rust::xxh3::xxh3_64;

use super::findings::Findings;
use super::lower;
use super::texts::{self, Text};
use crate::check::keys::KeyFacts;
use crate::check::resolve::Resolver;
use crate::model::{Accessor, Form, Key, KeyIx, KeySql, Provider, Query, Schema};
use crate::parse::ast::{self, Document};

pub(super) fn add(schema: &mut Schema, facts: &[KeyFacts], resolver: &mut Resolver<'_>) {
    let document = resolver.document;
    let Some(database) = document.database.given() else {
        return;
    };
    let catalog = texts::catalog(database, resolver.files, resolver.report);
    let dialect = texts::dialect(database.value);
    let (mut keys, mut tables) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for (at, decl) in document.keys.iter().enumerate() {
        resolver.report.about(&decl.name.text);
        let texts = Text::all(decl, resolver.files, resolver.report);
        let Some(texts) = texts.filter(|_| facts[at].ids_intact && !catalog.is_broken()) else {
            continue;
        };
        let key = &schema.keys[at];
        let analysed = analyse(document, schema, at, dialect, catalog.value(), &texts);
        let mut findings = Findings {
            schema,
            key,
            decl,
            texts: &texts,
            resolver,
        };
        let Some(analysis) = findings.check(analysed) else {
            continue;
        };
        let sql = key_sql(document, decl, key, dialect, texts, &analysis);
        for (table, edge) in lower::add_events(schema, KeyIx(at), &analysis.dependencies) {
            tables.entry(table).or_default().push(edge);
        }
        keys.push(KeyPlan {
            name: decl.name.text.clone(),
            assumptions: analysis.assumptions,
        });
        schema.keys[at].sql = Some(sql);
    }
    let tables = tables.into_iter();
    let plan = Plan {
        database: dialect,
        tables: Vec::from_iter(tables.map(|(table, edges)| TablePlan { table, edges })),
        keys,
    };
    schema.sql_plan = plan.to_json();
}

fn analyse(
    document: &Document,
    schema: &Schema,
    at: usize,
    dialect: Dialect,
    catalog: Option<&Catalog>,
    texts: &[Text],
) -> Result<Analysis, Vec<analysis::Problem>> {
    let key = &schema.keys[at];
    let ids = key.ids.iter().map(|&id| analysis::Id {
        name: schema[id].name.text.clone(),
        placeholder: schema[id].name.snake.clone(),
        form: match schema[id].form {
            Form::Uuid => cache_sql::Form::Uuid,
            Form::String => cache_sql::Form::String,
            Form::Int => cache_sql::Form::Int,
            Form::Date => cache_sql::Form::Date,
            Form::Bool => cache_sql::Form::Bool,
        },
        optional: key.optional.contains(&id),
    });
    let reads = texts::undeclared_reads(document, &document.keys[at]);
    analysis::analyse(&analysis::Key {
        dialect,
        catalog,
        ids: &Vec::from_iter(ids),
        tenant: key.ids.iter().position(|id| Some(*id) == schema.tenant),
        queries: &Vec::from_iter(texts.iter().map(|text| &*text.sql)),
        reads: &Vec::from_iter(reads.map(|table| &*table.value)),
    })
}

fn key_sql(
    document: &Document,
    decl: &ast::Key,
    key: &Key,
    dialect: Dialect,
    texts: Vec<Text>,
    analysis: &Analysis,
) -> KeySql {
    let names = decl.sql.queries.value().into_iter().flatten();
    let queries = names.zip(texts).zip(&analysis.statements);
    let queries = queries.map(|((named, written), statement)| {
        let (text, parameters) = with_placeholders(dialect, &statement.parts, &statement.ids, 0);
        Query {
            name: Some(named.name.clone()).filter(|name| !name.text.is_empty()),
            written: written.sql,
            text,
            parameters: parameters.into_iter().map(|at| key.ids[at]).collect(),
            parts: statement.parts.clone(),
            gaps: statement.ids.clone(),
            columns: statement.columns,
        }
    });
    let queries: Vec<_> = queries.collect();
    let is_wanted = document.driver.given().is_some() && decl.sql.driver.value() != Some(&false);
    let provider = match obstacle(key, &queries, &analysis.statements) {
        _ if !is_wanted => Provider::Own,
        Some(reason) => Provider::NotGenerated(reason),
        None => Provider::Generated {
            text_uuids: analysis.text_uuids.iter().copied().collect(),
        },
    };
    KeySql {
        queries,
        provider,
        unseen: decl.sql.unseen.value().cloned(),
        fingerprint: fingerprint(analysis),
    }
}

/// Why a key's provider cannot be generated.
fn obstacle(key: &Key, queries: &[Query], statements: &[Statement]) -> Option<&'static str> {
    let keeps_order = matches!(key.accessor, Accessor::Array | Accessor::Nested(_));
    let statement = statements.first()?;
    if queries.iter().any(|query| query.name.is_some()) {
        Some("it has named queries")
    } else if !key.from.is_empty() {
        Some("it is derived from other keys")
    } else if key.dynamic {
        Some("it is dynamic")
    } else if key.batch && keeps_order && statement.is_ordered {
        // A batch is a union of the query for each entry.
        Some("a batch would not keep the order of its rows")
    } else if key.batch && !statement.can_nest {
        Some("a batch needs columns with known, distinct names")
    } else {
        None
    }
}

fn fingerprint(analysis: &Analysis) -> u64 {
    let queries = analysis.statements.iter().map(|it| &it.canonical);
    let from_catalog = analysis.assumptions.iter().flat_map(|it| match it {
        Assumption::View { text, columns, .. } => [text].into_iter().chain(columns).collect(),
        Assumption::Table { policies, .. } => Vec::from_iter(policies),
        _ => Vec::new(),
    });
    let texts = Vec::from_iter(queries.chain(from_catalog).map(String::as_str));
    xxh3_64(texts.join("\0").as_bytes())
}
