//! How a test watches a cache.

use crate::graph::{EventIx, Graph};
use crate::id::EntryId;
use crate::protocol::event::Occurrence;
use crate::protocol::target::Target;

pub(crate) trait Observer: Send + Sync {
    /// A provider is about to be asked for these entries.
    fn loading(&self, graph: &'static Graph, entries: &[&EntryId]);
    fn emitted(&self, graph: &'static Graph, events: &[Occurrence]);
    fn invalidated(&self, graph: &Graph, target: &Target);
    /// The event's edge at this position has named some guard.
    fn exercised(&self, graph: &'static Graph, event: EventIx, edge: usize);
}
