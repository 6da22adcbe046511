//! Finds what would give two things one name in the generated code.

use std::collections::{HashMap, HashSet};

use crate::diagnostic::Code;
use crate::model::Name;
use crate::parse::ast::{Decl, Document};
use crate::parse::rust::Type;
use crate::report::{Report, shown};
use crate::source::Span;
use crate::spanned::At;

/// The methods of `Cache` that are not keys or tokens. A longer list would break schemas.
const RESERVED: [&str; 7] = [
    "builder", "global", "install", "handle", "clone", "emit", "flush",
];

pub(super) fn check(document: &Document, report: &mut Report) {
    let methods: Vec<_> = named("key", &document.keys)
        .chain(named("token", &document.tokens))
        .collect();
    for method in methods
        .iter()
        .filter(|method| RESERVED.contains(&&*method.name.snake))
    {
        let message = format!(
            "{} `{}` would hide the cache's own method `{}`",
            method.kind, method.name.text, method.name.snake
        );
        report.about(&method.name.text);
        report.add(Code::NameClash, method.span, message, "rename it");
    }
    distinct(methods, None, report);
    distinct(named("id", &document.ids).collect(), None, report);
    distinct(named("event", &document.events).collect(), None, report);
    distinct(named("fan-out", &document.fan_outs).collect(), None, report);
    for key in document.keys.iter() {
        distinct(
            named("lookup", &key.lookups).collect(),
            Some(&key.name.text),
            report,
        );
    }
    own_types(document, report);
    shadowed_types(document, report);
}

struct Named<'a> {
    kind: &'static str,
    name: &'a Name,
    span: Span,
}

fn named<'a, T>(kind: &'static str, decls: &'a [Decl<T>]) -> impl Iterator<Item = Named<'a>> {
    let valid = decls.iter().filter(|decl| !decl.name.snake.is_empty());
    valid.map(move |decl| Named {
        kind,
        name: &decl.name,
        span: decl.span,
    })
}

/// Reports each name that repeats an earlier one's Rust spelling.
fn distinct(mut names: Vec<Named<'_>>, subject: Option<&str>, report: &mut Report) {
    names.sort_by_key(|named| named.span);
    let mut taken: HashMap<_, &Named<'_>> = HashMap::new();
    for this in &names {
        // Each kind has its types in a module of its own. Lookups name methods, but no types.
        let camel = (this.kind != "lookup").then_some((this.kind, &*this.name.camel));
        let spellings = || std::iter::once(("", &*this.name.snake)).chain(camel);
        let earlier = |spelling| Some((spelling, *taken.get(&spelling)?));
        let Some(((_, rust), first)) = spellings().find_map(earlier) else {
            taken.extend(spellings().map(|spelling| (spelling, this)));
            continue;
        };
        let message = format!(
            "{} `{}` and {} `{}` are both `{rust}` in Rust",
            first.kind, first.name.text, this.kind, this.name.text
        );
        report.about(subject.unwrap_or(&this.name.text));
        report
            .add(
                Code::NameClash,
                this.span,
                message,
                "rename or remove one of them",
            )
            .see(first.span, "the first is here");
    }
}

fn own_types(document: &Document, report: &mut Report) {
    let mut typed: Vec<_> = document
        .ids
        .iter()
        .filter_map(|id| Some((id, id.own_type.given()?)))
        .collect();
    typed.sort_by_key(|(id, _)| id.span);
    let mut taken = HashMap::new();
    for (id, ty) in typed {
        let (first, first_span) = *taken
            .entry(ty.value.canonical())
            .or_insert((&id.name.text, ty.span));
        if first_span != ty.span {
            let message = format!(
                "ids `{}` and `{}` share the type `{}`",
                shown(first),
                shown(&id.name.text),
                shown(&ty.value.text)
            );
            report.about(&id.name.text);
            report
                .add(
                    Code::NameClash,
                    ty.span,
                    message,
                    "give each a type of its own, so that they cannot be swapped",
                )
                .see(first_span, "the first is here");
        }
    }
}

/// Types are resolved inside the generated module, whose own items win over the user's.
fn shadowed_types(document: &Document, report: &mut Report) {
    let mut generated = HashSet::from(["Cache".to_owned(), "Event".to_owned()]);
    generated.extend(named("key", &document.keys).map(|key| format!("{}Provider", key.name.camel)));
    generated.extend(
        named("fan-out", &document.fan_outs).map(|fan_out| format!("{}FanOut", fan_out.name.camel)),
    );
    let id_types: HashSet<_> = named("id", &document.ids)
        .map(|id| format!("{}Id", id.name.camel))
        .collect();

    for (owner, ty) in types(document) {
        if let Some(bare) = ty.value.bare_names().find(|bare| generated.contains(*bare)) {
            report_shadowed(owner, ty, bare, report);
        }
    }
    // Elsewhere `UserId` is just what the user means. Here it would define an id by itself or another.
    for (id, ty) in document
        .ids
        .iter()
        .filter_map(|id| Some((id, id.own_type.given()?)))
    {
        let alias = format!("{}Id", id.name.camel);
        let is_circular =
            |bare: &&str| id_types.contains(*bare) && (*bare == alias || *bare == ty.value.text);
        if let Some(bare) = ty.value.bare_names().find(is_circular) {
            report_shadowed(&id.name, ty, bare, report);
        }
    }
}

fn report_shadowed(owner: &Name, ty: &At<Type>, bare: &str, report: &mut Report) {
    let message = format!("`{bare}` here would mean the generated `{bare}`, not a type of yours");
    report.about(&owner.text);
    report.add(
        Code::NameClash,
        ty.span,
        message,
        format!("write `crate::…::{bare}`, the full path of your type"),
    );
}

/// Every type in the schema, with the declaration that it is in.
pub(super) fn types(document: &Document) -> impl Iterator<Item = (&Name, &At<Type>)> {
    let ids = document
        .ids
        .iter()
        .filter_map(|id| Some((&id.name, id.own_type.given()?)));
    let tokens = document
        .tokens
        .iter()
        .filter_map(|token| Some((&token.name, token.ty.given()?)));
    let keys = document.keys.iter().flat_map(|key| {
        let lookups = key.lookups.iter().map(|lookup| &lookup.ty);
        key.ty
            .given()
            .into_iter()
            .chain(key.key_type.given())
            .chain(lookups)
            .map(|ty| (&key.name, ty))
    });
    ids.chain(tokens).chain(keys)
}
