//! Resolves keys and tokens.

use std::collections::HashSet;

use super::resolve::Resolver;
use super::{policy, rust_type};
use crate::diagnostic::Code;
use crate::language::Shape;
use crate::limits;
use crate::model::{
    Accessor, IdIx, Key, KeyIx, Lookup, Name, Reads, RustType, Scope, TableIx, Token,
};
use crate::parse::ast::{self, Decl};
use crate::report::{listed, shown};
use crate::source::Span;
use crate::spanned::{Field, List};

/// What later checks must know about a key, beyond the model.
pub(super) struct KeyFacts {
    pub ids_intact: bool,
    pub tags_intact: bool,
    /// Whether an error already reported may hide an event that reaches it.
    pub reach_in_doubt: bool,
    /// Where each of the model's `from` is written.
    pub from: Vec<Span>,
    /// Where each of the model's `reads` is written.
    pub reads: Vec<ReadsSpans>,
}

pub(super) struct ReadsSpans {
    pub table: Span,
    pub tags_suffice: Option<Span>,
}

pub(super) fn keys(
    scopes: &[List<IdIx>],
    resolver: &mut Resolver<'_>,
) -> (Vec<Key>, Vec<KeyFacts>) {
    let declared = resolver.document.keys.iter();
    let (keys, facts): (Vec<_>, Vec<_>) = declared.map(|decl| key(decl, scopes, resolver)).unzip();
    check_source_ids(&keys, &facts, resolver);
    (keys, facts)
}

fn key(
    decl: &Decl<ast::Key>,
    scopes: &[List<IdIx>],
    resolver: &mut Resolver<'_>,
) -> (Key, KeyFacts) {
    let document = resolver.document;
    resolver.report.about(&decl.name.text);
    let (scope, scope_ids) = scope(&decl.scope, scopes, resolver);
    let ids = resolver.more_ids(scope_ids, &decl.params, "this key, with its scope,");
    if ids.len() > limits::KEY_IDS {
        let message = format!("this key has more than {} ids", limits::KEY_IDS);
        let fix = "combine several into one string id";
        resolver.report.add(Code::Limit, decl.span, message, fix);
    }
    let optional = optional(decl, &ids, scope.ids.len(), resolver);
    let tags = resolver.ids(&decl.tags, "`tags`");
    let tier = decl
        .tier
        .given()
        .and_then(|name| resolver.find("tier", &document.tiers, name).ok());
    let tier = tier.map(|at| &document.tiers[at]);
    let tier_name = tier.map_or("", |tier| &tier.name.text);
    let (from, from_spans) = sources(decl, resolver);
    let (reads, reads_spans) = reads(decl, resolver);

    let facts = KeyFacts {
        ids_intact: ids.intact,
        tags_intact: tags.intact,
        reach_in_doubt: !from.intact,
        from: from_spans,
        reads: reads_spans,
    };
    let lookups = decl.lookups.iter().map(|lookup| Lookup {
        field: Name {
            file: decl.name.file.clone(),
            line: resolver.files[lookup.span.file].line_of(lookup.span.start),
            ..lookup.name.clone()
        },
        ty: RustType(lookup.ty.value.text.clone()),
        all: lookup.all,
    });
    let lookups = lookups.collect();
    let key = Key {
        name: decl.name.clone(),
        doc: decl.doc.clone(),
        scope,
        ids: ids.items,
        optional,
        sql: None,
        policy: policy::of_key(
            &decl.lifetimes,
            tier_name,
            tier.map(|tier| &tier.body),
            !decl.sql.queries.is_absent(),
            resolver.report,
        ),
        accessor: match decl.shape {
            Shape::Scalar => Accessor::Scalar,
            Shape::Array => Accessor::Array,
            Shape::Record => Accessor::Record(rust_type(&decl.key_type)),
            Shape::Nested => Accessor::Nested(rust_type(&decl.key_type)),
        },
        ty: rust_type(&decl.ty).unwrap_or(RustType(String::new())),
        lookups,
        from: from.items,
        reads,
        tags: tags.items,
        dynamic: decl.dynamic,
        batch: decl.batch,
        local_only: decl.local_only,
        version: decl.version,
        ttl_only: decl.ttl_only.value().cloned(),
        guards: Vec::new(),
        tag_guards: Vec::new(),
        reached_by: Vec::new(),
        fingerprint: 0,
    };
    (key, facts)
}

fn scope(
    name: &Field<String>,
    scopes: &[List<IdIx>],
    resolver: &mut Resolver<'_>,
) -> (Scope, List<IdIx>) {
    let found = name
        .given()
        .and_then(|name| resolver.find("scope", &resolver.document.scopes, name).ok());
    let ids = found.map_or_else(List::broken, |at| scopes[at].clone());
    (
        Scope {
            name: name.value().cloned().unwrap_or_default(),
            ids: ids.to_vec(),
        },
        ids,
    )
}

