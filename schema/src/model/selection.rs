//! Which entries an edge selects. The checker, the graph and `explain` all ask here.

use super::{Edge, Event, FanOutIx, IdIx, Schema};

/// Which values of one id an edge means.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Selection {
    /// All of them.
    Every,
    /// Those that this fan-out returns.
    FanOut(FanOutIx),
    /// Those in the event's range.
    Range,
    /// The one that the event carries.
    One,
    /// The edge does not say, which is the error `missing-id`.
    Missing,
}

impl Schema {
    /// The ids that an edge must account for. A tag stands in for the key's `params`.
    pub fn selecting_ids(&self, edge: &Edge) -> &[IdIx] {
        let key = &self[edge.key];
        match edge.tag {
            Some(_) => &key.scope.ids,
            None => &key.ids,
        }
    }

    /// What an edge of `event` selects of one id of its key, or of a key derived from that.
    pub fn selection(&self, event: &Event, edge: &Edge, id: IdIx) -> Selection {
        if edge.every.contains(&id) || !self.selecting_ids(edge).contains(&id) {
            return Selection::Every;
        }
        self.supplied(event, edge, id)
    }

    /// The edge's tag, and which values of it the edge selects. That is never [`Selection::Every`].
    pub fn tag_selection(&self, event: &Event, edge: &Edge) -> Option<(IdIx, Selection)> {
        edge.tag.map(|tag| (tag, self.supplied(event, edge, tag)))
    }

    /// The selection of each of the [`selecting_ids`](Self::selecting_ids), and then of the tag.
    pub fn selections(
        &self,
        event: &Event,
        edge: &Edge,
    ) -> impl Iterator<Item = (IdIx, Selection)> {
        let ids = self.selecting_ids(edge).iter();
        ids.map(|&id| (id, self.selection(event, edge, id)))
            .chain(self.tag_selection(event, edge))
    }

    /// Those of the [`selecting_ids`](Self::selecting_ids) for which the edge has no value.
    pub fn missing_ids(&self, event: &Event, edge: &Edge) -> impl Iterator<Item = IdIx> {
        let ids = self.selecting_ids(edge).iter().copied();
        ids.filter(|&id| self.selection(event, edge, id) == Selection::Missing)
    }

    /// The ids that the edge's fan-out takes and the event lacks. A range will not do for these.
    pub fn missing_arguments(&self, event: &Event, edge: &Edge) -> impl Iterator<Item = IdIx> {
        let arguments = edge.via.iter().flat_map(|&via| &self[via].from);
        arguments.copied().filter(|id| !event.ids.contains(id))
    }

    fn supplied(&self, event: &Event, edge: &Edge, id: IdIx) -> Selection {
        match edge.via {
            Some(via) if self[via].to == id => Selection::FanOut(via),
            _ if event.ranges.contains(&id) => Selection::Range,
            _ if event.ids.contains(&id) => Selection::One,
            _ => Selection::Missing,
        }
    }
}
