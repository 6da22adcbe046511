//! The one `tracing` record of each invalidation.

use tracing::Level;

use super::Receipt;
use super::apply::Invalidation;
use crate::context::Context;
use crate::graph::{EdgeDesc, Graph, IdIx, KeyIx};
use crate::id::IdValue;
use crate::protocol::event::{Carried, Occurrence};
use crate::protocol::name::Name;
use crate::protocol::target::Target;

const TARGET: &str = "cache_runtime::invalidation";

/// Why entries were invalidated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    Emit,
    /// An outbox transaction has committed. A relay delivers its events again.
    Commit,
    /// A relay has delivered the event.
    Outbox,
    /// A process with another graph has emitted the event.
    OtherBuild,
    Invalidate,
    Flush,
    Purge,
    /// The audit has found the entry stale.
    Audit,
    /// The repeat of any of the others.
    ReplicaLag,
}

impl Reason {
    fn name(self) -> &'static str {
        match self {
            Self::Emit => "emit",
            Self::Commit => "commit",
            Self::Outbox => "outbox",
            Self::OtherBuild => "other_build",
            Self::Invalidate => "invalidate",
            Self::Flush => "flush",
            Self::Purge => "purge",
            Self::Audit => "audit",
            Self::ReplicaLag => "replica_lag",
        }
    }
}

/// Where one event's plan departs from its edges.
#[derive(Clone, Default)]
pub(super) struct PlanNotes {
    pub widened: bool,
    /// The edges that named nothing, as when a fan-out's answer is empty.
    idle: Vec<usize>,
}

impl PlanNotes {
    /// Takes in the guards that were planned for the event's edge number `at`.
    pub fn add(&mut self, graph: &Graph, edge: &EdgeDesc, at: usize, guards: &[Name]) {
        let Some(first) = guards.first() else {
            return self.idle.push(at);
        };
        self.widened |= match edge.tag {
            Some(_) => !first.is_churn(),
            // Values are escaped, so each `=` is one id.
            None => {
                first.text().matches('=').count() + edge.every.len() < graph[edge.key].ids.len()
            }
        };
    }
}

/// Writes a record for each event of `work`, or for its target.
pub(super) fn write(
    cx: &Context,
    work: &Invalidation,
    notes: &[PlanNotes],
    reason: Reason,
    receipt: &Receipt,
) {
    let events = work.events.iter().zip(notes);
    let events = events.map(|(event, notes)| Subject::Event(event, notes));
    for subject in events.chain(work.target.iter().map(Subject::Direct)) {
        // The macro computes its fields only if a subscriber wants them.
        tracing::event!(
            target: TARGET,
            Level::INFO,
            cache = cx.meter.namespace(),
            event = subject.event(cx.graph),
            keys = subject.keys(cx.graph),
            tenant = subject.tenant(cx.graph),
            reason = reason.name(),
            deferred = receipt.is_deferred(),
            widened = matches!(subject, Subject::Event(_, notes) if notes.widened),
            "invalidated"
        );
    }
}

#[derive(Clone, Copy)]
enum Subject<'a> {
    Event(&'a Occurrence, &'a PlanNotes),
    Direct(&'a Target),
}

impl Subject<'_> {
    fn event(self, graph: &Graph) -> Option<&'static str> {
        match self {
            Self::Event(event, _) => Some(graph[event.event].name),
            Self::Direct(_) => None,
        }
    }

    /// The names of the keys that it reaches, derived ones too, joined by commas.
    fn keys(self, graph: &Graph) -> String {
        let reached = graph
            .key_positions()
            .filter(|key| self.reaches(graph, *key));
        reached
            .map(|key| graph[key].name)
            .collect::<Vec<_>>()
            .join(",")
    }

    fn reaches(self, graph: &Graph, key: KeyIx) -> bool {
        let rests_on = |source: KeyIx| graph.lineage(key).any(|own| own == source);
        let has = |id: &IdIx| graph[key].ids.contains(id);
        match self {
            Self::Event(event, notes) => {
                let event = &graph[event.event];
                let mut edges = event.edges.iter().enumerate();
                edges.any(|(at, edge)| rests_on(edge.key) && !notes.idle.contains(&at))
                    || event.flush.iter().any(has)
            }
            Self::Direct(Target::Entry(entry)) => rests_on(entry.key),
            Self::Direct(Target::Key(source)) => rests_on(*source),
            Self::Direct(Target::Id(id, _)) => has(id),
            Self::Direct(Target::Everything) => true,
        }
    }

    fn tenant(self, graph: &Graph) -> Option<String> {
        let tenant = graph.tenant?;
        let value: &IdValue<'_> = match self {
            Self::Event(event, _) => match event.get(tenant)? {
                Carried::One(value) => value,
                Carried::Range(_) => return None,
            },
            Self::Direct(Target::Entry(entry)) => entry.get(graph, tenant)?,
            Self::Direct(Target::Id(id, value)) if *id == tenant => value,
            Self::Direct(_) => return None,
        };
        // One that is too long names no tenant, and could be of any size.
        value.check_len("").ok().map(|()| value.to_string())
    }
}
