//! Follows events to the keys they reach, and refuses a key that could go stale unnoticed.

use super::keys::KeyFacts;
use super::tables::UnknownWrites;
use super::tagged;
use crate::diagnostic::Code;
use crate::limits;
use crate::model::{EventIx, Key, KeyIx, Reads, Schema, Word, Write};
use crate::parse::ast::{self, Decl, Document};
use crate::report::{Report, listed, shown};
use crate::source::Span;

/// Sets each key's `reached_by`, and checks it.
pub(super) fn check(
    document: &Document,
    schema: &mut Schema,
    order: &[KeyIx],
    facts: &mut [KeyFacts],
    unknown: &UnknownWrites,
    report: &mut Report,
) {
    let untagged = match spread(schema, order, facts) {
        Ok(untagged) => untagged,
        Err(at) => {
            let message = format!("events reach keys in more than {} ways", limits::REACH);
            report.about(&schema[at].name.text);
            report.add(
                Code::Limit,
                document.keys[at.0].span,
                message,
                "merge events that invalidate the same keys",
            );
            return;
        }
    };
    for (at, key) in schema
        .keys
        .iter()
        .enumerate()
        .filter(|(at, _)| !facts[*at].reach_in_doubt)
    {
        report.about(&key.name.text);
        check_reached(&document.keys[at], key, schema, report);
        for (reads, written) in key.reads.iter().zip(&facts[at].reads) {
            let known = reads
                .on
                .iter()
                .copied()
                .filter(|&write| !unknown.contains(&(reads.table, write)));
            let gaps: Vec<_> = known
                .filter_map(|write| Some((write, gap(schema, key, &untagged[at], reads, write)?)))
                .collect();
            if gaps.is_empty() {
                tagged::check_updates(schema, key, &untagged[at], reads, written, report);
            }
            report_gaps(
                &gaps,
                key,
                &document.tables[reads.table.0],
                written.table,
                schema,
                report,
            );
        }
    }
}

/// Passes reach, and doubt about it, from sources to derived keys. Gives for each key the events
/// that reach it other than by a tag, or the key at which the limit was passed.
fn spread(
    schema: &mut Schema,
    order: &[KeyIx],
    facts: &mut [KeyFacts],
) -> Result<Vec<Vec<EventIx>>, KeyIx> {
    let mut all = vec![Vec::new(); schema.keys.len()];
    let mut untagged = all.clone();
    for (at, event) in schema.events.iter().enumerate() {
        for edge in &event.edges {
            all[edge.key.0].push(EventIx(at));
            if edge.tag.is_none() {
                untagged[edge.key.0].push(EventIx(at));
            }
        }
    }
    let mut ways = 0;
    for &at in order {
        let sources = &schema[at].from;
        if facts[at.0].reach_in_doubt || sources.iter().any(|source| facts[source.0].reach_in_doubt)
        {
            facts[at.0].reach_in_doubt = true;
            continue;
        }
        ways += all[at.0].len()
            + sources
                .iter()
                .map(|source| all[source.0].len())
                .sum::<usize>();
        if ways > limits::REACH {
            return Err(at);
        }
        for reach in [&mut all, &mut untagged] {
            let mut events = std::mem::take(&mut reach[at.0]);
            for source in sources {
                events.extend_from_slice(&reach[source.0]);
            }
            events.sort_unstable();
            events.dedup();
            reach[at.0] = events;
        }
    }
    for (key, events) in schema.keys.iter_mut().zip(all) {
        key.reached_by = events;
    }
    Ok(untagged)
}

fn check_reached(decl: &Decl<ast::Key>, key: &Key, schema: &Schema, report: &mut Report) {
    let name = shown(&key.name.text);
    if let (Some(&event), Some(reason)) = (key.reached_by.first(), decl.ttl_only.given()) {
        let message = format!(
            "key `{name}` has `ttl_only`, but event `{}` reaches it",
            shown(&schema[event].name.text)
        );
        report.add(
            Code::NeedlessTtlOnly,
            reason.span,
            message,
            "remove `ttl_only`, which would hide the loss of that edge",
        );
    }
    if key.reached_by.is_empty() && decl.ttl_only.is_absent() {
        let or_source = if key.from.is_empty() {
            ""
        } else {
            ", or a key it is derived from,"
        };
        let fix =
            format!("add \"{name}\"{or_source} to the `invalidates` of each event that changes it");
        report
            .add(
                Code::OrphanKey,
                decl.span,
                format!("no event invalidates key `{name}`"),
                fix,
            )
            .or("or, if expiry alone is enough, say why: `ttl_only = \"reason\"`");
    }
}

/// Why a write to a table would leave a key stale.
#[derive(Clone, Copy, PartialEq)]
enum Gap {
    NoEvent,
    NoEdge(EventIx),
    OnlyTags(EventIx),
}

fn gap(
    schema: &Schema,
    key: &Key,
    untagged: &[EventIx],
    reads: &Reads,
    write: Write,
) -> Option<Gap> {
    let Some(event) = schema[reads.table].event_of(write) else {
        return Some(Gap::NoEvent);
    };
    if key.reached_by.binary_search(&event).is_err() {
        return Some(Gap::NoEdge(event));
    }
    (write == Write::Insert && untagged.binary_search(&event).is_err())
        .then_some(Gap::OnlyTags(event))
}

/// One error for all of a table's writes, with a fix for each cause.
fn report_gaps(
    gaps: &[(Write, Gap)],
    key: &Key,
    table: &Decl<ast::Table>,
    span: Span,
    schema: &Schema,
    report: &mut Report,
) {
    let (name, table_name) = (shown(&key.name.text), shown(&table.name.text));
    let writes = |cause: Option<Gap>, joint| {
        let chosen = gaps
            .iter()
            .filter(|(_, gap)| cause.is_none_or(|cause| cause == *gap));
        listed(chosen.map(|&(write, _)| write.name()), joint)
    };
    let causes = gaps
        .iter()
        .enumerate()
        .filter(|&(at, (_, gap))| gaps[..at].iter().all(|(_, earlier)| earlier != gap));
    let mut fixes = causes.map(|(_, &(_, gap))| match gap {
        Gap::NoEvent => format!("name the table's event for {}, or one for all its `changes`", writes(Some(gap), "and")),
        Gap::NoEdge(event) => format!("add \"{name}\" to the `invalidates` of event `{}`", shown(&schema[event].name.text)),
        Gap::OnlyTags(event) => format!(
            "give event `{}` an edge to `{name}` without `tag`: no value is tagged with a row that is new",
            shown(&schema[event].name.text)
        ),
    });
    let Some(first) = fixes.next() else { return };
    let message = format!(
        "key `{name}` reads table `{table_name}`, where no {} reaches it",
        writes(None, "or")
    );
    let found = report
        .add(Code::UnwatchedTable, span, message, first)
        .see(table.span, "the table's events are named here");
    found.fixes.extend(fixes);
}
