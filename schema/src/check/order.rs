//! Orders keys so that sources come first, and finds the cycles that prevent it.

use super::keys::KeyFacts;
use crate::diagnostic::Code;
use crate::model::{KeyIx, Schema};
use crate::parse::ast::Document;
use crate::report::{Report, shown};

/// The most keys of a cycle that its message names.
const NAMED: usize = 8;

#[derive(Clone, Copy)]
enum Visit {
    Waiting,
    /// At this depth of the path being followed.
    Open(usize),
    Done,
}

/// Every key, each after all its sources except one that closes a cycle.
pub(super) fn sources_first(
    document: &Document,
    schema: &Schema,
    facts: &mut [KeyFacts],
    report: &mut Report,
) -> Vec<KeyIx> {
    let mut order = Vec::with_capacity(schema.keys.len());
    let mut visits = vec![Visit::Waiting; schema.keys.len()];
    let mut starts_cycle = vec![false; schema.keys.len()];
    // Each key on the path, and how many of its sources have been followed. A chain may be as long
    // as the file allows, so this is not the call stack.
    let mut path: Vec<(KeyIx, usize)> = Vec::new();
    for root in 0..schema.keys.len() {
        if matches!(visits[root], Visit::Waiting) {
            visits[root] = Visit::Open(0);
            path.push((KeyIx(root), 0));
        }
        while let Some((key, followed)) = path.last_mut() {
            let key = *key;
            let Some(&source) = schema[key].from.get(*followed) else {
                visits[key.0] = Visit::Done;
                order.push(key);
                path.pop();
                continue;
            };
            *followed += 1;
            match visits[source.0] {
                Visit::Waiting => {
                    visits[source.0] = Visit::Open(path.len());
                    path.push((source, 0));
                }
                Visit::Open(depth) => {
                    facts[key.0].reach_in_doubt = true;
                    if !std::mem::replace(&mut starts_cycle[source.0], true) {
                        report_cycle(&path[depth..], document, facts, report);
                    }
                }
                Visit::Done => {}
            }
        }
    }
    order
}

fn report_cycle(
    cycle: &[(KeyIx, usize)],
    document: &Document,
    facts: &[KeyFacts],
    report: &mut Report,
) {
    let name = |key: KeyIx| format!("`{}`", shown(&document.keys[key.0].name.text));
    let place = |(key, followed): (KeyIx, usize)| facts[key.0].from[followed - 1];
    let first = cycle[0].0;
    let mut steps: Vec<_> = cycle
        .iter()
        .take(NAMED)
        .map(|&(key, _)| name(key))
        .collect();
    if cycle.len() > NAMED {
        steps.push(format!("{} more", cycle.len() - NAMED));
    }
    let message = format!(
        "key {0} is derived from itself: {1} -> {0}",
        name(first),
        steps.join(" -> ")
    );
    report.about(&document.keys[first.0].name.text);
    let found = report.add(
        Code::Cycle,
        place(cycle[0]),
        message,
        "remove one of these keys from the `from` that lists it",
    );
    if let [_, .., last] = cycle {
        found.see(place(*last), "the cycle closes here");
    }
}
