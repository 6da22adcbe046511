//! What a server sent, as text for a terminal.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use cache_runtime::plumbing::{Carried, Graph, IdIx, Occurrence};

/// With its control characters spelt out, so that it can neither move the cursor nor fake a line.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|c| {
            if c.is_control() {
                c.escape_default().to_string()
            } else {
                c.to_string()
            }
        })
        .collect()
}

pub fn rounded(duration: Duration) -> String {
    let rounded = match duration.as_secs() {
        0 => Duration::from_millis(duration.subsec_millis().into()),
        seconds => Duration::from_secs(seconds),
    };
    humantime::format_duration(rounded).to_string()
}

pub fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

/// Each id of `event` by name, with none for one that is unknown.
pub fn ids<'a>(
    graph: &'a Graph,
    event: &'a Occurrence,
) -> impl Iterator<Item = (&'a str, Option<&'a Carried>)> {
    let declared = graph[event.event]
        .ids
        .iter()
        .chain(graph[event.event].ranges);
    declared.map(move |id: &IdIx| (graph[*id].name, event.get(*id)))
}

/// As it would be typed after `emit`, with `*` for an unknown id.
pub fn event(graph: &Graph, event: &Occurrence) -> String {
    let ids = ids(graph, event).map(|(name, carried)| match carried {
        Some(Carried::One(value)) => format!(" {name}={value}"),
        Some(Carried::Range(range)) => format!(" {name}={}..{}", range.start, range.end),
        None => format!(" {name}=*"),
    });
    printable(&(graph[event.event].name.to_owned() + &ids.collect::<String>()))
}

/// In RFC 3339, which ends with the year 9999.
pub fn instant(time: SystemTime) -> String {
    let last = UNIX_EPOCH + Duration::from_secs(253_402_300_799);
    humantime::format_rfc3339_millis(time.clamp(UNIX_EPOCH, last)).to_string()
}
