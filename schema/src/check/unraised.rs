//! Warns of events that nothing raises, whose keys therefore go stale.

use std::collections::{HashMap, HashSet};

use crate::diagnostic::Code;
use crate::model::{Event, EventIx, Schema};
use crate::report::{Report, shown};
use crate::source::Span;

pub(super) fn check(
    schema: &Schema,
    spans: &[Span],
    in_code: impl Fn(&Event) -> bool,
    report: &mut Report,
) {
    let (mut triggered, mut only_named) = (HashSet::new(), HashMap::new());
    for table in &schema.tables {
        for &(_, event) in &table.raises {
            // Without `columns` a table has no triggers, and leaves the event to the code.
            if table.columns.is_some() {
                triggered.insert(event);
            } else {
                only_named.insert(event, &table.name);
            }
        }
    }
    for (at, (event, &span)) in schema.events.iter().zip(spans).enumerate() {
        if triggered.contains(&EventIx(at)) || in_code(event) {
            continue;
        }
        let message = format!("nothing raises event `{}`", event.name.text);
        let emit = format!("emit `events::{}` where the data changes", event.name.camel);
        let otherwise = match only_named.get(&EventIx(at)) {
            Some(table) => format!(
                "or give table `{}` its `columns`, so that it has triggers",
                shown(table)
            ),
            None => "or name it in a table that has `columns`, or remove it".to_owned(),
        };
        report.about(&event.name.text);
        report
            .add(Code::UnraisedEvent, span, message, emit)
            .or(otherwise);
    }
}
