//! Resolves an event's edges, and checks that each accounts for every id of its key.

use super::keys::KeyFacts;
use super::resolve::{Miss, Resolver};
use crate::diagnostic::Code;
use crate::model::{Edge, Event, FanOutIx, IdIx, KeyIx, Schema, Selection};
use crate::parse::ast;
use crate::report::{listed, shown};

pub(super) struct Context<'a> {
    pub schema: &'a Schema,
    pub facts: &'a mut [KeyFacts],
    pub fan_outs_intact: Vec<bool>,
    /// Whether some edge was so broken that it may have been meant for any key.
    pub edges_lost: bool,
}

/// The edges that were understood. The key of any other has its reach put in doubt.
pub(super) fn resolve(
    decl: &ast::Event,
    event: &Event,
    event_intact: bool,
    context: &mut Context<'_>,
    resolver: &mut Resolver<'_>,
) -> Vec<Edge> {
    let document = resolver.document;
    context.edges_lost |= !decl.edges.intact;
    let mut edges = Vec::new();
    for written in decl.edges.iter() {
        let key = resolver.find("key", &document.keys, &written.key);
        let every = resolver.ids(&written.every, "`every`");
        let via = written
            .via
            .given()
            .and_then(|name| resolver.find("fan-out", &document.fan_outs, name).ok());
        let tag = written.tag.given().and_then(|name| resolver.id(name));
        let intact = every.intact
            && via.map_or(written.via.is_absent(), |via| context.fan_outs_intact[via])
            && (tag.is_some() || written.tag.is_absent());
        match key {
            Ok(key) if intact => {
                let mut edge = Edge {
                    key: KeyIx(key),
                    every: every.items,
                    via: via.map(FanOutIx),
                    tag,
                };
                if written.wildcard.is_some() {
                    // A forgotten tenant must stay an error, or the edge would clear all tenants.
                    let is_tenant = |id| Some(id) == context.schema.tenant;
                    let missing = context.schema.missing_ids(event, &edge);
                    edge.every = missing.filter(|&id| !is_tenant(id)).collect();
                }
                let facts = &context.facts[key];
                let check = Check {
                    schema: context.schema,
                    event,
                    edge: &edge,
                    written,
                };
                let fits = facts.ids_intact && check.fits_key(facts.tags_intact, resolver);
                if fits && event_intact {
                    check.accounts_for_ids(resolver);
                }
                edges.push(edge);
            }
            Ok(key) | Err(Miss::Near(key)) => context.facts[key].reach_in_doubt = true,
            Err(Miss::Anything) => context.edges_lost = true,
            Err(Miss::Nothing) => {}
        }
    }
    edges
}

struct Check<'a> {
    schema: &'a Schema,
    event: &'a Event,
    edge: &'a Edge,
    written: &'a ast::Edge,
}

impl Check<'_> {
    /// Whether `every`, `via` and `tag` each mean something for this key.
    fn fits_key(&self, tags_intact: bool, resolver: &mut Resolver<'_>) -> bool {
        let Check {
            schema,
            edge,
            written,
            ..
        } = *self;
        let key = shown(&schema[edge.key].name.text);
        let ids = schema.selecting_ids(edge);
        let owner = if edge.tag.is_some() {
            format!("the scope of `{key}`")
        } else {
            format!("key `{key}`")
        };
        let mut fits = true;

        for (id, name) in resolver.places(&written.every, &edge.every) {
            if !ids.contains(&id) {
                let fix = match ids {
                    [] => "remove `every`".to_owned(),
                    _ => format!("remove it; `every` can list {}", self.names(ids, "or")),
                };
                resolver.report.invalid(
                    name.span,
                    format!("{owner} has no id `{}`", resolver.id_name(id)),
                    fix,
                );
                fits = false;
            }
        }
        if let (Some(tag), Some(name)) = (edge.tag, written.tag.given())
            && tags_intact
            && !schema[edge.key].tags.contains(&tag)
        {
            let tag = resolver.id_name(tag);
            let fix = format!("add `{tag}` to the `tags` of `{key}`");
            resolver
                .report
                .invalid(name.span, format!("key `{key}` has no tag `{tag}`"), fix);
            fits = false;
        }
        if let (Some(via), Some(name)) = (edge.via, written.via.given()) {
            let to = schema[via].to;
            let gives = format!(
                "fan-out `{}` gives `{}`",
                shown(&name.value),
                resolver.id_name(to)
            );
            if edge.every.contains(&to) {
                resolver.report.invalid(
                    name.span,
                    format!("{gives}, which `every` covers already"),
                    "keep only one of the two",
                );
                fits = false;
            } else if !ids.contains(&to) && edge.tag != Some(to) {
                let fix = "remove `via`, or use a fan-out to one of the key's ids";
                resolver.report.invalid(
                    name.span,
                    format!("{gives}, which is not an id of {owner}"),
                    fix,
                );
                fits = false;
            }
        }
        fits
    }

    fn accounts_for_ids(&self, resolver: &mut Resolver<'_>) {
        let Check {
            schema,
            event,
            edge,
            written,
        } = *self;
        let (key, name) = (shown(&schema[edge.key].name.text), shown(&event.name.text));
        let missing: Vec<_> = schema.missing_ids(event, edge).collect();
        if !missing.is_empty() {
            let names = self.names(&missing, "and");
            let every: Vec<_> = edge
                .every
                .iter()
                .chain(&missing)
                .map(|&id| format!("\"{}\"", resolver.id_name(id)))
                .collect();
            let mut message =
                format!("event `{name}` does not say which {names} of key `{key}` to invalidate");
            if written.wildcard.is_some() {
                message += ", and `*` never stands for the tenant";
            }
            resolver
                .report
                .add(
                    Code::MissingId,
                    written.wildcard.unwrap_or(written.key.span),
                    message,
                    format!("add {names} to the event's `ids`"),
                )
                .or(format!(
                    "or invalidate them all, with `{{ key = \"{key}\", every = [{}] }}`",
                    every.join(", ")
                ))
                .or("or look them up with a fan-out, named in `via`");
        }
        if let Some((tag, Selection::Missing)) = schema.tag_selection(event, edge)
            && let Some(place) = written.tag.given()
            && !missing.contains(&tag)
        {
            let tag = resolver.id_name(tag);
            let message = format!("event `{name}` carries no `{tag}` to match the tag with");
            resolver.report.add(
                Code::MissingId,
                place.span,
                message,
                format!("add `{tag}` to the event's `ids`"),
            );
        }
        if let Some(place) = written.via.given() {
            let lacking: Vec<_> = schema.missing_arguments(event, edge).collect();
            if !lacking.is_empty() {
                let names = self.names(&lacking, "and");
                let message = format!(
                    "fan-out `{}` needs {names} among the `ids` of event `{name}`",
                    shown(&place.value)
                );
                resolver.report.add(
                    Code::MissingId,
                    place.span,
                    message,
                    format!("add {names} to the event's `ids`"),
                );
            }
        }
    }

    fn names(&self, ids: &[IdIx], joint: &str) -> String {
        listed(ids.iter().map(|&id| &*self.schema[id].name.text), joint)
    }
}
