//! Resolves fan-outs and events.

use super::edges::{self, Context};
use super::keys::KeyFacts;
use super::resolve::Resolver;
use crate::diagnostic::Code;
use crate::model::{Event, FanOut, Form, IdIx, Schema};
use crate::parse::ast::{self, Decl};
use crate::report::shown;

/// Adds the fan-outs and events. Tells for each event whether its ids were all understood.
pub(super) fn add(
    schema: &mut Schema,
    facts: &mut [KeyFacts],
    scopes_intact: bool,
    resolver: &mut Resolver<'_>,
) -> Vec<bool> {
    let document = resolver.document;
    let fan_outs_intact: Vec<bool>;
    (schema.fan_outs, fan_outs_intact) = document
        .fan_outs
        .iter()
        .map(|decl| fan_out(decl, resolver))
        .unzip();

    let mut context = Context {
        schema,
        facts,
        fan_outs_intact,
        edges_lost: !document.events.intact,
    };
    let (events, intact) = document
        .events
        .iter()
        .map(|decl| {
            let (mut event, intact) = event(decl, resolver);
            event.flush = flush(decl, &event, intact, resolver);
            if scopes_intact {
                check_flush_is_scoped(decl, &event, context.schema, resolver);
            }
            event.edges = edges::resolve(decl, &event, intact, &mut context, resolver);
            (event, intact)
        })
        .unzip();
    if context.edges_lost {
        facts
            .iter_mut()
            .for_each(|facts| facts.reach_in_doubt = true);
    }
    schema.events = events;
    intact
}

fn fan_out(decl: &Decl<ast::FanOut>, resolver: &mut Resolver<'_>) -> (FanOut, bool) {
    resolver.report.about(&decl.name.text);
    let from = resolver.ids(&decl.from, "`from`");
    let to = decl.to.given().and_then(|name| resolver.id(name));
    let intact = from.intact && to.is_some();
    (
        FanOut {
            name: decl.name.clone(),
            doc: decl.doc.clone(),
            from: from.items,
            to: to.unwrap_or(IdIx(0)),
        },
        intact,
    )
}

fn event(decl: &Decl<ast::Event>, resolver: &mut Resolver<'_>) -> (Event, bool) {
    resolver.report.about(&decl.name.text);
    let plain = resolver.ids(&decl.ids, "this event");
    let count = plain.len();
    let carried = resolver.more_ids(plain, &decl.ranges, "this event");
    let (ids, ranges) = carried.split_at(count);
    for (id, name) in resolver.places(&decl.ranges, ranges) {
        if let Some(form) = resolver.document.ids[id.0].form.given()
            && !matches!(form.value, Form::Int | Form::Date)
        {
            let message = format!(
                "`{}` cannot be a range: only `int` and `date` ids can",
                shown(&name.value)
            );
            resolver
                .report
                .invalid(name.span, message, "move it to `ids`")
                .see(form.span, "its form");
        }
    }
    if decl.edges.intact && decl.flush.intact && decl.edges.is_empty() && decl.flush.is_empty() {
        let message = format!(
            "event `{}` invalidates and flushes nothing",
            shown(&decl.name.text)
        );
        resolver.report.add(
            Code::EmptyEvent,
            decl.span,
            message,
            "list the keys it makes stale in `invalidates`, or remove it",
        );
    }
    let event = Event {
        name: decl.name.clone(),
        doc: decl.doc.clone(),
        ids: ids.to_vec(),
        ranges: ranges.to_vec(),
        edges: Vec::new(),
        flush: Vec::new(),
        derived: None,
    };
    (event, carried.intact)
}

fn flush(decl: &ast::Event, event: &Event, intact: bool, resolver: &mut Resolver<'_>) -> Vec<IdIx> {
    let flush = resolver.ids(&decl.flush, "`flush`").items;
    for (id, name) in resolver.places(&decl.flush, &flush) {
        if intact && !event.ids.contains(&id) {
            let id = resolver.id_name(id);
            let message = format!(
                "event `{}` flushes `{id}`, which is not among its `ids`",
                shown(&event.name.text)
            );
            resolver.report.add(
                Code::MissingId,
                name.span,
                message,
                format!("add `{id}` to the event's `ids`"),
            );
        }
    }
    flush
}

fn check_flush_is_scoped(
    decl: &ast::Event,
    event: &Event,
    schema: &Schema,
    resolver: &mut Resolver<'_>,
) {
    for (id, name) in resolver.places(&decl.flush, &event.flush) {
        if !schema[id].scoped {
            let message = format!(
                "`{}` cannot be flushed: it is in no scope",
                shown(&name.value)
            );
            resolver.report.invalid(
                name.span,
                message,
                "list the keys in `invalidates`, or put the id in a scope",
            );
        }
    }
}
