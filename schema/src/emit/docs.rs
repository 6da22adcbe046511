//! Rustdoc for generated items.

use std::collections::BTreeSet;
use std::time::Duration;

use proc_macro2::TokenStream;
use quote::quote;

use super::Emitter;
use crate::model::{Edge, Event, IdIx, Key};

/// Doc attributes for `text`. A doc comment cannot hold control or direction characters.
pub(super) fn doc(text: &str) -> TokenStream {
    let unprintable =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let lines = text.lines().map(|line| {
        format!(" {}", line.replace(unprintable, " "))
            .trim_end()
            .to_owned()
    });
    quote!(#(#[doc = #lines])*)
}

/// The user's `doc` if there is one, and then ours.
pub(super) fn led_by(own: Option<&String>, ours: &str) -> TokenStream {
    doc(&own.map_or_else(
        || ours.to_owned(),
        |own| format!("{}\n\n{ours}", dedented(own)),
    ))
}

/// Without the indentation of a TOML string, which would turn its paragraphs into doctests.
fn dedented(text: &str) -> String {
    let indent = |line: &str| line.len() - line.trim_start_matches([' ', '\t']).len();
    let filled = text.lines().filter(|line| !line.trim().is_empty());
    // A first line without any follows the opening quotes, and says nothing of the others.
    let indents = filled.map(indent).enumerate().filter(|at| *at != (0, 0));
    let shared = indents.map(|(_, indent)| indent).min().unwrap_or(0);
    let lines = text.trim().lines();
    let lines: Vec<_> = lines
        .map(|line| &line[indent(line).min(shared)..])
        .collect();
    lines.join("\n")
}

/// A duration as a schema would spell it, such as `30d` or `1h 30m`.
pub fn spoken(duration: Duration) -> String {
    match duration.as_secs() {
        // Months and years are not whole days, and would print with a remainder.
        seconds if seconds > 0 && duration == Duration::from_secs(seconds / 86_400 * 86_400) => {
            format!("{}d", seconds / 86_400)
        }
        _ => humantime::format_duration(duration).to_string(),
    }
}

/// Text that Markdown shows as it is.
fn plain(text: &str) -> String {
    let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
    let special = |c: char| "\\`*_[]<>&~|:".contains(c);
    words
        .chars()
        .flat_map(|c| special(c).then_some('\\').into_iter().chain([c]))
        .collect()
}

fn listed<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    names
        .into_iter()
        .map(|name| format!("`{name}`"))
        .collect::<Vec<_>>()
        .join(", ")
}

impl Emitter<'_> {
    fn listed_ids(&self, ids: &[IdIx]) -> String {
        listed(ids.iter().map(|id| &self.schema[*id].name.text))
    }

    pub(super) fn key_doc(&self, key: &Key) -> TokenStream {
        let policy = &key.policy;
        let mut text = format!(
            "The key `{}`.\n\n- Lives for at most {} (tier `{}`), and a local copy is used for {} without a check.\n",
            key.name.text,
            spoken(policy.ttl),
            policy.tier,
            spoken(policy.local_ttl),
        );
        if !key.from.is_empty() {
            text += &format!(
                "- Derived from {}.\n",
                listed(
                    key.from
                        .iter()
                        .map(|source| &self.schema[*source].name.text)
                )
            );
        }
        if key.local_only.is_some() {
            text += "- Never leaves the process.\n";
        }
        let events = key.reached_by.iter().map(|event| &self.schema[*event]);
        let (derived, declared): (Vec<_>, Vec<_>) = events.partition(|it| it.derived.is_some());
        if !derived.is_empty() {
            let tables = derived.iter().flat_map(|event| &event.derived);
            let tables = BTreeSet::from_iter(tables.map(|derived| plain(&derived.table)));
            text += &format!(
                "- Invalidated by writes to {}.\n",
                Vec::from_iter(tables).join(", ")
            );
        }
        if !declared.is_empty() {
            let events = declared.iter().map(|event| &event.name.text);
            text += &format!("- Invalidated by {}.\n", listed(events));
        } else if let Some(reason) = key.ttl_only.as_ref().filter(|_| derived.is_empty()) {
            text += &format!("- No event reaches it: {}\n", plain(reason));
        }
        led_by(key.doc.as_ref(), &text)
    }

    pub(super) fn event_doc(&self, event: &Event) -> TokenStream {
        let mut text = format!("The event `{}`.\n\n", event.name.text);
        for edge in &event.edges {
            text += &format!("- Invalidates {}.\n", self.edge_text(edge));
        }
        if !event.flush.is_empty() {
            text += &format!(
                "- Flushes every key that has its {}.\n",
                self.listed_ids(&event.flush)
            );
        }
        led_by(event.doc.as_ref(), &text)
    }

    fn edge_text(&self, edge: &Edge) -> String {
        let mut text = format!("`{}`", self.schema[edge.key].name.text);
        if let Some(tag) = edge.tag {
            text += &format!(" where tagged with its {}", self.listed_ids(&[tag]));
        }
        if !edge.every.is_empty() {
            text += &format!(" for every {}", self.listed_ids(&edge.every));
        }
        if let Some(via) = edge.via {
            text += &format!(" through `{}`", self.schema[via].name.text);
        }
        text
    }
}
