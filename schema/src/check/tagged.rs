//! Warns of updates that reach a key only by a tag. A tag finds the values that hold a row already,
//! so it misses a list that the update moves the row into.

use super::keys::ReadsSpans;
use crate::diagnostic::Code;
use crate::model::{EventIx, Key, Reads, Schema, Write};
use crate::report::{Report, shown};

/// Checks one entry of a key's `reads`. `untagged` holds the events that reach the key
/// other than by a tag, sorted.
pub(super) fn check_updates(
    schema: &Schema,
    key: &Key,
    untagged: &[EventIx],
    reads: &Reads,
    written: &ReadsSpans,
    report: &mut Report,
) {
    let table = &schema[reads.table];
    let (name, table_name) = (shown(&key.name.text), shown(&table.name));
    let by_tag_alone = match table.event_of(Write::Update) {
        _ if !reads.on.contains(&Write::Update) => None,
        Some(event) if untagged.binary_search(&event).is_ok() => None,
        Some(event) if key.reached_by.binary_search(&event).is_ok() => Some(event),
        // No update reaches the key at all, which is an error of its own.
        _ => return,
    };
    match (by_tag_alone, written.tags_suffice) {
        (Some(event), None) => {
            let message = format!(
                "an update of table `{table_name}` reaches key `{name}` only by a tag, so a row that moves into a value would be missed"
            );
            let fix = format!(
                "give event `{}` an edge to `{name}` without `tag`",
                shown(&schema[event].name.text)
            );
            report.add(Code::TagOnlyUpdate, written.table, message, fix).or(format!(
                "or, if no update can change a column that picks or orders the rows, say why: `{{ table = \"{table_name}\", tags_suffice = \"reason\" }}`"
            ));
        }
        (None, Some(reason)) => {
            let message =
                format!("key `{name}` does not rely on a tag for updates of table `{table_name}`");
            let fix = "remove `tags_suffice`, which would hide the loss of an edge";
            report.add(Code::Unused, reason, message, fix);
        }
        _ => {}
    }
}
