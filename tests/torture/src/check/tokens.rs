//! A one-time token gives its value once, and only to its tenant.

use std::collections::BTreeMap;

use super::{Breach, Report};
use crate::{Consumed, Event, History, Split, Ticket};

pub(super) fn check(history: &History, report: &mut Report) {
    let mut uses: BTreeMap<Ticket, Vec<&Consumed>> = BTreeMap::new();
    for (process, events) in &history.events {
        for event in events {
            let Event::Consumed(this) = event else {
                continue;
            };
            report.tokens_presented += 1;
            let Some(got) = this.got else { continue };
            report.tokens_accepted += 1;
            if got != this.ticket || got.tenant != this.by {
                report.violate(Breach::WrongEntry, *process, || format!("{this:?}"));
            }
            let uses = uses.entry(this.ticket).or_default();
            match uses.as_slice() {
                [] => {}
                [other]
                    if history
                        .splits
                        .iter()
                        .any(|split| both_in(split, this, other)) =>
                {
                    report.tokens_used_on_both_sides += 1;
                }
                others => report.violate(Breach::TokenReused, *process, || {
                    format!("{this:?}, and also {others:?}")
                }),
            }
            uses.push(this);
        }
    }
}

fn both_in(Split(split): &Split, one: &Consumed, other: &Consumed) -> bool {
    split.overlaps(one.span) && split.overlaps(other.span)
}
