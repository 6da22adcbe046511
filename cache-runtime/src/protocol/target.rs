//! What a direct call invalidates, as opposed to an event.

use super::name::Name;
use crate::graph::{Graph, IdIx, KeyIx};
use crate::id::{EntryId, IdValue};

#[derive(Clone)]
pub(crate) enum Target {
    Entry(EntryId),
    Key(KeyIx),
    Id(IdIx, IdValue<'static>),
    Everything,
}

impl Target {
    /// The one guard that all of its entries have.
    pub fn guard(&self, graph: &Graph) -> Name {
        match self {
            Self::Entry(entry) => entry.guards(graph).swap_remove(0),
            Self::Key(key) => Name::guard(graph, Some(*key), &[]),
            Self::Id(id, value) => Name::flush(graph, *id, value),
            Self::Everything => Name::epoch(),
        }
    }
}
