//! Works out every way in which an entry of each key can be invalidated.

use std::collections::BTreeSet;

use super::keys::KeyFacts;
use crate::diagnostic::Code;
use crate::limits;
use crate::model::{Edge, Event, Guard, IdIx, KeyIx, Schema, Selection, TagGuard};
use crate::parse::ast::Document;
use crate::report::{Report, shown};

#[derive(Default, Clone)]
struct Guards {
    plain: BTreeSet<Guard>,
    tagged: BTreeSet<TagGuard>,
}

/// Sets each key's `guards` and `tag_guards`. A key with too many is left with none.
pub(super) fn add(
    document: &Document,
    schema: &mut Schema,
    order: &[KeyIx],
    facts: &mut [KeyFacts],
    report: &mut Report,
) {
    let mut of_edges = vec![Guards::default(); schema.keys.len()];
    for event in &schema.events {
        for edge in &event.edges {
            add_edge(schema, event, edge, &mut of_edges[edge.key.0]);
        }
    }

    for &at in order {
        let key = &schema[at];
        // A source without guards is over the limit or in a cycle, and has been reported.
        if key
            .from
            .iter()
            .any(|&source| schema[source].guards.is_empty())
        {
            facts[at.0].reach_in_doubt = true;
            continue;
        }
        let Guards { mut plain, tagged } = std::mem::take(&mut of_edges[at.0]);
        plain.insert(Guard {
            key: None,
            ids: Vec::new(),
        });
        plain.insert(Guard {
            key: Some(at),
            ids: Vec::new(),
        });
        // What a derived edge widens to if its lookup fails.
        let tenant = schema
            .tenant
            .filter(|id| key.sql.is_some() && key.ids.contains(id));
        plain.extend(tenant.map(|id| Guard {
            key: Some(at),
            ids: vec![id],
        }));
        plain.extend(
            key.ids
                .iter()
                .filter(|&&id| schema[id].scoped)
                .map(|&id| Guard {
                    key: None,
                    ids: vec![id],
                }),
        );
        for guard in key.from.iter().flat_map(|&source| &schema[source].guards) {
            if plain.len() > limits::GUARDS {
                break;
            }
            if !plain.contains(guard) {
                plain.insert(guard.clone());
            }
        }
        let own = Guard {
            key: Some(at),
            ids: without(&key.ids, &[]),
        };
        plain.remove(&own);

        if plain.len() + 1 > limits::GUARDS || tagged.len() > limits::GUARDS {
            let message = format!(
                "an entry of key `{}` would have more than {} guards",
                shown(&key.name.text),
                limits::GUARDS
            );
            let fix =
                "derive it from fewer keys, or use fewer different `every` lists on its edges";
            report.about(&key.name.text);
            report.add(Code::Limit, document.keys[at.0].span, message, fix);
            facts[at.0].reach_in_doubt = true;
            continue;
        }
        schema.keys[at.0].guards = std::iter::once(own).chain(plain).collect();
        schema.keys[at.0].tag_guards = tagged.into_iter().collect();
    }
}

/// Adds the guard that an edge deletes, and those it widens to if its range is too long or its
/// fan-out fails.
fn add_edge(schema: &Schema, event: &Event, edge: &Edge, guards: &mut Guards) {
    let kept = without(schema.selecting_ids(edge), &edge.every);
    let to = edge.via.map(|via| schema[via].to);
    let is_range = |(_, selection)| selection == Selection::Range;
    let ranged = edge.tag.is_none() || schema.selections(event, edge).any(is_range);
    let mut add = |ids| {
        guards.plain.insert(Guard {
            key: Some(edge.key),
            ids,
        })
    };

    if ranged {
        add(without(&kept, &event.ranges));
    }
    if let Some(to) = to {
        let rest = without(&kept, &[to]);
        if ranged {
            add(without(&rest, &event.ranges));
        }
        add(rest);
    }
    match edge.tag {
        Some(tag) => guards.tagged.insert(TagGuard { tag, ids: kept }),
        None => add(kept),
    };
}

/// The rest of `ids`, sorted.
fn without(ids: &[IdIx], dropped: &[IdIx]) -> Vec<IdIx> {
    let mut rest: Vec<_> = ids
        .iter()
        .copied()
        .filter(|id| !dropped.contains(id))
        .collect();
    rest.sort_unstable();
    rest
}