fn optional(
    decl: &ast::Key,
    ids: &List<IdIx>,
    scope_len: usize,
    resolver: &mut Resolver<'_>,
) -> Vec<IdIx> {
    let optional = resolver.ids(&decl.optional, "`optional`").items;
    for (id, name) in resolver.places(&decl.optional, &optional) {
        if ids.intact && !ids[scope_len..].contains(&id) {
            let message = format!("`{}` is not among this key's `params`", shown(&name.value));
            let fix = "add it to `params`; the ids of a scope cannot be absent";
            resolver.report.invalid(name.span, message, fix);
        }
    }
    optional
}

fn sources(decl: &ast::Key, resolver: &mut Resolver<'_>) -> (List<KeyIx>, Vec<Span>) {
    let mut sources = List {
        items: Vec::new(),
        intact: decl.from.intact,
    };
    let (mut spans, mut seen) = (Vec::new(), HashSet::new());
    for name in decl.from.iter() {
        match resolver.find("key", &resolver.document.keys, name) {
            Ok(at) if seen.insert(at) => {
                sources.items.push(KeyIx(at));
                spans.push(name.span);
            }
            Ok(_) => {
                let message = format!("`from` has the key `{}` twice", shown(&name.value));
                resolver
                    .report
                    .invalid(name.span, message, "remove this one");
            }
            Err(_) => sources.intact = false,
        }
    }
    (sources, spans)
}

fn reads(decl: &ast::Key, resolver: &mut Resolver<'_>) -> (Vec<Reads>, Vec<ReadsSpans>) {
    let mut seen = HashSet::new();
    let document = resolver.document;
    let declared = (decl.reads.iter()).filter(|it| !document.derives_triggers(decl, &it.table));
    let resolved = declared.filter_map(|reads| {
        let at = resolver
            .find("table", &resolver.document.tables, &reads.table)
            .ok()?;
        if !seen.insert(at) {
            let message = format!(
                "`reads` has the table `{}` twice",
                shown(&reads.table.value)
            );
            resolver
                .report
                .invalid(reads.table.span, message, "merge the two");
            return None;
        }
        Some((
            Reads {
                table: TableIx(at),
                on: reads.on.clone(),
            },
            ReadsSpans {
                table: reads.table.span,
                tags_suffice: reads.tags_suffice,
            },
        ))
    });
    resolved.unzip()
}

fn check_source_ids(keys: &[Key], facts: &[KeyFacts], resolver: &mut Resolver<'_>) {
    let document = resolver.document;
    for (key, facts) in keys.iter().zip(facts).filter(|(_, facts)| facts.ids_intact) {
        resolver.report.about(&key.name.text);
        for (source, &span) in key.from.iter().zip(&facts.from) {
            let needed = &keys[source.0];
            let is_required = |id: &&IdIx| needed.ids.contains(id) && !needed.optional.contains(id);
            for id in key.optional.iter().filter(is_required) {
                let (id, from) = (resolver.id_name(*id), shown(&needed.name.text));
                let message =
                    format!("`{id}` may be absent here, but `{from}` cannot be read without it");
                let fix =
                    format!("take `{id}` out of `optional`, or make it optional in `{from}` too");
                resolver.report.add(Code::MissingId, span, message, fix);
            }
            let missing = needed.ids.iter().filter(|id| !key.ids.contains(id));
            let missing = listed(missing.map(|id| &*document.ids[id.0].name.text), "and");
            if !missing.is_empty() {
                let (name, from) = (shown(&key.name.text), shown(&keys[source.0].name.text));
                let message = format!(
                    "key `{name}` is derived from `{from}`, but has no {missing} to read it by"
                );
                let fix = format!(
                    "add {missing} to the `params` of `{name}`, or choose a narrower scope"
                );
                resolver.report.add(Code::MissingId, span, message, fix);
            }
        }
    }
}

pub(super) fn tokens(scopes: &[List<IdIx>], resolver: &mut Resolver<'_>) -> Vec<Token> {
    let tokens = resolver.document.tokens.iter().map(|decl| {
        resolver.report.about(&decl.name.text);
        Token {
            name: decl.name.clone(),
            doc: decl.doc.clone(),
            scope: scope(&decl.scope, scopes, resolver).0,
            ty: rust_type(&decl.ty).unwrap_or(RustType(String::new())),
            ttl: decl.ttl.value().copied().unwrap_or_default(),
        }
    });
    tokens.collect()
}
