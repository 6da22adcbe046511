//! Which guards an event deletes.

use std::ops::Range;

use super::event::{Carried, Occurrence, expand, span};
use super::name::{Name, Pairs};
use crate::graph::{EdgeDesc, Graph, GuardDesc, IdIx, KeyIx};
use crate::id::{IdValue, MAX_ID_BYTES};

/// An edge with more targets than this is widened.
pub(crate) const MAX_TARGETS: u128 = 10_000;

/// The guards that one `flush` of an event deletes.
pub(crate) fn flush(graph: &Graph, event: &Occurrence, id: IdIx) -> Vec<Name> {
    match Values::carried(event.get(id)) {
        Values::Listed(values) => values
            .iter()
            .map(|value| Name::flush(graph, id, value))
            .collect(),
        _ => {
            let keys = graph
                .key_positions()
                .filter(|key| graph[*key].ids.contains(&id));
            keys.map(|key| Name::guard(graph, Some(key), &[])).collect()
        }
    }
}

/// The guards that one edge deletes. `fanned` is its fan-out's answer, if there was one.
pub(crate) fn edge(
    graph: &Graph,
    event: &Occurrence,
    edge: &EdgeDesc,
    fanned: Option<&[IdValue<'static>]>,
) -> Vec<Name> {
    let key = &graph[edge.key];
    let declared = if edge.tag.is_some() {
        &key.ids[..key.scope_len]
    } else {
        key.ids
    };
    let mut base: Vec<IdIx> = declared
        .iter()
        .copied()
        .filter(|id| !edge.every.contains(id))
        .collect();
    base.sort_by_key(|id| graph[*id].name);

    let fanned_id = edge.via.map(|via| graph[via].to);
    let needed = base
        .iter()
        .copied()
        .chain(edge.tag.filter(|tag| !base.contains(tag)));
    let values = |id| match fanned_id == Some(id) {
        true => fanned.map_or(Values::Unknown, Values::listed),
        false => Values::carried(event.get(id)),
    };
    let needed: Vec<(IdIx, Values<'_>)> = needed.map(|id| (id, values(id))).collect();
    if needed.iter().any(|(_, values)| values.count() == Some(0)) {
        return Vec::new();
    }

    let mut known = within_limit(&needed, fanned_id);
    // An entry without an optional id may hold what any of its values do. A derived event says so itself.
    for (id, values) in known.iter_mut().filter(|_| !graph[event.event].derived) {
        values.extend((key.optional.contains(id) && base.contains(id)).then_some(IdValue::Absent));
    }
    let mut names = Vec::new();
    if known.len() < needed.len() {
        let usable = |id: &IdIx| base.contains(id) && known.iter().any(|(own, _)| own == id);
        let (key, ids) = narrowest(graph, edge.key, usable);
        combine(&known, ids, |pairs| {
            names.push(Name::guard(graph, key, pairs))
        });
    } else if let Some(tag) = edge.tag {
        let ids: Vec<IdIx> = needed.iter().map(|(id, _)| *id).collect();
        combine(&known, &ids, |pairs| {
            let scope = &pairs[..base.len()];
            names.push(Name::churn(graph, edge.key, scope));
            let tagged = pairs.iter().filter(|(id, _)| *id == tag);
            names.extend(tagged.map(|(_, value)| Name::tag(graph, edge.key, scope, tag, value)));
        });
    } else {
        combine(&known, &base, |pairs| {
            names.push(Name::guard(graph, Some(edge.key), pairs))
        });
    }
    names
}

/// The values that an edge has for one id.
enum Values<'a> {
    Listed(Vec<IdValue<'static>>),
    Range(&'a Range<IdValue<'static>>),
    Unknown,
}

impl<'a> Values<'a> {
    fn carried(carried: Option<&'a Carried>) -> Self {
        match carried {
            Some(Carried::One(value)) => Self::listed(std::slice::from_ref(value)),
            Some(Carried::Range(range)) => Self::Range(range),
            None => Self::Unknown,
        }
    }

    /// No entry has an id that is too long, and a repeated id must not count towards the limit.
    fn listed(values: &[IdValue<'static>]) -> Self {
        let mut seen = foldhash::HashSet::default();
        let wanted = values
            .iter()
            .filter(|value| value.text_len() <= MAX_ID_BYTES && seen.insert(*value));
        Self::Listed(wanted.cloned().collect())
    }

    fn count(&self) -> Option<u128> {
        match self {
            Self::Listed(values) => Some(values.len() as u128),
            Self::Range(range) => Some(span(range).try_into().unwrap_or(0)),
            Self::Unknown => None,
        }
    }
}

type Known = Vec<(IdIx, Vec<IdValue<'static>>)>;

/// The ids to keep. Ranges go first, since a fan-out usually gives the tenants.
fn within_limit(needed: &[(IdIx, Values<'_>)], fanned_id: Option<IdIx>) -> Known {
    let kept = |ranges: bool, fan_out: bool| {
        needed.iter().filter(move |(id, values)| match values {
            Values::Listed(_) => fan_out || Some(*id) != fanned_id,
            Values::Range(_) => ranges,
            Values::Unknown => false,
        })
    };
    let fits = |&(ranges, fan_out): &(bool, bool)| {
        let counts = kept(ranges, fan_out).filter_map(|(_, values)| values.count());
        counts.fold(1, u128::saturating_mul) <= MAX_TARGETS
    };
    let choices = [(true, true), (false, true), (true, false)];
    let (ranges, fan_out) = choices.into_iter().find(fits).unwrap_or((false, false));
    let list = |values: &Values<'_>| match values {
        Values::Listed(values) => values.clone(),
        Values::Range(range) => expand(range),
        Values::Unknown => Vec::new(),
    };
    kept(ranges, fan_out)
        .map(|(id, values)| (*id, list(values)))
        .collect()
}

/// The narrowest guard of `key` that needs only usable ids. Keeping the tenant counts most.
pub(super) fn narrowest(
    graph: &Graph,
    key: KeyIx,
    usable: impl Fn(&IdIx) -> bool,
) -> (Option<KeyIx>, &'static [IdIx]) {
    let own = |guard: &&GuardDesc| guard.0.is_none_or(|owner| owner == key);
    let guards = graph[key]
        .guards
        .iter()
        .filter(own)
        .filter(|guard| guard.1.iter().all(&usable));
    let best = guards.max_by_key(|GuardDesc(owner, ids)| {
        let has = |id: Option<&IdIx>| id.is_some_and(|id| ids.contains(id));
        (
            has(graph.tenant.as_ref()),
            has(graph[key].ids.first()),
            ids.len(),
            owner.is_some(),
        )
    });
    best.map_or((Some(key), &[]), |guard| (guard.0, guard.1))
}

/// Calls `each` with every combination of the known values of `ids`.
fn combine(known: &Known, ids: &[IdIx], mut each: impl FnMut(&Pairs<'_>)) {
    let lists: Vec<_> = ids
        .iter()
        .filter_map(|id| known.iter().find(|(own, _)| own == id))
        .collect();
    let total: usize = lists.iter().map(|(_, values)| values.len()).product();
    for mut rest in 0..total {
        let pairs = lists.iter().map(|(id, values)| {
            let value = &values[rest % values.len()];
            rest /= values.len();
            (*id, value)
        });
        each(&pairs.collect::<Vec<_>>());
    }
}
